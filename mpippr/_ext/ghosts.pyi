from numpy import ndarray

def mark_ghosts(
    queue: ndarray, targets: ndarray, first: int, local: int, marks: ndarray
) -> None: ...
def list_marked(marks: ndarray, before: ndarray) -> ndarray: ...
def index_targets(
    queue: ndarray,
    targets: ndarray,
    first: int,
    local: int,
    marks: ndarray,
    before: ndarray,
    heads: ndarray,
) -> None: ...
