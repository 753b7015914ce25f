"""The `Numbering` of integer labels that lie close together, which needs no hashing or sorting.

Each rank has a bitmap of all ids, so it numbers a block by itself. The arcs that leave an id are
counted on the rank `id % ranks`.
"""

from typing import NamedTuple

import numpy as np

from mpippr._ext import id_bitmap as kernels
from mpippr._ext.labels import group_by
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.numbering import Census, Extent, Numbered, found
from mpippr.read.reading import Block
from mpippr.support.arrays import zeros_for_graph
from mpippr.support.labels import Labels
from mpippr.support.records import MAX_VERTICES

_WORD = 32  # ids in a word of the bitmap
_ALWAYS_DENSE = 1 << 20  # ids, whose counts take 8 MiB
_MOST_SHARED_IDS = 1 << 28  # since every rank has the whole bitmap, which then takes 64 MiB
_PIECE_WORDS = 1 << 12  # listed by a thread at a time


class TooSparse(Exception):
    """The ids need a hash table. Every rank raises this at the same point."""


class _Counts(NamedTuple):
    """Records of ids and their arcs, by the rank that adds them up."""

    records: np.ndarray
    to_each: np.ndarray


class DenseIds:
    """For ids from 0 to about half the number of edges. So their counts take 4 bytes an edge."""

    def __init__(self, likely_edges: int, group: Group, threads: Threads) -> None:
        self._group, self._threads = group, threads
        most = MAX_VERTICES if group.size == 1 else _MOST_SHARED_IDS
        self._limit = min(_ALWAYS_DENSE + likely_edges // 2, most)
        self._room = 0  # ids. Each rank's share of them is whole words.
        self._bitmap, self._totals = np.zeros(1, np.uint64), np.zeros(0, np.int64)
        self._marked: list[int] = []  # how many labels each block brought. Threads only append.

    def count(self, block: Block) -> Block | _Counts | None:
        """A block with an id for which there is no room yet is left whole."""
        if _room_for(block) > self._room:
            return block.copy()
        sources, targets = block.sources.values, block.targets.values
        self._marked.append(sum(kernels.mark(self._bitmap, ids) for ids in (sources, targets)))
        records, ranks = kernels.count_arcs(sources, targets, block.weights), self._group.size
        if ranks == 1:
            kernels.add_counts(self._totals, records, 1)
            return None
        order, _, to_each = group_by(records["id"] % np.uint32(ranks), ranks)
        return _Counts(records.take(order), to_each)

    def settle(self, left: list[Block | _Counts]) -> None:
        group = self._group
        blocks = [item for item in left if isinstance(item, Block)]
        needed = max(map(_room_for, blocks), default=0)
        needed = group.maximum(min(needed, self._limit + 1))
        if needed > self._limit:
            raise TooSparse
        if needed > self._room:
            self._grow(needed)
        counted = [*left, *self._threads.map(self.count, blocks)]
        if group.size > 1:
            leaving = [item for item in counted if isinstance(item, _Counts)]
            nothing = _Counts(np.empty(0, kernels.ID_COUNT), np.zeros(group.size, np.int64))
            arrived = [group.exchange(*counts)[0] for counts in group.padded(leaving, nothing)]
            self._threads.map(
                lambda records: kernels.add_counts(self._totals, records, group.size), arrived
            )

    def extent(self) -> Extent:
        self._marked = [sum(self._marked)]
        vertices, bitmap = self._group.maximum(self._marked[0]), self._bitmap.nbytes
        copies = 1 if self._group.size == 1 else 3  # of the counts, while they change ranks
        listed = 16 * vertices // self._group.size
        counting = bitmap + copies * self._totals.nbytes + listed
        return Extent(vertices, self._room, 0, counting, bitmap)

    def finish(self) -> Census:
        """Each rank lists an equal range of the ids."""
        group, bitmap = self._group, self._bitmap
        words = self._room // _WORD // group.size
        ours = range(group.rank * words, (group.rank + 1) * words)
        totals = self._join_ranks(ours) if group.size > 1 else self._totals
        kernels.add_up(bitmap)

        def labels_before(word: int) -> int:
            return int(bitmap[word]) >> 32

        first, count = labels_before(ours.start), labels_before(ours.stop)
        ids, arcs = (zeros_for_graph(count - first, np.int64) for _ in range(2))

        def list_piece(start: int) -> None:
            piece, at = bitmap[start : min(start + _PIECE_WORDS, ours.stop)], labels_before(start)
            its_totals = totals[_WORD * (start - ours.start) :]
            kernels.list_ids(
                piece, _WORD * start, its_totals, ids[at - first :], arcs[at - first :]
            )

        self._threads.map(list_piece, ours[::_PIECE_WORDS])
        self._totals = np.zeros(0, np.int64)
        return Census(Labels(ids), arcs, first, labels_before(-1))

    def ask(self, block: Block) -> Numbered:
        sources, targets = (found(kernels.find(self._bitmap, end.values)) for end in block[:2])
        weights = block.weights if self._group.size == 1 else block.copy_of_weights()
        return Numbered(sources, targets, weights)

    def answer(self, asked: list[Numbered]) -> list[Numbered]:
        return asked

    def _grow(self, needed: int) -> None:
        """With half as much to spare, since the ids of a sorted file keep rising."""
        ranks = self._group.size
        words = -(-min(needed * 3 // 2, self._limit) // (_WORD * ranks))
        bitmap = zeros_for_graph(words * ranks + 1, np.uint64)
        totals = zeros_for_graph(words * _WORD, np.int64)
        bitmap[: len(self._bitmap)], totals[: len(self._totals)] = self._bitmap, self._totals
        self._room, self._bitmap, self._totals = words * ranks * _WORD, bitmap, totals

    def _join_ranks(self, ours: range) -> np.ndarray:
        """Collective. Make the bitmap that of all ranks. Returns the arcs of the ids of `ours`."""
        group, bitmap = self._group, self._bitmap
        to_each = np.full(group.size, len(ours))
        versions = group.exchange(bitmap[:-1], to_each)[0].reshape(group.size, -1)
        bitmap[ours.start : ours.stop] = joined = np.bitwise_or.reduce(versions)
        group.share(joined, bitmap, np.arange(group.size + 1) * len(ours))
        # Of our range of ids, each rank has counted those that leave its own remainder.
        first_ids = _WORD * len(ours) * np.arange(group.size + 1)
        cuts = (first_ids - group.rank + group.size - 1) // group.size
        arrived, from_each = group.exchange(self._totals, np.diff(cuts))
        totals = np.empty(_WORD * len(ours), np.int64)
        for rank, counts in enumerate(np.split(arrived, from_each.cumsum()[:-1])):
            totals[(rank - _WORD * ours.start) % group.size :: group.size] = counts
        return totals


def _room_for(block: Block) -> int:
    """One more than the highest id. A negative id counts as a huge one."""
    return 1 + max(int(end.values.view(np.uint64).max()) for end in block[:2])
