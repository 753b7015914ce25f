"""How far a query steps before it turns to the stored rows."""

import math
from typing import NamedTuple

from mpippr.query.snapshot import Snapshot

_ROW_MASS, _ROW_LENGTH = 0.2, 40.0
_FIRST_TOLERANCE = 4e-3
_FINE_TOLERANCE = 1e-5  # a user's coarser one takes fewer steps, but no less of the rows
#: The least work is a share of the arcs, within limits. A tiny graph is worth a near exact answer.
_WORK_SHARE, _WORK_LIMITS, _TINY_GRAPH = 1 / 300, (600, 6000), 10_000
_MOST_WORK = 20_000_000
_DEPTH = 100
#: The margin where the rows help fully, and where they are short, few, very old or of no use.
_MARGIN, _WEAK_MARGIN = 0.3, 100.0
_SHORT_ROW = 50
_LOW_SCORE = 1e-4
#: From this tolerance down, so many times it bounds the error of every score.
_PROVEN_TOLERANCE, _PROVEN_ERROR = 1e-9, 1e5


class Effort(NamedTuple):
    """The twin of the struct in ext/query/push.pyx. Work is counted in arcs."""

    tolerance: float  # the first; a vertex takes a step while it holds this much for each arc
    most_left: float  # the tolerance falls until no more than this share of the mass is left,
    margin: float  # and until the last score that counts is at least so many times it
    row_mass: float  # a vertex that holds so many tolerances is worth its row
    row_length: float  # and so many of the row's best scores for each tolerance that it holds
    least_work: int
    most_work: int  # after this much, the margin is given up
    depth: int  # the most scores that count
    uses_rows: bool


def effort_for(snapshot: Snapshot, tolerance: float | None, beyond_rows: bool) -> Effort:
    """The effort for a tolerance, or else the default, which follows the scores of the answer.

    `beyond_rows` says that the query allows targets which the run's --targets left out.
    """
    parameters = snapshot.parameters
    uses_rows = not beyond_rows and not parameters["exclude_neighbors"]
    if tolerance is not None:
        return _down_to(tolerance, parameters["alpha"], uses_rows)
    margin = _MARGIN if uses_rows and not _has_weak_rows(snapshot) else _WEAK_MARGIN
    arcs = snapshot.reader.manifest.graph["arcs"]
    low, high = _WORK_LIMITS
    work = _TINY_GRAPH if arcs < _TINY_GRAPH else min(max(low, int(_WORK_SHARE * arcs)), high)
    return Effort(
        _FIRST_TOLERANCE,
        math.inf,
        margin,
        _ROW_MASS,
        _ROW_LENGTH,
        work,
        _MOST_WORK,
        _DEPTH,
        uses_rows,
    )


def _down_to(tolerance: float, alpha: float, uses_rows: bool) -> Effort:
    most_left = math.inf
    if tolerance <= _PROVEN_TOLERANCE:
        # What is left moves a score, and the total by which it is divided, by at most itself.
        most_left = _PROVEN_ERROR * tolerance * (1 - alpha) / 4
    coarseness = max(1, tolerance / _FINE_TOLERANCE)
    row_mass, row_length = _ROW_MASS / coarseness, _ROW_LENGTH * coarseness
    return Effort(tolerance, most_left, 0, row_mass, row_length, 0, 0, 0, uses_rows)


def _has_weak_rows(snapshot: Snapshot) -> bool:
    parameters = snapshot.parameters
    return (
        snapshot.is_too_changed
        or (parameters["top_k"] or _SHORT_ROW) < _SHORT_ROW
        or parameters["min_score"] > _LOW_SCORE
        or parameters["sources"] != "all"
        or not snapshot.is_complete
    )
