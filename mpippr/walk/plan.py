"""The walks' memory: gamma, the threads and their buffers. None of it changes a score."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpippr.cluster.budget import MIB, WORK_BYTES
from mpippr.cluster.group import Group
from mpippr.graph.demand import Size
from mpippr.scores.engine import Problem
from mpippr.support.records import CELL, ROW, SCORE, VISIT, WALK
from mpippr.walk.settings import WalkSettings
from mpippr.walk.tables import NODE_BYTES

#: The walks in flight on a thread that run fastest. Fewer spend their time on collectives, and more
#: push the tables out of the cache.
FLIGHT = 3 << 16
# Tables of hundreds of megabytes miss the cache anyway. Beside them this flight was 8% faster. It
# is approached with one walk for so many bytes of tables, so buffers add a quarter to them at most.
_LARGE_FLIGHT = 4 * FLIGHT
_TABLE_BYTES_PER_WALK = 768
_FLIGHT_ALONE = 1 << 16  # with no collectives to pay for, the logs can stay in the cache
_FLIGHT_PER_PEER = 1024  # with many ranks, messages must stay long enough to pay for their latency
_HEADROOM = 4  # buffers hold this many times the planned flight, for walks that pile up at a hub
_LEAST_CAPACITY = 1 << 16  # A bundle that splits makes up to 4,096 records, so this holds sixteen.
_VISITS_ALONE = 1 << 13  # Visits that stay on their rank wait only for one step of a pool.
_LOG_BYTES = 64  # of bookkeeping for each source of the window
_SPARE = 12 * MIB  # for what a checkpoint allocates
# All threads pause when one has made so many rows, or 16 scores for each. At the paper's settings
# that is after 50 ms, beside which the pause is short.
_OUTPUT_ROWS = 1 << 14
MAX_SHARE = 2  # the most quotas that a rank with many sources takes
#: For each local vertex: its place in the list of sources, and the number of its log.
SOURCE_BYTES = 8


def engine_bytes(size: Size) -> int:
    """The least memory that walks need beside a graph of this size, for the loader's `Demand`.

    The alias trees take the place of the arcs, so only nodes and sources come on top. Big moves
    depend on the degrees, and `TableBuilder` counts them. The buffers of the first thread are part
    of the budget's room for work.
    """
    return (NODE_BYTES + 5) * size.local_vertices  # A source is listed in 4 bytes, and has a flag.


class TallySpace(NamedTuple):
    """The arrays that a tally works in."""

    vertices: int  # of the graph
    logs: np.ndarray  # a row of words for each open source
    cells: np.ndarray  # the table that counts a log
    filled: np.ndarray  # these two have an item for each vertex that a log can hold
    keys: np.ndarray
    rows: np.ndarray  # these two are the output
    scores: np.ndarray


@dataclass(frozen=True)
class TallySizes:
    """The lengths of a tally's arrays."""

    vertices: int
    log_words: int  # room for the visits of one source
    distinct: int
    cells: int
    scores: int

    @staticmethod
    def of(problem: Problem, settings: WalkSettings) -> "TallySizes":
        """For the longest log that can be expected."""
        alpha, omega, vertices = problem.definition.alpha, settings.walks, problem.graph.vertices
        # The visits of omega walks pass this with a probability below exp(-70).
        visits = (math.sqrt(omega) + math.sqrt(70)) ** 2 / alpha if settings.every_visit else omega
        # A full log is merged to at most two words a vertex, and must then take a pool's visits.
        # The last words are spare, for vectors that read past the end.
        log_words = 2 * min(math.ceil(visits / 2), 2 * vertices + 4096) + 12
        distinct = min(log_words, vertices) + 2
        cells = max(16, 1 << (2 * distinct - 1).bit_length())
        scores = min(problem.rows.top_k, distinct) + 16 * _OUTPUT_ROWS
        return TallySizes(vertices, log_words, distinct, cells, scores)

    @property
    def log_bytes(self) -> int:
        """The memory of an open source."""
        return 4 * self.log_words + _LOG_BYTES

    @property
    def walker_bytes(self) -> int:
        """The memory of a walker, apart from its logs and buffers. Its rows are held twice."""
        output = SCORE.itemsize * self.scores + ROW.itemsize * _OUTPUT_ROWS
        return CELL.itemsize * self.cells + 12 * self.distinct + 2 * output + MIB  # with its pool


