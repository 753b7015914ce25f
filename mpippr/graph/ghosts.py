"""Values of vertices that other ranks own, brought to the rank whose arcs lead to them."""

import numpy as np

from mpippr._ext.ghosts import index_targets, list_marked, mark_ghosts
from mpippr.cluster.group import Group, Transfer
from mpippr.cluster.threads import Threads
from mpippr.graph.ownership import Ownership
from mpippr.support.offsets import offsets_of

_RUN_ARCS = 1 << 20  # are looked up at once, since NumPy first widens their indexes to 8 bytes


class Ghosts:
    """Collective. A *ghost* is the target of a local arc that another rank owns, and so *lends*.

    A *whole* vector has an item for each local vertex, and then one for each ghost. An arc's *head*
    is the index of its target in such a vector.
    """

    def __init__(
        self, targets: np.ndarray, ownership: Ownership, group: Group, threads: Threads
    ) -> None:
        self.group, self.local, self._first = group, ownership.local_vertices, ownership.first
        #: Whether this rank owns all vertices, so that each head is the target itself.
        self.owns_all = self.local == ownership.vertices
        self._marks = np.zeros(0 if self.owns_all else ownership.vertices // 64 + 1, np.uint64)
        self._before = np.empty(len(self._marks), np.uint32)
        if not self.owns_all:
            ours = self._first, self.local
            threads.share(mark_ghosts, targets, *ours, self._marks, work=len(targets))
        self.vertices = list_marked(self._marks, self._before)
        self._counts = ownership.counts(self.vertices)
        self._lent, self._lent_counts = group.exchange(self.vertices, self._counts)
        self._lent -= np.uint32(self._first)
        self._lent_offsets = offsets_of(self._lent_counts)
        # For each rank, the index there of the first vertex that we lend it.
        self._first_indexes = group.alltoall(self.local + offsets_of(self._counts)[:-1])
        self.messages = self.message_bytes = 0

    @property
    def whole(self) -> int:
        """The length of a whole vector."""
        return self.local + len(self.vertices)

    @property
    def lent(self) -> int:
        """How many ghosts on other ranks stand for vertices of this one."""
        return len(self._lent)

    def write_heads(self, targets: np.ndarray, heads: np.ndarray, threads: Threads) -> None:
        """Give the arcs their heads, which may take the place of their targets."""
        numbering = self._first, self.local, self._marks, self._before
        threads.share(index_targets, targets, *numbering, heads, work=len(targets))

    def targets_of(self, heads: np.ndarray) -> np.ndarray:
        """The reverse of `write_heads`, as a new array."""
        ours = np.arange(self._first, self._first + self.local, dtype=np.uint32)
        vertices, targets = np.append(ours, self.vertices), np.empty_like(heads)
        for start in range(0, len(heads), _RUN_ARCS):
            targets[start : start + _RUN_ARCS] = vertices[heads[start : start + _RUN_ARCS]]
        return targets

    def fill(self, whole: np.ndarray) -> None:
        """Collective. Fetch the ghosts' part of a whole vector."""
        if self.group.size > 1:
            self.send(whole.take(self._lent), self._lent_counts, whole[self.local :], self._counts)

    def collect(self, whole: np.ndarray, combine: np.ufunc) -> None:
        """Collective. Combine each local item of a whole vector with those of its ghosts."""
        if self.group.size > 1:
            arrived = np.empty(self.lent, whole.dtype)
            self.send(whole[self.local :], self._counts, arrived, self._lent_counts)
            combine.at(whole, self._lent, arrived)

    def ghosts_of(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ghosts that stand for these local vertices, in the order of the other ranks.

        Returns the vertex of each, its index on its rank, and how many there are on each rank.
        """
        is_given = np.zeros(self.local, bool)
        is_given[vertices] = True
        places = np.flatnonzero(is_given.take(self._lent))
        counts = np.diff(places.searchsorted(self._lent_offsets))
        shifts = self._first_indexes - self._lent_offsets[:-1]
        return self._lent[places], places + shifts.repeat(counts), counts

    def exchange(self, items: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Collective. Like `Group.exchange`, counted as traffic."""
        self._count(counts, items.itemsize)
        return self.group.exchange(items, counts)

    def send(
        self, items: np.ndarray, counts: np.ndarray, receive: np.ndarray, arriving: np.ndarray
    ) -> None:
        """Collective. One `Alltoallv` of runs that lie end to end, counted as traffic."""
        self._count(counts, items.itemsize)
        self.group.transfer(Transfer(items, offsets_of(counts)[:-1], counts, receive, arriving))

    def _count(self, counts: np.ndarray, item_bytes: int) -> None:
        self.messages += int(np.count_nonzero(counts))
        self.message_bytes += int(counts.sum()) * item_bytes
