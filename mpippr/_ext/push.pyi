from collections.abc import Callable, Sequence

from numpy import ndarray

class TodaysGraph:
    vertices: int
    def __init__(
        self,
        old_vertices: int,
        vertices: int,
        has_dead_ends: bool,
        piece_firsts: ndarray,
        map_piece: Callable[[int], Sequence[ndarray | None]],
        shard_firsts: ndarray,
        map_shard: Callable[[int], Sequence[ndarray]],
        changes: ndarray,
    ) -> None: ...

class TargetFilter:
    exclude_self: bool
    exclude_neighbors: bool
    def __init__(
        self,
        allowed: ndarray | None,
        allowed_count: int,
        excluded: ndarray | None,
        exclude_self: bool,
        exclude_neighbors: bool,
        min_score: float,
    ) -> None: ...

class ForwardPush:
    def __init__(
        self, tables: TodaysGraph, alpha: float, min_steps: bool, rows_lack_own: bool
    ) -> None: ...
    def answer(
        self, seeds: ndarray, weights: ndarray, choice: TargetFilter, k: int, effort: tuple[float, ...]
    ) -> tuple[ndarray, ndarray]: ...
    def answer_each(
        self,
        sources: ndarray,
        places: ndarray,
        choice: TargetFilter,
        effort: tuple[float, ...],
        targets: ndarray,
        scores: ndarray,
    ) -> None: ...

def copy_rows(
    rows: ndarray,
    stored: ndarray,
    row_places: ndarray,
    places: ndarray,
    choice: TargetFilter,
    graph: TodaysGraph | None,
    targets: ndarray,
    scores: ndarray,
    lengths: ndarray,
) -> None: ...
def choose(targets: ndarray, seeds: ndarray, choice: TargetFilter, graph: TodaysGraph | None) -> ndarray: ...
