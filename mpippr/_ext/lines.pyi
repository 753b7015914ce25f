from numpy import ndarray

def format_lines(
    data: ndarray,
    offsets: ndarray,
    sources: ndarray,
    targets: ndarray,
    scores: ndarray,
    delimiter: int,
) -> ndarray: ...
