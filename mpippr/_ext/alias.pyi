from numpy import ndarray

def inner_size(offsets: ndarray, fanout: int) -> int: ...
def build_trees(
    offsets: ndarray,
    targets: ndarray,
    weights: ndarray,
    fanout: int,
    nodes: ndarray,
    slots: ndarray,
    used: int,
) -> int: ...
