"""Dividing a rank's merges into batches, between which the ranks fetch rows from each other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpippr._ext import halo
from mpippr.merge.arcs import Arcs
from mpippr.merge.plan import ROW_ARCS, Shape

#: The twin of the record in ext/merge/spans.pxd.
PIECE = np.dtype(
    [("first_arc", "i8"), ("vertex", "u4"), ("place", "u4"), ("slot", "u4"), ("arcs", "u2")]
    + [(name, "u1") for name in ("strand", "strands", "is_first", "is_last")],
    align=True,
)

# So much of a batch must be merged before the next fetch. The rest, a third of that, is the lead
# that a rank can gain, which covers the usual difference between two ranks' batches.
_DUE_SHARE = 3 / 4
# Between two slices of a batch, a rank that is ahead looks whether the others have come. So it
# keeps them waiting for 1/64 of a batch at most.
_SLICES = 64


class Cursor(NamedTuple):
    """The first piece that is not merged."""

    place: int  # of its vertex
    arcs: int  # of that vertex, before it
    slot: int  # for that vertex's strands


class Batches:
    """Collective. The arcs of some local vertices, in equally many batches on every rank.

    Batches overlap. A rank that would wait for the others merges on into its next batch, and so
    has a lead to lose when it is the slower one. Work is counted in arcs.
    """

    def __init__(
        self, arcs: Arcs, vertices: np.ndarray, shape: Shape, batch_work: int, slots: int
    ) -> None:
        self._arcs, self._vertices, self._shape, self._slots = arcs, vertices, shape, slots
        counted = arcs.offsets, vertices, shape.piece_arcs, ROW_ARCS
        work = sum(arcs.threads.share(halo.count_work, *counted, work=len(vertices)))
        due_share = _DUE_SHARE if arcs.group.size > 1 else 1
        self.count = arcs.group.maximum(-(-work // max(1, int(due_share * batch_work))))
        self._step = -(-work // max(1, self.count))
        self._slice = self._step * arcs.threads.count // _SLICES + 1
        self._listed_work = int(self._step / due_share)
        self._pieces = np.empty(self._listed_work // ROW_ARCS + 2, PIECE)
        self._work = np.empty(len(self._pieces), np.int64)  # before each listed piece
        self._cursor, self._owed = Cursor(0, 0, 0), 0

    @property
    def done(self) -> int:
        """How many of the vertices are merged."""
        return self._cursor.place

    def peek(self, below: float = np.inf) -> np.ndarray:
        """The pieces of the next batch, as far as their vertices are below a limit."""
        count = halo.list_pieces(
            self._arcs.offsets,
            self._vertices,
            self._cursor,
            self._shape,
            ROW_ARCS,
            self._listed_work,
            self._slots,
            self._pieces,
            self._work,
        )
        pieces = self._pieces[:count]
        return pieces if below == np.inf else pieces[: pieces["vertex"].searchsorted(below)]

    def work_on(self, pieces: np.ndarray, merge: Callable[[np.ndarray, int], None]) -> None:
        """Collective. Merge the pieces that are due, and more of them until all ranks have.

        `merge` gets some of the pieces, and their work.
        """
        before, merged = self._work[: len(pieces) + 1], 0

        def go_on(work: int = self._slice) -> bool:
            nonlocal merged
            end = int(before[:-1].searchsorted(before[merged] + work))
            if merged < end:
                merge(pieces[merged:end], int(before[end] - before[merged]))
                merged = end
            return merged < len(pieces)

        self._owed = min(self._owed + self._step, int(before[-1]))
        go_on(self._owed)
        self._arcs.group.work_until_barrier(go_on)
        self._owed -= int(before[merged])
        first_arc, vertex, place, slot = self._pieces[merged].item()[:4]
        self._cursor = Cursor(place, max(0, first_arc - int(self._arcs.offsets[vertex])), slot)
