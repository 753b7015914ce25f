from numpy import ndarray

from mpippr.merge.arcs import Arcs
from mpippr.merge.refill import Popular, Refill
from mpippr.merge.rows import Pool, StrandSlots
from mpippr.merge.schedule import RoundSettings
from mpippr.merge.scratch import Scratch
from mpippr.merge.totals import Totals
from mpippr.scores.filters import RowFilter

USABLE_SETS: int
BEST_SET: int

class Merger:
    carrying: bool
    entries: int
    def __init__(
        self,
        arcs: Arcs,
        pool: Pool,
        totals: Totals,
        strands: StrandSlots,
        scratch: Scratch,
        instruction_set: int,
    ) -> None: ...
    def merge(
        self,
        queue: ndarray,
        pieces: ndarray,
        round_settings: RoundSettings,
        rows: ndarray,
        outcomes: ndarray,
    ) -> None: ...

class Finisher:
    def __init__(
        self,
        merger: Merger,
        row_filter: RowFilter,
        z: ndarray,
        refill: Refill,
        taken: float,
        width: int,
    ) -> None: ...
    def finish(
        self,
        queue: ndarray,
        pieces: ndarray,
        first_place: int,
        starts: ndarray,
        scores: ndarray,
        lengths: ndarray,
    ) -> None: ...

def sum_rows(
    queue: ndarray,
    pool: ndarray,
    infos: ndarray,
    weights: ndarray,
    popular: Popular,
    masses: ndarray,
    instruction_set: int,
) -> ndarray: ...
