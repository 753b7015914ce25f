"""The memory that merging needs, the sizes of its buffers, and its way of summing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpippr.cluster.budget import MIB
from mpippr.cluster.cores import cache_bytes
from mpippr.graph.demand import Demand
from mpippr.merge.arcs import PUSHING_THREADS, Arcs
from mpippr.scores.engine import Problem
from mpippr.support.arrays import HUGE_PAGE, aligned_zeros, zeros_on_huge_pages
from mpippr.support.offsets import offsets_of
from mpippr.support.records import SCORE

ALL_HASHED = 1 << 62  # as `dense_from`
_SLACK = 16  # MP_SLACK of ext/merge/merge_types.h
_SKETCH_CELLS = 1 << 16  # as in ext/merge/sums.pxd
_TERM = np.dtype("V16")
_CACHED_BYTES = 1 << 19  # so few stay in the cache on any pages
_SORTING_BYTES = 1 << 19  # of a `Finisher`, and of the columns in `sum_rows`


class Scratch(NamedTuple):
    """A list is two rows, of targets and of levels. What a way of summing does not use is empty."""

    dense_from: int
    dense: np.ndarray
    sketch: np.ndarray
    table: np.ndarray
    found: np.ndarray
    best: np.ndarray
    passed: np.ndarray
    terms: np.ndarray
    carry: np.ndarray


class ScratchSizes(NamedTuple):
    """What the arrays of a `Scratch` must hold."""

    dense_from: int  # a sum with so many entries is dense, and a shorter one hashed
    vertices: int
    targets: int
    entries: int  # the most in one merge
    piece_arcs: int
    carry: int

    @property
    def nbytes(self) -> int:
        """The memory of one thread."""
        arrays = sum(_bytes_of(count, dtype) for count, dtype in self._arrays())
        return _SORTING_BYTES + arrays + (HUGE_PAGE if arrays > _CACHED_BYTES else 0)

    def allocate(self) -> Scratch:
        """For one thread. The arrays lie end to end, each from the start of a cache line."""
        starts = offsets_of(np.array([_bytes_of(count, dtype) for count, dtype in self._arrays()]))
        zeros = zeros_on_huge_pages if starts[-1] > _CACHED_BYTES else aligned_zeros
        memory = zeros(int(starts[-1]), np.dtype("u1"))
        dense, sketch, table, *lists, terms, carry = (
            memory[start : start + count * dtype.itemsize].view(dtype)
            for start, (count, dtype) in zip(starts, self._arrays(), strict=False)
        )
        found, best, passed = (items.reshape(2, -1) for items in lists)
        return Scratch(self.dense_from, dense, sketch, table, found, best, passed, terms, carry)

    def _arrays(self) -> list[tuple[int, np.dtype]]:
        distinct, floats, words = min(self.entries, self.targets), np.dtype("f4"), np.dtype("u4")
        sums = sketch = table = passed = 0
        if self.dense_from > 0:
            passed = min(self.entries, self.dense_from)
            hashed = min(passed, self.targets)
            cells = max(2 * hashed, min(8 * hashed, 1 << 16), 64)
            sketch, table = _SKETCH_CELLS, 1 << (cells - 1).bit_length()
        if self.dense_from <= self.entries:
            sums = self.vertices + _SLACK
        passed = max(passed, distinct)  # it also holds the keys for sorting
        return [
            (sums, floats),
            (sketch, floats),
            (table, SCORE),
            *[(2 * _SLACK * (size // _SLACK + 2), words) for size in (distinct, distinct, passed)],
            (2 * self.piece_arcs + _SLACK, _TERM),
            (self.carry, SCORE),
        ]


def _bytes_of(count: int, dtype: np.dtype) -> int:
    """In whole cache lines."""
    return 64 * -(-count * dtype.itemsize // 64)


# These four decide bits. No other size here changes a score.
_FEW_ENTRIES = 1 << 19  # rows with so few in all may be merged without regard to classes
PIECE_ENTRIES = 1 << 19  # a vertex is merged in pieces whose rows have at most so many entries
PIECE_ARCS = 1 << 12  # and which have at most so many arcs, since rounding errors add up
CARRY = 1 << 17  # the sum of its pieces so far is cut to so many

ROW_ARCS = 4  # a row's cut and bookkeeping cost about as much as so many more arcs
COPY_BYTES = 96 * MIB  # the most for copies of other ranks' rows
DENSE_CACHES = 3  # dense sums win until they are so many times as large as a core's cache
_HASHED_BYTES = 32  # of the cache, for each entry of a hashed sum
_BATCH_ENTRIES = 1 << 19, 1 << 23  # the least and the most, between two fetches
_OUTPUT_SCORES = 1 << 19, 1 << 21  # the least and the most, of one batch of the last merge
_STAGING_ENTRIES, _STAGING_PER_PEER = 1 << 18, 1 << 11
_VERTEX_BYTES, _GHOST_BYTES, _LENT_BYTES = 48, 28, 12  # of vectors, beyond what the loader counts
_TABLE_BYTES = 12, 32  # for an arc and a vertex, kept free for the walks
_FRESH_SHARE = 6  # a class is an eighth of all vertices, but may be more of one rank's
_REMEDY = "use more ranks or a smaller --width"


@dataclass(frozen=True)
class Shape:
    """The sizes that follow from the width, and from the numbers of vertices and of targets."""

    width: int
    vertices: int
    targets: int

    @staticmethod
    def of(width: int, vertices: int, targets: int) -> "Shape":
        """No row is wider than there are targets."""
        return Shape(min(width, targets), vertices, targets)

    @property
    def piece_arcs(self) -> int:
        """The most arcs that are merged at once."""
        return min(max(1, PIECE_ENTRIES // self.width), PIECE_ARCS, self.vertices)

    @property
    def few_rows(self) -> int:
        """The most rows, on all ranks, for which a round is one class."""
        return min(_FEW_ENTRIES // self.width, self.vertices // 16)

    @property
    def carry(self) -> int:
        """The most entries that go from one piece to the next."""
        return min(CARRY, self.targets)

    @property
    def merge_entries(self) -> int:
        """The most entries in one merge."""
        return (self.piece_arcs + 2) * self.width + self.carry + 2

    def scratch(self, dense_from: int) -> ScratchSizes:
        """For one thread."""
        return ScratchSizes(
            dense_from, self.vertices, self.targets, self.merge_entries, self.piece_arcs, self.carry
        )

    def fresh_rows(self, local: int, largest_class: int) -> int:
        """The most rows that a rank makes before it stores them."""
        return max(largest_class, min(local, self.few_rows))

    def least_copies(self, ghosts: int) -> int:
        """The entries of other ranks' rows that the smallest batch may need."""
        return min(ghosts * self.width, _BATCH_ENTRIES[0] + self.merge_entries)

    def bytes_beyond_loading(self, local: int, ghosts: int, lent: int, fresh: int) -> int:
        """With one thread and the least buffers, if the largest class has `fresh` vertices."""
        least_output = min(_OUTPUT_SCORES[0], local * self.vertices * self.width)
        rows = local + self.fresh_rows(local, fresh)
        entries = rows * self.width + self.least_copies(ghosts) + 2 * least_output
        vectors = _VERTEX_BYTES * local + _GHOST_BYTES * ghosts + _LENT_BYTES * lent
        scratch = self.scratch(ALL_HASHED).nbytes
        return SCORE.itemsize * entries + vectors + scratch + self.vertices // 4


