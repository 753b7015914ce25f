"""The memory that merging needs, the sizes of its buffers, and its way of summing."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mpippr.cluster.budget import MIB
from mpippr.cluster.cores import cache_bytes
from mpippr.graph.demand import Demand, Size
from mpippr.merge.arcs import Arcs
from mpippr.merge.scratch import ALL_HASHED, ScratchSizes
from mpippr.scores.engine import Problem
from mpippr.support.records import SCORE

# The constants down to `ROW_ARCS` decide bits. No other size here changes a score.
CLASSES = 8  # more would speed up the settling little, and each takes its own collectives
_FEW_ENTRIES = 1 << 19  # rows with so few in all take about as long as the collectives of a round
_FEW_ROWS = 128  # and so do this many, however large a part of the graph they are
PIECE_ENTRIES = 1 << 19  # a vertex is merged in pieces whose rows have at most so many entries
PIECE_ARCS = 1 << 12  # and which have at most so many arcs, since rounding errors add up
CARRY = 1 << 17  # the sum of its pieces so far is cut to so many, which costs a score under 1e-5
STRAND_PIECES = 4  # at least, in each of several strands: to join them then adds a 16th at most
MOST_STRANDS = 32  # as in ext/merge/spans.pxd: one for each core of a usual node

ROW_ARCS = 4  # a row's cut and bookkeeping cost about as much as so many more arcs
COPY_BYTES = 96 * MIB  # the most for copies of other ranks' rows, whatever the graph's size
DENSE_CACHES = 3  # dense sums win until they are so many times as large as a core's cache
_HASHED_BYTES = 32  # of the cache, for each entry of a hashed sum
# Between two fetches. The least is one piece, and the most makes the collectives negligible.
_BATCH_ENTRIES = 1 << 19, 1 << 23
_OUTPUT_SCORES = 1 << 19, 1 << 21  # the same for a batch of the last merge, with up to 4 threads
_STAGING_ENTRIES, _STAGING_PER_PEER = 1 << 18, 1 << 11  # 2 MiB, or messages of 16 KiB each
_SLOTS_FOR_A_THREAD = 4  # for the strands of as many vertices as fit in its part of a batch
_MOST_PUSHERS = 8  # each has sums for all vertices, and to add up more of them would cost too much

# Bytes for each local vertex: its row's span, change and notes, its slot and class, z, its mass,
# its column's weight, and its place among the sources.
_VERTEX_BYTES = 58
_OUTCOME_BYTES = 36  # beside each fresh row
_BOUND_BYTES = 24  # for the series of the bounds, once the fresh rows are gone
_COLUMN_BYTES = 28  # for the column sums, before there are rows. Each pushing thread adds 8.
_GHOST_BYTES = 40  # its vertex, its span, its change, and its items in two vectors of a series
_LENT_BYTES = 20  # its vertex, and its item in a message
_TABLE_BYTES = 24, 48  # more than the walks take, while they build, for a weight and for a vertex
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
    def few_rows(self) -> int:
        """The most rows, on all ranks, for which a round is one class."""
        return min(_FEW_ENTRIES // self.width, max(self.vertices // (2 * CLASSES), _FEW_ROWS))

    @property
    def piece_arcs(self) -> int:
        """The most arcs that are merged at once."""
        return min(max(1, PIECE_ENTRIES // self.width), PIECE_ARCS, self.vertices)

    @property
    def carry(self) -> int:
        """The most entries that go from one piece to the next."""
        return min(CARRY, self.targets)

    @property
    def merge_entries(self) -> int:
        """The most entries in one merge."""
        return (self.piece_arcs + 2) * self.width + self.carry + 2

    @property
    def strand_pieces(self) -> int:
        """The least pieces in each strand of a vertex that has several."""
        return STRAND_PIECES

    @property
    def most_arcs_of_one_strand(self) -> int:
        """A vertex with more has several."""
        return (2 * STRAND_PIECES - 1) * self.piece_arcs

    @property
    def slot_entries(self) -> int:
        """The most entries in the sums of all strands of a vertex, which are one more merge."""
        return min(2 * CARRY, self.piece_arcs * self.width + self.carry)

    @property
    def most_strands(self) -> int:
        """Each must have room for twice the width."""
        return min(MOST_STRANDS, self.slot_entries // min(2 * self.width, self.carry))

    @property
    def least_strand_entries(self) -> int:
        """The sum of a strand is cut to so many, or to more."""
        return min(self.slot_entries // self.most_strands, self.carry)

    def scratch(self, dense_from: int) -> ScratchSizes:
        """For one thread."""
        return ScratchSizes(
            dense_from, self.vertices, self.targets, self.merge_entries, self.piece_arcs, self.carry
        )

    def fresh_rows(self, live: int, largest_class: int) -> int:
        """The most rows that a rank makes before it stores them."""
        return max(largest_class, min(live, self.few_rows))

    def least_copies(self, ghosts: int) -> int:
        """The entries of other ranks' rows that the smallest batch may need."""
        return min(ghosts * self.width, _BATCH_ENTRIES[0] + self.merge_entries)

    def least_output(self, local: int) -> int:
        """The scores of the smallest batch of stored rows."""
        return min(_OUTPUT_SCORES[0], local * self.vertices * self.width)


