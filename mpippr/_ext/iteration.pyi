import numpy as np

from mpippr.graph.model import Graph

class Rows:
    def __init__(self, graph: Graph, onward: float) -> None: ...
    def count_words(
        self,
        queue: np.ndarray,
        pieces: np.ndarray,
        has_mass: np.ndarray | None,
        lanes: int,
        words: np.ndarray,
    ) -> None: ...

class Pusher:
    mass: np.ndarray
    has_mass: np.ndarray
    def __init__(
        self, rows: Rows, sources: np.ndarray, lanes: int, bits: int, portable: bool
    ) -> None: ...
    def push(
        self,
        queue: np.ndarray,
        pieces: np.ndarray,
        messages: np.ndarray | None,
        places: np.ndarray | None,
    ) -> None: ...
    def receive(self, queue: np.ndarray, messages: np.ndarray, offsets: np.ndarray) -> None: ...
    def settle(self, queue: np.ndarray) -> None: ...
    def turn(self, restart: float) -> None: ...
    def steps_alone(self, steps: int, restart: float) -> None: ...
