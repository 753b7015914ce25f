"""The working rows of a rank's vertices, and the copies of other ranks' rows that a batch needs."""

from typing import NamedTuple

import numpy as np

from mpippr._ext import halo, merging
from mpippr.cluster.cores import wants_portable_code
from mpippr.merge.arcs import Arcs
from mpippr.merge.batches import Batches
from mpippr.merge.plan import MOST_STRANDS, ROW_ARCS, Plan
from mpippr.merge.totals import Totals
from mpippr.support.arrays import aligned_zeros
from mpippr.support.offsets import offsets_of
from mpippr.support.records import SCORE

# The twins of the records and constants in ext/merge/spans.pxd.
ROW_INFO = np.dtype([("span", "u8"), ("change", "f4"), ("base", "f4")])
NOTES = np.dtype([("neighbour_change", "f8"), ("dropped", "f4"), ("error", "f4")])
OUTCOME = np.dtype(
    [("notes", NOTES), ("length", "u4"), ("moved", "f4"), ("base", "f4"), ("", "V4")]
)
_STRAND_ENDS_BYTES = 8 + 24 * MOST_STRANDS
_SPAN_SHIFT, _LENGTH_MASK, _ABSENT = np.uint64(24), np.uint64(0xFFFFFF), np.uint64(1 << 63)

# A rank without others needs batches only to look at the clock. For each thread they have so many
# entries, which take about 50 ms, or so many arcs, which take 10 ms however narrow the rows.
_ENTRIES_ALONE, _BATCH_ARCS = 1 << 24, 1 << 17
_SCORES_FOR_A_THREAD = 1 << 19  # 4 MiB of stored rows are written while they are in the cache


def instruction_set() -> int:
    """The vector instructions that the kernels use, which change no bit."""
    return 0 if wants_portable_code() else merging.BEST_SET


class Pool:
    """One array of entries, and for each vertex a *span*: where its row begins, and its length.

    The array has three parts: a slot for each local vertex with arcs, one entry for each dead end,
    and the room for copies of other ranks' rows.

    The slots are in the order of the classes, and as wide as the round that fills them. So narrow
    rows lie close together, and fit the cache. Slots are counted back from the end of their part.
    A round therefore writes its wider rows only over the rows that it has replaced already.
    """

    def __init__(self, arcs: Arcs, in_order: np.ndarray) -> None:
        """From the vertices with arcs, by class. There is no room until `resize`."""
        self._arcs, self._live, self.width = arcs, len(in_order), 0
        self.slots = np.zeros(arcs.local, np.int32)
        self.slots[in_order] = np.arange(-self._live, 0, dtype=np.int32)
        self.slots[self.slots == 0] = np.arange(arcs.local - self._live, dtype=np.int32)
        self.entries = np.zeros(0, SCORE)
        self.infos = aligned_zeros(arcs.ghosts.whole, ROW_INFO)
        #: A copy of the infos' changes, a quarter of their size, for looks at the lags.
        self.changes = np.zeros(arcs.ghosts.whole, np.float32)
        self.notes = np.zeros(arcs.local, NOTES)

    @property
    def slots_end(self) -> int:
        """The entries before those of the dead ends."""
        return self._live * self.width

    @property
    def own_size(self) -> int:
        """The entries before the room for copies."""
        return self.slots_end + self._arcs.local - self._live

    def resize(self, width: int, copies: int) -> None:
        """Make the slots wider. The local rows stay, and the copies do not."""
        narrower, shift = self.entries[: self.own_size], self._live * (width - self.width)
        self.width = width
        self.entries = aligned_zeros(self.own_size + copies + 1, SCORE)
        if len(narrower):
            self.entries[shift : self.own_size].view(np.uint64)[:] = narrower.view(np.uint64)
            self.infos["span"][: self._arcs.local] += np.uint64(shift) << _SPAN_SHIFT

    def place(self, vertices: np.ndarray | slice, slot_width: int) -> np.ndarray:
        """Give these local vertices empty rows. Returns where they begin."""
        slots = self.slots[vertices].astype(np.int64)
        starts = self.slots_end + np.where(slots < 0, slots * slot_width, slots)
        self.infos["span"][vertices] = starts.view(np.uint64) << _SPAN_SHIFT
        return starts

    def write_first_rows(self, totals: Totals) -> None:
        """A target has all its mass on itself, and any other row is empty."""
        first = self._arcs.ownership.first

        def write(block: slice) -> None:
            starts = self.place(block, slot_width=1)
            self.entries["target"][starts] = np.arange(first + block.start, first + block.stop)
            self.entries["score"][starts] = totals.masses[block]
            self.infos["span"][block] |= totals.targets_in(block)

        self._arcs.by_blocks(write)