class Counts(NamedTuple):
    """What decides the memory of a rank, besides the shape."""

    local: int
    live: int  # local vertices with arcs
    largest_class: int
    ghosts: int
    lent: int

    def pool_bytes(self, shape: Shape) -> int:
        """Of the local rows."""
        return SCORE.itemsize * (self.live * shape.width + self.local - self.live)

    def least_bytes(self, shape: Shape) -> int:
        """Beyond the graph, with one thread and the least buffers."""
        fresh_rows = shape.fresh_rows(self.live, self.largest_class)
        in_rounds = fresh_rows * (SCORE.itemsize * shape.width + _OUTCOME_BYTES)
        at_end = _BOUND_BYTES * self.local + 2 * SCORE.itemsize * shape.least_output(self.local)
        buffers = SCORE.itemsize * shape.least_copies(self.ghosts)
        buffers += shape.scratch(ALL_HASHED).nbytes
        with_rows = self.pool_bytes(shape) + max(in_rounds, at_end) + buffers
        before_rows = (_COLUMN_BYTES + 8) * (self.local + self.ghosts)
        vectors = _VERTEX_BYTES * self.local + _GHOST_BYTES * self.ghosts + _LENT_BYTES * self.lent
        bitmaps = 3 * shape.vertices // 8  # two of all vertices, each with counts
        return vectors + bitmaps + max(with_rows, before_rows)


