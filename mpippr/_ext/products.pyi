from numpy import ndarray

from mpippr.merge.schedule import LagLimit

SETTLED: int
NEAR_LIMIT: int
DUE: int

def matrix_of(
    offsets: ndarray,
    heads: ndarray,
    weight_offsets: ndarray,
    weights: ndarray,
    total_weights: ndarray,
    onward: float,
) -> bytes: ...
def pull(
    queue: ndarray, arcs: bytes, values: ndarray, sums: ndarray, total: ndarray | None
) -> tuple[float, float]: ...
def find_due(
    queue: ndarray,
    arcs: bytes,
    changes: ndarray,
    notes: ndarray,
    masses: ndarray,
    z: ndarray,
    limit: LagLimit,
    vertices: ndarray,
    states: ndarray,
) -> None: ...
def find_residuals(
    queue: ndarray, arcs: bytes, changes: ndarray, notes: ndarray, found: ndarray
) -> None: ...
def push(queue: ndarray, arcs: bytes, values: ndarray, sums: ndarray) -> None: ...
def mark_sources(queue: ndarray, arcs: bytes, marked: ndarray, found: ndarray) -> bool: ...
def mark_targets(queue: ndarray, arcs: bytes, marked: ndarray, found: ndarray) -> None: ...
