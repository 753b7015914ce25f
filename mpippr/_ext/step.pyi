from numpy import ndarray

WIDE: bool
CHECKED: bool

class Stepper:
    starts: ndarray
    counts: ndarray
    steps: int
    messages: int
    message_bytes: int
    def __init__(
        self,
        nodes: ndarray,
        slots: ndarray,
        first_vertex: int,
        own_rank: int,
        owners: tuple[ndarray, ndarray, int],
        key: ndarray,
        alpha: float,
        every_visit: bool,
        walks: ndarray,
        visits: ndarray,
        portable: bool,
    ) -> None: ...
    def step(self, walks: ndarray, count: int) -> bool: ...
