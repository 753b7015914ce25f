"""The working rows of a rank's vertices, and the copies of other ranks' rows that a batch needs."""

import numpy as np

from mpippr._ext import halo, merging
from mpippr.cluster.cores import wants_portable_code
from mpippr.merge.arcs import Arcs
from mpippr.merge.batches import Batches
from mpippr.merge.plan import ROW_ARCS, Plan
from mpippr.support.arrays import aligned_zeros
from mpippr.support.offsets import offsets_of
from mpippr.support.records import SCORE

# As in ext/merge/spans.pxd.
_SPAN_SHIFT, _LENGTH_MASK = np.uint64(24), np.uint64(0xFFFFFF)


class Pool:
    """One array of entries, and for each vertex a *span*: where its row begins, and its length.

    The array has three parts: a slot for each local vertex with arcs, one entry for each dead end,
    and the room for copies of other ranks' rows.

    The slots are in the order of the classes, and as wide as the round that fills them. So narrow
    rows lie close together, and fit the cache. Slots are counted back from the end of their part.
    A round therefore writes its wider rows only over the rows that it has replaced already.
    """

    def __init__(self, arcs: Arcs, classes: list[np.ndarray]) -> None:
        """There is no room until `resize`."""
        in_order, dead_ends = np.concatenate(classes), np.flatnonzero(arcs.degrees == 0)
        self._slots = np.empty(arcs.local, np.int32)
        self._slots[in_order] = np.arange(-len(in_order), 0)
        self._slots[dead_ends] = np.arange(len(dead_ends))
        self._live, self._dead = len(in_order), len(dead_ends)
        self.width = 0
        self.entries = np.zeros(self._dead, SCORE)
        self.spans = np.zeros(arcs.ghosts.whole, np.uint64)

    @property
    def own_size(self) -> int:
        """The entries before the room for copies."""
        return self._live * self.width + self._dead

    def resize(self, width: int, copies: int) -> None:
        """Make the slots wider. The local rows stay, and the copies do not."""
        narrower, shift = self.entries[: self.own_size], self._live * (width - self.width)
        self.width = width
        self.entries = aligned_zeros(self.own_size + copies + 1, SCORE)
        self.entries[shift : self.own_size].view(np.uint64)[:] = narrower.view(np.uint64)
        self.spans[: len(self._slots)] += np.uint64(shift) << _SPAN_SHIFT

    def lengths(self, vertices: np.ndarray | slice) -> np.ndarray:
        """Of the rows of these local vertices."""
        return (self.spans[vertices] & _LENGTH_MASK).astype(np.uint32)

    def place(self, vertices: np.ndarray, lengths: np.ndarray, slot_width: int) -> None:
        """Set the spans of these local vertices, for rows that are yet to be written."""
        slots_end = self._live * self.width
        halo.set_spans(vertices, lengths, self._slots, slots_end, slot_width, self.spans)


class SavedRows:
    """The local rows as a checkpoint takes them: an array with a line for each vertex.

    A line has the row's entries, and in its last item their number. Before lines are put back,
    their vertices must have been placed, with a length of 0.
    """

    def __init__(self, pool: Pool, arcs: Arcs) -> None:
        self._pool, self._threads = pool, arcs.threads
        self.shape, self.dtype = (arcs.local, pool.width + 1), SCORE

    def __getitem__(self, vertices: slice) -> np.ndarray:
        pool = self._pool
        lines = np.zeros((vertices.stop - vertices.start, pool.width + 1), SCORE)
        halo.copy_rows(pool.entries, pool.spans[vertices], lines)
        lines["target"][:, -1] = pool.lengths(vertices)
        return lines

    def __setitem__(self, vertices: slice, lines: np.ndarray) -> None:
        pool, numbers = self._pool, np.arange(vertices.start, vertices.stop, dtype=np.uint32)
        pool.spans[vertices] |= lines["target"][:, -1]
        self._threads.share(halo.store_rows, lines, numbers, pool.spans, pool.entries, work=0)


# As in ext/merge/spans.pxd.
_ABSENT = np.uint64(1 << 63)

_BATCH_ARCS = 1 << 17  # however narrow the rows
_SCORES_FOR_A_THREAD = 1 << 19
_ENTRIES_ALONE = 1 << 24  # for each thread, in a batch that fetches nothing: about 50 ms


def instruction_set() -> int:
    """The vector instructions that the kernels use, which change no bit."""
    return 0 if wants_portable_code() else merging.BEST_SET