def demand_of(width: int) -> Demand:
    """For the loader, which knows no ghosts and no targets yet."""

    def more_bytes(arcs: int, local: int, vertices: int) -> int:
        ghosts = max(0, min(arcs, vertices - local))
        shape = Shape.of(width, max(1, vertices), max(1, vertices))
        return shape.bytes_beyond_loading(local, ghosts, ghosts, local // _FRESH_SHARE)

    def work(arcs: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        return arcs + ROW_ARCS * np.minimum(arcs, vertices) + vertices / 4

    # Nearly all of such a range may be in one class, whose fresh rows then double its own.
    return Demand(more_bytes, work, _REMEDY, headroom=2)


@dataclass(frozen=True)
class Plan:
    """One rank's buffers, in entries."""

    shape: Shape
    threads: int
    dense_from: int  # a sum with so many entries is dense, and a shorter one hashed
    copies: int
    batch: int  # the same on every rank
    output: int  # the same on every rank
    staging: int  # the same on every rank
    nbytes: int  # all that a rank holds, with the graph and room for its alias tables
    held_while_walking: int  # the bytes that walks must leave alone


def least_bytes(problem: Problem, arcs: Arcs, width: int, fresh: int) -> int:
    """What this rank needs at a width, with one thread or with those that the user asked for."""
    graph, ghosts = problem.graph, arcs.ghosts
    shape = Shape.of(width, graph.vertices, problem.targets)
    need = Demand().nbytes(len(graph.targets), arcs.local, graph.vertices)
    if graph.labels.is_text:
        need += graph.labels.nbytes
    need += shape.bytes_beyond_loading(arcs.local, len(ghosts.vertices), ghosts.lent, fresh)
    if problem.threads.asked:
        need += _bytes_of_more_threads(problem.threads.count, shape, arcs, ALL_HASHED)
    return need


def make_plan(problem: Problem, arcs: Arcs, width: int, fresh: int) -> Plan:
    """Collective. Spend on threads, copies and batches some of what the budget has left, or refuse.

    `fresh` is the size of this rank's largest class.
    """
    graph, budget, group, threads = problem.graph, problem.budget, arcs.group, problem.threads.count
    shape, need = (
        Shape.of(width, graph.vertices, problem.targets),
        least_bytes(problem, arcs, width, fresh),
    )
    purpose = f"{graph.summary['name']}: merging rows of width {shape.width:,}"
    asked = problem.threads.asked and threads > 1
    budget.require(group, need, purpose, f"{_REMEDY}, or fewer --threads" if asked else _REMEDY)

    dense_from = _dense_from(problem, shape)
    if not problem.threads.asked:
        while need + _bytes_of_more_threads(threads, shape, arcs, dense_from) > budget.for_data:
            threads -= 1
        need += _bytes_of_more_threads(threads, shape, arcs, dense_from)

    most, ghosts = COPY_BYTES // SCORE.itemsize, len(arcs.ghosts.vertices)
    spare = (budget.for_data - group.maximum(need)) // SCORE.itemsize
    output = min(_OUTPUT_SCORES[0] + spare // 8, _OUTPUT_SCORES[1])
    spare = min(spare - 2 * (output - _OUTPUT_SCORES[0]), most)
    batch = min(max(spare // 2, _BATCH_ENTRIES[0]), _BATCH_ENTRIES[1])
    least_copies = shape.least_copies(ghosts)
    copies = min(ghosts * shape.width, least_copies + spare, max(least_copies, most))
    staging = group.size * max(_STAGING_ENTRIES // group.size, _STAGING_PER_PEER, shape.width)
    nbytes = need + SCORE.itemsize * (copies - least_copies + 2 * (output - _OUTPUT_SCORES[0]))
    # Walks count the graph while they build their tables, but expect it to be gone afterwards.
    tables = _TABLE_BYTES[0] * len(graph.targets) + _TABLE_BYTES[1] * arcs.local
    held = nbytes - tables - graph.nbytes
    return Plan(shape, threads, dense_from, copies, batch, output, staging, nbytes, held)


def _dense_from(problem: Problem, shape: Shape) -> int:
    """From how many entries on a sum is dense. Dense sums never take more memory than hashed."""
    touched = 4 * shape.vertices
    if problem.rows.allowed is not None:
        allowed = problem.rows.allowed  # 16 of its bits stand for one cache line of sums
        touched = 64 * int(np.count_nonzero(allowed[: len(allowed) // 2 * 2].view(np.uint16)))
    dense_from = 0 if touched <= DENSE_CACHES * cache_bytes() else cache_bytes() // _HASHED_BYTES
    no_larger = shape.scratch(dense_from).nbytes <= shape.scratch(ALL_HASHED).nbytes
    return dense_from if no_larger else ALL_HASHED


def _bytes_of_more_threads(threads: int, shape: Shape, arcs: Arcs, dense_from: int) -> int:
    """What so many threads need beyond one."""
    pushing = min(threads, PUSHING_THREADS)
    return (threads - 1) * shape.scratch(dense_from).nbytes + (pushing - 1) * 8 * arcs.ghosts.whole
