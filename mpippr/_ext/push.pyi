from collections.abc import Callable, Sequence
from typing import Any

from numpy import ndarray

class TodaysGraph:
    vertices: int
    def __init__(
        self,
        old_vertices: int,
        vertices: int,
        piece_firsts: ndarray,
        piece_first_arcs: ndarray,
        map_piece: Callable[[int], Sequence[ndarray | None]],
        shard_firsts: ndarray,
        map_shard: Callable[[int], Sequence[ndarray]],
        changes: ndarray,
    ) -> None: ...

class TargetFilter:
    def __init__(
        self,
        allowed: ndarray | None,
        allowed_count: int,
        excluded: ndarray | None,
        exclude_self: bool,
        exclude_neighbors: bool,
        min_score: float,
        per_degree: bool,
    ) -> None: ...

class ForwardPush:
    cut_short: int
    def __init__(
        self, graph: TodaysGraph, alpha: float, min_steps: bool, rows_lack_own: bool
    ) -> None: ...
    def top(
        self, seeds: ndarray, weights: ndarray, k: int, wanted: TargetFilter, how: dict[str, Any]
    ) -> tuple[ndarray, ndarray]: ...
    def top_of_each(
        self,
        places: ndarray,
        offsets: ndarray,
        seeds: ndarray,
        weights: ndarray,
        wanted: TargetFilter,
        how: dict[str, Any],
        targets: ndarray,
        scores: ndarray,
    ) -> None: ...
    def score_each(
        self,
        places: ndarray,
        offsets: ndarray,
        sources: ndarray,
        targets: ndarray,
        wanted: TargetFilter,
        how: dict[str, Any],
        scores: ndarray,
    ) -> None: ...

def copy_rows(
    rows: ndarray,
    stored: ndarray,
    row_places: ndarray,
    places: ndarray,
    wanted: TargetFilter,
    graph: TodaysGraph | None,
    targets: ndarray,
    scores: ndarray,
    lengths: ndarray,
) -> None: ...
def choose(
    targets: ndarray, seeds: ndarray, wanted: TargetFilter, graph: TodaysGraph | None
) -> ndarray: ...
