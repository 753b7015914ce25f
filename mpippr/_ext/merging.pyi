from numpy import ndarray

from mpippr.merge.arcs import Arcs
from mpippr.merge.plan import Scratch
from mpippr.merge.refill import Popular, Refill
from mpippr.scores.filters import RowFilter

USABLE_SETS: int
BEST_SET: int

class Merger:
    carrying: bool
    entries: int
    def __init__(
        self,
        arcs: Arcs,
        pool: ndarray,
        spans: ndarray,
        own_scores: ndarray,
        scratch: Scratch,
        instruction_set: int,
    ) -> None: ...
    def merge(
        self,
        queue: ndarray,
        pieces: ndarray,
        width: int,
        floors: ndarray,
        measure: bool,
        rows: ndarray,
        outcomes: ndarray,
    ) -> None: ...

class Finisher:
    def __init__(self, merger: Merger, row_filter: RowFilter, refill: Refill) -> None: ...
    def finish(
        self,
        queue: ndarray,
        pieces: ndarray,
        recipes: ndarray,
        first_place: int,
        starts: ndarray,
        scores: ndarray,
        lengths: ndarray,
    ) -> None: ...

def sum_rows(
    queue: ndarray,
    pool: ndarray,
    spans: ndarray,
    weights: ndarray,
    popular: Popular,
    masses: ndarray,
    instruction_set: int,
) -> ndarray: ...
