"""From the keywords of a query, which name vertices by label, to its `QueryOptions`."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpippr.query.labels import SIDES, Naming, distinct_vertices
from mpippr.query.snapshot import Snapshot
from mpippr.results.vertices import is_bipartite
from mpippr.support import checks


class QueryOptions(NamedTuple):
    """What a user asks of an answer, in vertices."""

    k: int | None
    tolerance: float | None
    allowed: np.ndarray | None  # a bitmap; it takes the place of the run's --targets
    allowed_count: int
    excluded: np.ndarray | None  # int64, ascending
    exclude_self: bool
    exclude_neighbors: bool
    per_degree: bool


def skips(missing: str) -> bool:
    """Whether labels that the graph lacks are passed over."""
    return checks.one_of("--missing", missing, ("error", "skip")) == "skip"


def options_of(
    snapshot: Snapshot,
    naming: Naming,
    k: int | None,
    tolerance: float | None,
    per_degree: bool,
    targets: Any = None,
    exclude: Any = None,
    exclude_self: bool = False,
    exclude_neighbors: bool = False,
    skip: bool = False,
) -> QueryOptions:
    """`naming` is that of the targets."""
    allowed, count, excluded = naming.bitmap, len(naming), None
    if exclude is not None:
        excluded = distinct_vertices(naming, exclude, "exclude", skip)
    is_side = isinstance(targets, str) and targets in SIDES and is_bipartite(snapshot.reader)
    if is_side and allowed is None:
        allowed, count = snapshot.side(targets).bitmap, len(snapshot.side(targets))
    elif targets is not None:
        chosen = distinct_vertices(naming, targets, "targets", skip)
        if excluded is not None:
            chosen = np.setdiff1d(chosen, excluded, assume_unique=True)
        allowed, count = np.zeros((len(snapshot.vertices) + 7) // 8, np.uint8), len(chosen)
        np.bitwise_or.at(allowed, chosen >> 3, (1 << (chosen & 7)).astype(np.uint8))
    elif allowed is not None:
        allowed, count = snapshot.targets_on(naming)
    return QueryOptions(
        None if k is None else checks.whole("k", k, 0),
        None if tolerance is None else checks.real("--tolerance", tolerance, 0, math.inf),
        allowed,
        count,
        excluded,
        bool(exclude_self),
        bool(exclude_neighbors),
        bool(per_degree),
    )
