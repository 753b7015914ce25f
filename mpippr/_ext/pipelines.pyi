from numpy import ndarray

class Pipelines:
    walks: int
    idle: bool
    def __init__(self, sources: ndarray, omega: int, bundle: int, window: int) -> None: ...
    def rewind(self, reduced: int, debt: int) -> None: ...
    def admit(
        self, walks: ndarray, count: int, quota: int, gamma: int, room: int, reduced: int
    ) -> int: ...
