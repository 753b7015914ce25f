import numpy as np

class SocialGraph:
    def __init__(
        self,
        vertices: int,
        shared_arcs: float,
        most_degree: int,
        strides: tuple[int, int],
        key: int,
        weighted: bool,
    ) -> None: ...
    def lines(self, first: int, end: int) -> tuple[np.ndarray, int]: ...
