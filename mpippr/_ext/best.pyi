import numpy as np

def best_of_lanes(
    queue: np.ndarray,
    mass: np.ndarray,
    has_mass: np.ndarray,
    first: int,
    allowed: np.ndarray | None,
    least: float,
    keep: int,
) -> list[tuple[np.ndarray, int]]: ...
def sums_of_lanes(queue: np.ndarray, mass: np.ndarray) -> np.ndarray: ...