@dataclass(frozen=True)
class Plan:
    """The same on every rank."""

    alone: bool  # whether every rank holds every table, so that no walk changes ranks
    threads: int  # that the memory allows
    walkers: int  # as many, unless there is too little work for them
    gamma: int  # new walks a source and superstep
    quota: int  # new walks a walker and superstep
    capacity: int  # records in each of a walker's buffers
    window: int  # sources that a walker may have open at once
    sizes: TallySizes
    nbytes: int  # all of the above, with the graph's tables

    @property
    def visit_capacity(self) -> int:
        """Records in each of a walker's buffers of visits."""
        return _VISITS_ALONE if self.alone else self.capacity

    @property
    def work(self) -> int:
        """About the steps of a superstep, on all the threads of a rank."""
        return self.walkers * self.capacity

    def output_space(self, walkers: int) -> tuple[np.ndarray, np.ndarray]:
        """Allocate the finished rows of so many walkers, and their scores."""
        return np.empty(walkers * _OUTPUT_ROWS, ROW), np.empty(walkers * self.sizes.scores, SCORE)

    def tally_space(self, window: int) -> TallySpace:
        """Allocate for so many open sources."""
        sizes, (rows, scores) = self.sizes, self.output_space(1)
        return TallySpace(
            vertices=sizes.vertices,
            logs=np.empty((window, sizes.log_words), np.uint32),
            cells=np.zeros(sizes.cells, CELL),
            filled=np.empty(sizes.distinct, np.uint32),
            keys=np.empty(sizes.distinct, np.uint64),
            rows=rows,
            scores=scores,
        )


class Planner:
    """Collective. Divides the memory that a rank's tables leave among its walkers.

    If memory is short it uses fewer threads, unless it is told to use `all_threads`.
    """

    def __init__(
        self, problem: Problem, settings: WalkSettings, all_threads: bool, group: Group
    ) -> None:
        self._budget, self._group, self._all_threads = problem.budget, group, all_threads
        self._alpha, self._omega = problem.definition.alpha, settings.walks
        self._sizes = sizes = TallySizes.of(problem, settings)
        self._least_capacity = max(_LEAST_CAPACITY, 64 * group.size)
        buffers = self._least_capacity * _record_bytes(alone=False)
        self._least_walker_bytes = sizes.walker_bytes + buffers + sizes.log_bytes
        # Walkers exchange with those of the same number, so all ranks have equally many.
        self._threads = min(group.allgather(problem.threads.count))
        sources = group.maximum(len(problem.sources))
        supersteps = int(sources * self._omega / self._alpha / _FLIGHT_ALONE)
        self._useful_walkers = max(1, min(self._threads, sources, supersteps))

    def copy_room(self, held: int) -> int:
        """Collective. The bytes that ranks which hold `held` can spend on copies.

        That is half of what the walkers can spare, since while they are made they take as much
        again.
        """
        room = self._room(held)
        return (room - self._walkers(room) * self._least_walker_bytes) // 2

    def plan(self, held: int, gamma: int | None, alone: bool) -> Plan:
        """Collective. Plan for ranks that each hold `held` bytes already, or refuse."""
        alpha, omega, sizes, room = self._alpha, self._omega, self._sizes, self._room(held)
        walkers = self._walkers(room)
        room = room // walkers - sizes.walker_bytes
        least_capacity, record_bytes = self._least_capacity, _record_bytes(alone)

        held, flight = self._group.maximum(held), _FLIGHT_ALONE
        if not alone:
            for_tables = min(held // (walkers * _TABLE_BYTES_PER_WALK), _LARGE_FLIGHT)
            flight = max(FLIGHT, for_tables, _FLIGHT_PER_PEER * self._group.size)
        if gamma is not None:
            flight = max(flight, int(min(gamma, omega) / alpha))
        while True:
            quota = max(1, int(alpha * flight))
            chosen = min(gamma or omega, omega, quota)
            # A source is open while it starts walks, and then until the longest walk before it
            # ends. A walk waits only when it changes ranks.
            waiting = 0 if alone else (math.log(flight) + 1) / -math.log1p(-alpha) + 2
            lifetime = math.ceil(omega / chosen) + waiting
            spare_logs = 0 if alone else 1
            window = min(math.ceil(quota * lifetime / omega) + spare_logs, sizes.vertices)
            capacity = max(_HEADROOM * flight, least_capacity)
            fits = capacity * record_bytes + window * sizes.log_bytes <= room
            if fits or capacity == least_capacity:
                break
            flight = flight * 7 // 8
        window = min(window, (room - capacity * record_bytes) // sizes.log_bytes)
        walker_bytes = sizes.walker_bytes + capacity * record_bytes + window * sizes.log_bytes
        nbytes = held + _SPARE + walkers * walker_bytes
        threads = self._threads if walkers == self._useful_walkers else walkers
        return Plan(alone, threads, walkers, chosen, quota, capacity, window, sizes, nbytes)

    def _room(self, held: int) -> int:
        """Collective. The bytes for the walkers of ranks that each hold `held` bytes, or refuse."""
        budget, group = self._budget, self._group
        room = -group.maximum(held + _SPARE - budget.for_data - WORK_BYTES)
        least = self._useful_walkers if self._all_threads else 1
        if (lacking := least * self._least_walker_bytes - room) > 0:
            purpose = f"{self._omega:,} walks a source on this graph"
            remedy = "ask for fewer walks" + (", or fewer --threads" if least > 1 else "")
            budget.refuse(group.size, budget.for_data + lacking, purpose, remedy)
        return room

    def _walkers(self, room: int) -> int:
        return min(self._useful_walkers, room // self._least_walker_bytes)


def _record_bytes(alone: bool) -> int:
    """For each record of a walker's capacity: a walk and a visit, coming and going."""
    return 2 * WALK.itemsize + (0 if alone else 2 * VISIT.itemsize)
