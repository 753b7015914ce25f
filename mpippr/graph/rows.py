"""One rank's compressed rows, built in place: each arc goes straight to its row."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from mpippr._ext import arcs as kernels
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.numbering import Numbered
from mpippr.graph.ownership import Ownership
from mpippr.support.arrays import give_back, zeros_for_graph
from mpippr.support.progress import show_progress
from mpippr.support.records import ARC

#: The most arcs, or vertices, that a thread takes at a time, which is about a millisecond of work.
PIECE = 1 << 17
#: The most arcs from one vertex, with repeats. A row's places are sorted as 32-bit numbers.
LONGEST_ROW = 2**32 - 1
_WAVE = 16  # pieces for each thread, after which old pages are freed and progress is shown


class Rows:
    """`place` or `send` all arcs, then `sort`. The arrays are then those of a `Graph`."""

    def __init__(
        self,
        counts: np.ndarray,
        has_weights: bool,
        ownership: Ownership,
        group: Group,
        threads: Threads,
    ) -> None:
        """`counts` has the arcs that will come for each local vertex, and is used up."""
        self._first, self._owners = ownership.first, ownership.table()
        self._group, self._threads = group, threads
        self.offsets = _offsets_of(counts)
        self._cursors = counts
        self._cursors[:] = self.offsets[:-1]
        self.targets = zeros_for_graph(self.offsets[-1], np.uint32)
        self.weights = zeros_for_graph(self.offsets[-1] * has_weights, np.float64)
        self._all_fit = True

    def place(self, edges: Numbered) -> None:
        """Put a block's arcs into their rows, on a single rank. Any thread may call it."""
        self._place(self._route(edges)[0])

    def send(self, blocks: list[Numbered]) -> None:
        """Collective. Put the blocks' arcs into their rows, on whichever rank."""
        group = self._group
        leaving = self._threads.map(self._route, blocks)
        nothing = np.empty(0, ARC), np.zeros(group.size, np.int64)
        leaving = group.padded(leaving, nothing)
        self._threads.map(self._place, [group.exchange(*arcs)[0] for arcs in leaving])

    def are_full(self) -> bool:
        """Whether just the arcs that were counted have come."""
        return self._all_fit and np.array_equal(self._cursors, self.offsets[1:])

    def sort(self, require_room: Callable[[int], None]) -> tuple[int, int]:
        """Collective. Sort the rows, and add up their repeats.

        Returns the number of self-loops, and a hash of the arcs.
        Repeats may need weights where there were none. `require_room` hears how many.
        """
        count = len(self._cursors)
        self.degrees = self._cursors.view(np.float64)
        lengths, weight_lengths = (zeros_for_graph(count, np.uint32) for _ in range(2))

        def sort_piece(piece: tuple[int, int]) -> tuple[int, int]:
            start, end = piece
            arrays = self.offsets[start : end + 1], self.targets, self.weights
            outputs = self.degrees[start:], lengths[start:], weight_lengths[start:]
            return kernels.sort_rows(self._first + start, *arrays, *outputs)

        sums = []
        for wave in self._waves("sorting arcs"):
            sums += self._threads.map(sort_piece, wave)
        arcs, weights = (int(kept.sum(dtype=np.int64)) for kept in (lengths, weight_lengths))
        require_room(weights)
        if self._group.any(arcs < len(self.targets) or weights < len(self.weights)):
            self._close_up(_offsets_of(lengths), _offsets_of(weight_lengths))
        else:  # zeros that nothing writes take no memory
            self.weight_offsets = self.offsets if weights else np.zeros(count + 1, np.int64)
        return sum(loops for loops, _ in sums), sum(digest for _, digest in sums) % 2**64

    def _route(self, edges: Numbered) -> tuple[np.ndarray, np.ndarray]:
        return kernels.route(*edges, self._owners, ARC)

    def _place(self, arcs: np.ndarray) -> None:
        if not kernels.place(arcs, self._first, self._cursors, self.targets, self.weights):
            self._all_fit = False

    def _close_up(self, offsets: np.ndarray, weight_offsets: np.ndarray) -> None:
        """The new arrays take memory as fast as the old ones give it back."""
        targets = zeros_for_graph(offsets[-1], np.uint32)
        weights = zeros_for_graph(weight_offsets[-1], np.float64)

        def copy_piece(piece: tuple[int, int]) -> None:
            rows = slice(piece[0], piece[1] + 1)
            old = self.offsets[rows], self.targets, self.weights
            kernels.close_up(*old, offsets[rows], targets, weight_offsets[rows], weights)

        for wave in self._waves("packing arcs"):
            self._threads.map(copy_piece, wave)
            done = self.offsets[wave[-1][1]]
            give_back(self.targets[:done])
            give_back(self.weights[:done])
        self.offsets, self.targets, self.weights = offsets, targets, weights
        self.weight_offsets = weight_offsets if len(weights) else np.zeros(len(offsets), np.int64)

    def _waves(self, doing: str) -> Iterator[list[tuple[int, int]]]:
        """Collective. Ranges of local vertices that cover them all, a few at a time."""
        count, arcs = len(self.offsets) - 1, int(self.offsets[-1])
        by_arcs = self.offsets.searchsorted(np.arange(0, arcs, PIECE))
        pieces = list(pairwise(sorted({*by_arcs.tolist(), *range(0, count, PIECE), count})))
        waves = self._group.maximum(len(pieces) // (_WAVE * self._threads.count) + 1)
        for wave in range(waves):
            show_progress(doing, wave / waves)
            if some := pieces[wave * len(pieces) // waves : (wave + 1) * len(pieces) // waves]:
                yield some
            self._group.barrier()  # at which a signal stops the job


def _offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Like `offsets_of`, but on huge pages, and without a copy of the lengths as int64."""
    offsets = zeros_for_graph(len(lengths) + 1, np.int64)
    offsets[1:] = lengths
    return np.cumsum(offsets, out=offsets)
