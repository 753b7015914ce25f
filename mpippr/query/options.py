"""From the arguments of a query, which name vertices by label, to its `QueryOptions`."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpippr.query.labels import SIDES, Naming, names_of, vertices_of
from mpippr.query.snapshot import Snapshot
from mpippr.results.vertices import is_bipartite
from mpippr.support import checks
from mpippr.support.errors import InputError


class QueryOptions(NamedTuple):
    """What a user asks of an answer, in vertices."""

    k: int | None = None
    tolerance: float | None = None
    allowed: np.ndarray | None = None  # a bitmap; it takes the place of the run's --targets
    allowed_count: int = 0
    excluded: np.ndarray | None = None  # int64, ascending
    exclude_self: bool = False
    exclude_neighbors: bool = False


def checked_tolerance(tolerance: float | None) -> float | None:
    """A tolerance that a user gave."""
    return None if tolerance is None else checks.real("--tolerance", tolerance, 0, math.inf)


def skips(missing: str) -> bool:
    """Whether labels that the graph lacks are passed over."""
    return checks.one_of("--missing", missing, ("error", "skip")) == "skip"


def options_of(
    snapshot: Snapshot,
    naming: Naming,
    k: int | None,
    tolerance: float | None,
    targets: Any,
    exclude: Any,
    exclude_self: bool,
    exclude_neighbors: bool,
    skip: bool,
) -> QueryOptions:
    """`naming` is that of the targets."""
    allowed, count, excluded = naming.bitmap, len(naming), None
    if exclude is not None:
        excluded = _vertices(exclude, naming, skip)
    is_side = isinstance(targets, str) and targets in SIDES and is_bipartite(snapshot.reader)
    if is_side and allowed is None:
        allowed, count = snapshot.side(targets).bitmap, len(snapshot.side(targets))
    elif targets is not None:
        chosen = _vertices(targets, naming, skip)
        if excluded is not None:
            chosen = np.setdiff1d(chosen, excluded, assume_unique=True)
        allowed, count = np.zeros((len(snapshot.vertices) + 7) // 8, np.uint8), len(chosen)
        np.bitwise_or.at(allowed, chosen >> 3, (1 << (chosen & 7)).astype(np.uint8))
    elif allowed is not None:
        allowed, count = snapshot.targets_on(naming)
    return QueryOptions(
        None if k is None else checks.whole("k", k, 0),
        checked_tolerance(tolerance),
        allowed,
        count,
        excluded,
        bool(exclude_self),
        bool(exclude_neighbors),
    )


def _vertices(given: Any, naming: Naming, skip: bool) -> np.ndarray:
    """The distinct vertices of one label or of several, ascending."""
    names = names_of(given, naming)[0]
    vertices = vertices_of(naming, names, skip=True)
    if len(vertices) and vertices.min() < 0:
        if all(isinstance(name, bool | np.bool_) for name in names):
            raise InputError(
                "`targets` and `exclude` take labels, not a mask. Give `result.labels[mask]`."
            )
        if not skip:
            raise InputError(naming.unknown(str(names[int(vertices.argmin())])))
    return np.unique(vertices[vertices >= 0])