def least_engine_bytes(size: Size, width: int) -> int:
    """Beyond the graph, for one who knows no dead ends, no ghosts and no targets yet."""
    local, vertices = size.local_vertices, max(1, size.vertices)
    # So many ghosts has a rank whose arcs lead to vertices drawn evenly at random.
    ghosts = int((vertices - local) * -np.expm1(-size.arcs / vertices))
    live = min(local, size.arcs)
    counts = Counts(local, live, live // CLASSES, ghosts, ghosts)
    return counts.least_bytes(Shape.of(width, vertices, vertices))


def demand_of(width: int) -> Demand:
    """For the loader."""

    def work(arcs: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        dead_end_arcs = 1 / 4  # a dead end has no merge but the last, and that has one entry
        return arcs + ROW_ARCS * np.minimum(arcs, vertices) + dead_end_arcs * vertices

    return Demand(engine_bytes=partial(least_engine_bytes, width=width), work=work, remedy=_REMEDY)


@dataclass(frozen=True)
class Plan:
    """One rank's buffers, in entries."""

    shape: Shape
    threads: int
    pushers: int  # the threads that may push at once
    dense_from: int  # a sum with so many entries is dense, and a shorter one hashed
    strand_slots: int
    copies: int
    batch: int  # the same on every rank
    output: int  # the same on every rank
    staging: int  # the same on every rank
    nbytes: int  # all that a rank holds, with the graph


def least_bytes(problem: Problem, arcs: Arcs, counts: Counts, width: int) -> int:
    """What this rank needs at a width, with one thread or with those that the user asked for."""
    shape = Shape.of(width, problem.graph.vertices, problem.targets)
    threads = problem.threads.count if problem.threads.asked else 1
    need = problem.graph.nbytes + counts.least_bytes(shape)
    if arcs.keeps_targets:
        need += problem.graph.targets.nbytes
    return need + _bytes_for_threads(threads, shape, arcs, ALL_HASHED)


def make_plan(problem: Problem, arcs: Arcs, counts: Counts, width: int) -> Plan:
    """Collective. Spend on threads, copies and batches some of what the budget has, or refuse."""
    graph, budget, group, threads = problem.graph, problem.budget, arcs.group, problem.threads.count
    shape = Shape.of(width, graph.vertices, problem.targets)
    need = least_bytes(problem, arcs, counts, width)
    purpose = f"{graph.summary['name']}: merging rows of width {shape.width:,}"
    asked = problem.threads.asked and threads > 1
    budget.require(group, need, purpose, f"{_REMEDY}, or fewer --threads" if asked else _REMEDY)

    dense_from = _dense_from(problem, shape)
    if not problem.threads.asked:
        need -= _bytes_for_threads(1, shape, arcs, dense_from)
        while need + _bytes_for_threads(threads, shape, arcs, dense_from) > budget.for_data:
            threads -= 1
        need += _bytes_for_threads(threads, shape, arcs, dense_from)
    # The sums of the pushing threads take the room that the rows will have.
    room = counts.pool_bytes(shape) // max(1, arcs.ghosts.whole) - _COLUMN_BYTES
    pushers = max(1, min(threads, _MOST_PUSHERS, room // 8))

    # Larger buffers must leave room for the walks, in case some rows need them.
    for_walks = _TABLE_BYTES[0] * len(graph.weights) + _TABLE_BYTES[1] * arcs.local
    for_walks += 0 if arcs.ghosts.owns_all else graph.targets.nbytes
    spare = max(0, budget.for_data - group.maximum(need + for_walks)) // SCORE.itemsize
    most_output = max(_OUTPUT_SCORES[1], _OUTPUT_SCORES[0] * group.maximum(threads))
    output = min(_OUTPUT_SCORES[0] + spare // 8, most_output)
    most_copies, least_copies = COPY_BYTES // SCORE.itemsize, shape.least_copies(counts.ghosts)
    spare = min(spare - 2 * (output - _OUTPUT_SCORES[0]), most_copies)
    copies = min(counts.ghosts * shape.width, least_copies + spare, max(least_copies, most_copies))
    used_output = min(output, _OUTPUT_SCORES[0] * threads) if group.size == 1 else output
    more_entries = copies - least_copies + 2 * (used_output - _OUTPUT_SCORES[0])
    staging = max(_STAGING_ENTRIES, group.size * max(_STAGING_PER_PEER, shape.width))
    return Plan(
        shape=shape,
        threads=threads,
        pushers=pushers,
        dense_from=dense_from,
        strand_slots=_strand_slots(threads, shape, arcs),
        copies=copies,
        batch=min(max(spare // 2, _BATCH_ENTRIES[0]), _BATCH_ENTRIES[1]),
        output=output,
        staging=staging + group.size * shape.width,
        nbytes=need + SCORE.itemsize * more_entries,
    )


def _dense_from(problem: Problem, shape: Shape) -> int:
    """From how many entries on a sum is dense. Dense sums never take more memory than hashed."""
    touched = 4 * shape.vertices
    if problem.rows.allowed is not None:
        allowed = problem.rows.allowed  # 16 of its bits stand for one cache line of sums
        touched = 64 * int(np.count_nonzero(allowed[: len(allowed) // 2 * 2].view(np.uint16)))
    dense_from = 0 if touched <= DENSE_CACHES * cache_bytes() else cache_bytes() // _HASHED_BYTES
    no_larger = shape.scratch(dense_from).nbytes <= shape.scratch(ALL_HASHED).nbytes
    return dense_from if no_larger else ALL_HASHED


def _strand_slots(threads: int, shape: Shape, arcs: Arcs) -> int:
    has_strands = arcs.largest_degree > shape.most_arcs_of_one_strand
    return _SLOTS_FOR_A_THREAD * threads + 2 if has_strands else 0


def _bytes_for_threads(threads: int, shape: Shape, arcs: Arcs, dense_from: int) -> int:
    """The slots of the strands, and the scratch of each thread but the first."""
    slots = _strand_slots(threads, shape, arcs) * shape.slot_entries * SCORE.itemsize
    return slots + (threads - 1) * shape.scratch(dense_from).nbytes
