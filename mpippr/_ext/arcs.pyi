from numpy import dtype as DType
from numpy import ndarray

def route(
    sources: ndarray,
    targets: ndarray,
    weights: ndarray,
    table: tuple[ndarray, ndarray, int],
    dtype: DType,
) -> tuple[ndarray, ndarray]: ...
def place(
    arcs: ndarray, first_vertex: int, cursors: ndarray, targets: ndarray, weights: ndarray
) -> bool: ...
def sort_rows(
    first_vertex: int,
    offsets: ndarray,
    targets: ndarray,
    weights: ndarray,
    degrees: ndarray,
    lengths: ndarray,
    weight_lengths: ndarray,
) -> tuple[int, int]: ...
def close_up(
    old_offsets: ndarray,
    old_targets: ndarray,
    old_weights: ndarray,
    offsets: ndarray,
    targets: ndarray,
    weight_offsets: ndarray,
    weights: ndarray,
) -> None: ...