class SavedRows:
    """The local rows as a checkpoint takes them: an array with a line for each vertex.

    A line has the row's entries, and in its last item their number. Before lines are put back,
    their vertices must have been placed.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool, self.shape, self.dtype = pool, (len(pool.slots), pool.width + 1), SCORE

    def __getitem__(self, vertices: slice) -> np.ndarray:
        pool = self._pool
        lines = np.zeros((vertices.stop - vertices.start, pool.width + 1), SCORE)
        halo.copy_rows(pool.entries, pool.infos[vertices], lines)
        lines["target"][:, -1] = pool.infos["span"][vertices] & _LENGTH_MASK
        return lines

    def __setitem__(self, vertices: slice, lines: np.ndarray) -> None:
        pool = self._pool
        pool.infos["span"][vertices] |= lines["target"][:, -1]
        halo.restore_rows(pool.entries, pool.infos[vertices], lines)


class StrandSlots(NamedTuple):
    """Where the strands of a large vertex wait for each other. The slots are used in turn."""

    rows: np.ndarray
    ends: np.ndarray


class Rows:
    """The local rows and the copies, in one pool.

    A copy serves until its row changes. When the room for copies is full, all are dropped.
    """

    def __init__(self, arcs: Arcs, in_order: np.ndarray) -> None:
        """From the vertices with arcs, by class. The rows have no room until `allocate`."""
        self._arcs, self.pool = arcs, Pool(arcs, in_order)
        #: One for each thread.
        self.mergers: list[merging.Merger] = []
        self.fetched = self.batches = 0
        self._entries_before = self._entries_seen = self._busiest_entries = 0

    def allocate(self, plan: Plan, totals: Totals) -> None:
        """Make room for the width of a plan. The rows stay, but must be announced again."""
        arcs, pool, shape = self._arcs, self.pool, plan.shape
        self._plan, self.shape = plan, shape
        self._entries_before, self.mergers = self.entries, []
        pool.resize(shape.width, plan.copies)
        strands = StrandSlots(
            np.empty((plan.strand_slots, shape.slot_entries), SCORE),
            np.zeros((plan.strand_slots, _STRAND_ENDS_BYTES // 8), np.int64),
        )
        for _ in range(plan.threads):
            scratch = shape.scratch(plan.dense_from).allocate()
            self.mergers.append(
                merging.Merger(arcs, pool, totals, strands, scratch, instruction_set())
            )
        self._staging = np.empty(plan.staging + 1 if arcs.group.size > 1 else 0, SCORE)
        self._filled, self._longest = pool.own_size, 1

    @property
    def entries(self) -> int:
        """How many this rank has merged."""
        return self._entries_before + sum(merger.entries for merger in self.mergers)

    def thread_order(self) -> list[int]:
        """The indexes of the mergers. One that is amid a strand comes first, so it surely runs."""
        return sorted(range(len(self.mergers)), key=lambda index: not self.mergers[index].carrying)

    def announce_all(self) -> None:
        """Collective. Any local row may have changed."""
        arcs, infos = self._arcs, self.pool.infos
        spans = infos["span"]
        longest = arcs.by_blocks(lambda block: (spans[block] & _LENGTH_MASK).max(initial=1))
        self._longest = arcs.group.maximum(int(max(longest)))
        arcs.ghosts.fill(infos)
        spans[arcs.local :] |= _ABSENT
        self.pool.changes[:] = infos["change"]

    def store(self, vertices: np.ndarray, fresh: np.ndarray, outcomes: np.ndarray) -> bool:
        """Collective. Replace these local vertices' rows. Returns whether any became longer."""
        arcs, pool, entries = self._arcs, self.pool, self.entries
        stored = arcs.threads.share(
            halo.store_rows,
            *(vertices, fresh, outcomes, pool.slots, pool.slots_end),
            *(pool.entries, pool.infos, pool.changes, pool.notes),
            work=len(vertices) * fresh.shape[1] // 2,  # to copy an entry is half of adding it
        )
        lengths, grown = zip(*stored, strict=True)
        self._longest, has_grown, busiest = arcs.group.maxima(
            max(self._longest, *lengths), any(grown), entries - self._entries_seen
        )
        self._busiest_entries, self._entries_seen = self._busiest_entries + busiest, entries
        if arcs.group.size > 1:
            self._announce(vertices)
        return bool(has_grown)

    def _announce(self, vertices: np.ndarray) -> None:
        """Collective. Tell of new rows. In the message, a span begins at the ghost's index."""
        ghosts, infos = self._arcs.ghosts, self.pool.infos
        lent, indexes, counts = ghosts.ghosts_of(vertices)
        news = infos.take(lent)
        news["span"] = indexes.view(np.uint64) << _SPAN_SHIFT | news["span"] & _LENGTH_MASK
        news, _ = ghosts.exchange(news, counts)
        indexes = (news["span"] >> _SPAN_SHIFT).view(np.int64)
        news["span"] |= _ABSENT
        infos.view(np.complex128)[indexes] = news.view(np.complex128)  # records are copied slowly
        self.pool.changes[indexes] = news["change"]

    def batches_of(self, vertices: np.ndarray, row_length: int = 0) -> Batches:
        """Collective. Batches whose neighbours' rows surely fit in the room for copies.

        If each vertex gives a row of `row_length` scores, the rows of a batch fit in the room for
        output too.
        """
        arcs, plan, alone = self._arcs, self._plan, self._arcs.group.size == 1
        if alone:
            work = plan.threads * min(_ENTRIES_ALONE // self._longest, _BATCH_ARCS)
        else:
            work = min(plan.batch // self._longest, plan.threads * _BATCH_ARCS)
        if row_length:
            scores = min(plan.output, plan.threads * _SCORES_FOR_A_THREAD) if alone else plan.output
            work = min(work, int(scores / min(row_length / ROW_ARCS, self.shape.width)))
        if plan.strand_slots:  # two more vertices may lie partly in a batch
            work = min(work, (plan.strand_slots - 2) * self.shape.most_arcs_of_one_strand)
        return Batches(arcs, vertices, self.shape, max(1, work), max(1, plan.strand_slots))

    @property
    def busiest_entries(self) -> int:
        """Collective. The entries that the busiest rank merged, added up over the classes."""
        return self._busiest_entries + self._arcs.group.maximum(self.entries - self._entries_seen)

    def fetch(self, pieces: np.ndarray) -> None:
        """Collective. Get a copy of each row that these pieces need."""
        arcs, group = self._arcs, self._arcs.group
        entries, infos = self.pool.entries, self.pool.infos
        self.batches += 1
        if group.size == 1:
            return
        absent = self._make_room(pieces)
        wanted = arcs.ghosts.vertices[absent - np.uint32(arcs.local)]
        counts = arcs.ownership.counts(wanted)
        asked, asked_counts = arcs.ghosts.exchange(wanted, counts)
        asked -= np.uint32(arcs.ownership.first)
        self.fetched += len(absent)
        # All may ask the same owner, whose staging is then the limit. So every pair of ranks moves
        # an equal part of its rows in each turn. Rounding may add a row to each pair's part.
        rows_in_a_turn = self._plan.staging // self._longest - group.size
        turns = group.maximum(-(-len(asked) // rows_in_a_turn))
        for turn in range(turns):
            theirs, ours = _parts(asked_counts, turn, turns), _parts(counts, turn, turns)
            leaving = halo.pack_rows(asked, *theirs, infos, entries, self._staging)
            arriving = halo.place_copies(absent, *ours, infos, self._filled)
            start, self._filled = self._filled, self._filled + int(arriving.sum())
            arcs.ghosts.send(self._staging, leaving, entries[start : self._filled], arriving)

    def _make_room(self, pieces: np.ndarray) -> np.ndarray:
        """The ascending indexes of the ghosts to fetch."""
        heads, local, infos = self._arcs.heads, self._arcs.local, self.pool.infos
        absent = np.empty(int(pieces["arcs"].sum()) + 1, np.uint32)
        count, entries = halo.find_absent(pieces, heads, local, infos, absent)
        if self._filled + entries >= len(self.pool.entries):
            infos["span"][local:] |= _ABSENT
            self._filled = self.pool.own_size
            count, _ = halo.find_absent(pieces, heads, local, infos, absent)
        return np.sort(absent[:count])


def _parts(counts: np.ndarray, turn: int, turns: int) -> tuple[np.ndarray, np.ndarray]:
    """The start and the end of one turn's part of each run, for runs that lie end to end."""
    offsets = offsets_of(counts)[:-1]
    return offsets + counts * turn // turns, offsets + counts * (turn + 1) // turns
