from numpy import ndarray

from mpippr.graph.ownership import Ownership
from mpippr.scores.filters import RowFilter
from mpippr.walk.plan import TallySpace
from mpippr.walk.settings import Dice, Scoring
from mpippr.walk.supersteps import Buffers
from mpippr.walk.tables import Tables

BEST_SET: int
CHECKED: bool

class Sources:
    def __init__(self, vertices: ndarray, tables: Tables, ownership: Ownership) -> None: ...

class Pipelines:
    def __init__(self, sources: Sources, omega: int, bundle: int, window: int) -> None: ...

class Tally:
    def __init__(
        self, pipelines: Pipelines, scoring: Scoring, rule: RowFilter, space: TallySpace
    ) -> None: ...

class Walker:
    walks_in: int
    visits_in: int
    steps: int
    supersteps: int
    overflowed: bool
    messages: int
    message_bytes: int
    def __init__(
        self,
        tables: Tables,
        dice: Dice,
        ownership: Ownership,
        buffers: Buffers,
        pipelines: Pipelines,
        tally: Tally,
    ) -> None: ...
    @property
    def busy(self) -> bool: ...
    @property
    def full(self) -> bool: ...
    @property
    def walks_started(self) -> int: ...
    @property
    def walks_stopped(self) -> int: ...
    def rewind(self, debt: int) -> None: ...

def superstep(
    queue: ndarray, walkers: list[Walker], quota: int, gamma: int, pace: float
) -> None: ...
def walk_alone(
    queue: ndarray, walkers: list[Walker], quota: int, gamma: int, seconds: float, calls: ndarray
) -> None: ...
def gather_rows(
    sources: Sources, done: int, walkers: list[Walker], rows: ndarray, scores: ndarray
) -> tuple[int, int]: ...