class Rows:
    """The local rows and the copies, in one pool.

    A copy serves until its row changes. When the room for copies is full, all are dropped.
    """

    def __init__(self, arcs: Arcs, classes: list[np.ndarray], is_target: np.ndarray | None) -> None:
        """The rows are empty, and have no room until `allocate`."""
        self._arcs = arcs
        # The term alpha e(s) is 0 where s is no target, so no row ever holds another vertex.
        self._own_scores = np.full(arcs.local, arcs.alpha, np.float32)
        if is_target is not None:
            self._own_scores *= is_target
        self.pool = Pool(arcs, classes)
        #: One for each thread.
        self.mergers: list[merging.Merger] = []
        self.fetched = self.batches = 0
        self._entries_before = self._entries_seen = self._busiest_entries = 0

    def allocate(self, plan: Plan) -> None:
        """Make room for the width of a plan. The rows stay, but must be announced again."""
        arcs, pool = self._arcs, self.pool
        self._plan, self.shape = plan, plan.shape
        self._entries_before, self.mergers = self.entries, []
        pool.resize(plan.shape.width, plan.copies)
        rows = pool.entries, pool.spans, self._own_scores
        sizes = plan.shape.scratch(plan.dense_from)
        for _ in range(plan.threads):
            self.mergers.append(merging.Merger(arcs, *rows, sizes.allocate(), instruction_set()))
        self._staging = np.empty(plan.staging + 1, SCORE)
        self._filled, self._longest = pool.own_size, 1

    @property
    def entries(self) -> int:
        """How many this rank has merged."""
        return self._entries_before + sum(merger.entries for merger in self.mergers)

    def thread_order(self) -> list[int]:
        """The indexes of the mergers. One that is amid a vertex comes first, so it surely runs."""
        return sorted(range(len(self.mergers)), key=lambda index: not self.mergers[index].carrying)

    def announce_all(self) -> None:
        """Collective. Any local row may have changed."""
        everyone = slice(0, self._arcs.local)
        self._announce(everyone, self.pool.lengths(everyone))

    def store(
        self, vertices: np.ndarray, fresh: np.ndarray, lengths: np.ndarray, width: int
    ) -> None:
        """Collective. Replace the rows of these local vertices, in a round of some width."""
        pool, work = self.pool, len(vertices) * width // 4
        self._note_load()
        self._announce(vertices, lengths)
        pool.place(vertices, lengths, width)
        self._arcs.threads.share(
            halo.store_rows, fresh, vertices, pool.spans, pool.entries, work=work
        )

    def _announce(self, vertices: np.ndarray | slice, lengths: np.ndarray) -> None:
        """Collective. These local vertices have new rows, of these lengths."""
        arcs = self._arcs
        self._longest = max(self._longest, arcs.group.maximum(int(lengths.max(initial=0))))
        if arcs.group.size > 1:
            news = np.zeros(arcs.local, np.uint32)
            news[vertices] = lengths + 1
            news = arcs.ghosts.extended(news)[arcs.local :]
            changed = np.flatnonzero(news)
            self.pool.spans[arcs.local + changed] = _ABSENT | (news[changed] - 1).astype(np.uint64)

    def batches_of(self, vertices: np.ndarray, row_length: int = 0) -> Batches:
        """Collective. Batches whose neighbours' rows surely fit in the room for copies.

        If each vertex gives a row of `row_length` scores, the rows of two batches fit in the room
        for output too.
        """
        arcs, plan, alone = self._arcs, self._plan, self._arcs.group.size == 1
        if not alone:
            batch_arcs = min(plan.batch // self._longest, _BATCH_ARCS)
        else:
            batch_arcs = plan.threads * min(_ENTRIES_ALONE // self._longest, _BATCH_ARCS)
        if row_length:
            scores_for_an_arc = min(row_length / ROW_ARCS, self.shape.width)
            # Small batches are written while they are in the cache, and leave little for the end.
            scores = min(plan.output, plan.threads * _SCORES_FOR_A_THREAD) if alone else plan.output
            batch_arcs = min(batch_arcs, int(scores / scores_for_an_arc))
        return Batches(arcs, vertices, self.shape.piece_arcs, max(1, batch_arcs))

    @property
    def busiest_entries(self) -> int:
        """Collective. The entries that the busiest rank merged, added up over the classes."""
        self._note_load()
        return self._busiest_entries

    def _note_load(self) -> None:
        entries = self.entries
        self._busiest_entries += self._arcs.group.maximum(entries - self._entries_seen)
        self._entries_seen = entries

    def fetch(self, pieces: np.ndarray) -> None:
        """Collective. Get a copy of each row that these pieces need."""
        arcs, group = self._arcs, self._arcs.group
        entries, spans = self.pool.entries, self.pool.spans
        self.batches += 1
        if group.size == 1:
            return
        absent = self._make_room(pieces)
        wanted = arcs.ghosts.vertices[absent - np.uint32(arcs.local)]
        counts = arcs.ownership.counts(wanted)
        asked_counts = group.alltoall(counts)
        asked = np.empty(asked_counts.sum(), np.uint32)
        arcs.ghosts.send(wanted, counts, asked, asked_counts)
        asked -= np.uint32(arcs.ownership.first)
        self.fetched += len(absent)
        # A few rows for each rank at a time, since all may ask the same owner.
        step = self._plan.staging // (group.size * self._longest)
        ours, theirs = offsets_of(counts), offsets_of(asked_counts)
        for done in range(0, group.maximum(counts.max()), step):
            leaving = halo.pack_rows(
                asked, *_slices(theirs, done, step), spans, entries, self._staging
            )
            arriving = halo.place_copies(absent, *_slices(ours, done, step), spans, self._filled)
            start, self._filled = self._filled, self._filled + int(arriving.sum())
            arcs.ghosts.send(self._staging, leaving, entries[start : self._filled], arriving)

    def _make_room(self, pieces: np.ndarray) -> np.ndarray:
        """The ascending indexes of the ghosts to fetch."""
        heads, local, spans = self._arcs.heads, self._arcs.local, self.pool.spans
        absent = np.empty(int(pieces["arcs"].sum()) + 1, np.uint32)
        count, entries = halo.find_absent(pieces, heads, local, spans, absent)
        if self._filled + entries >= len(self.pool.entries):
            spans[local:] |= _ABSENT
            self._filled = self.pool.own_size
            count, _ = halo.find_absent(pieces, heads, local, spans, absent)
        return np.sort(absent[:count])


def _slices(offsets: np.ndarray, done: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the next `step` items of each run."""
    starts = np.minimum(offsets[:-1] + done, offsets[1:])
    return starts, np.minimum(starts + step, offsets[1:])
