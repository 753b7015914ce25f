"""The stored rows in source order: each from a last merge or, if its bound is too wide, walked."""

from collections.abc import Iterator

import numpy as np

from mpippr._ext.halo import close_gaps
from mpippr._ext.merging import Finisher
from mpippr.cluster.group import Group
from mpippr.merge.arcs import Arcs
from mpippr.merge.refill import Refill
from mpippr.merge.rows import Rows
from mpippr.scores.engine import TICK, Engine, Problem, Sink
from mpippr.support.offsets import offsets_of
from mpippr.support.records import ROW, SCORE

_WAITING_SCORES = 1 << 18  # walked scores that may wait for the rows before them: 2 MiB
_Rows = tuple[np.ndarray, np.ndarray]  # and their scores
_NO_ROWS: _Rows = np.empty(0, ROW), np.empty(0, SCORE)


class LastMerge:
    """Collective. Merges the rows of some local vertices, a batch at a time."""

    def __init__(
        self,
        problem: Problem,
        arcs: Arcs,
        rows: Rows,
        vertices: np.ndarray,
        z: np.ndarray,
        refill: Refill,
    ) -> None:
        self._arcs, self._rows, self._vertices, self._z = arcs, rows, vertices, z
        taken = problem.definition.alpha - problem.definition.step_zero
        recipe = problem.rows, z, refill, taken, rows.shape.width
        self._finishers = [Finisher(merger, *recipe) for merger in rows.mergers]
        self._longest = min(problem.rows.top_k, rows.shape.targets)
        self._batches = rows.batches_of(vertices, self._longest)
        self._spaced = self._packed = np.empty(0, SCORE)

    @property
    def next_source(self) -> float:
        """The first that has no row yet, or infinity."""
        if self._batches.done == len(self._vertices):
            return np.inf
        return int(self._vertices[self._batches.done]) + self._arcs.ownership.first

    def make(self, below: float) -> _Rows:
        """Collective. Rows and scores of the next sources below a limit, valid until the next."""
        arcs, batches, width = self._arcs, self._batches, self._rows.shape.width
        pieces, first = batches.peek(below - arcs.ownership.first), batches.done
        self._rows.fetch(pieces)
        end = int(pieces[-1]["place"]) + 1 if len(pieces) else first
        vertices = self._vertices[first:end].astype(np.intp)
        # A sum has at most the entries of the neighbours' rows, the leaders and the source.
        degrees = arcs.offsets[1:][vertices] - arcs.offsets[vertices]
        starts = offsets_of(np.minimum((degrees + 1) * width + 1, self._longest))
        self._spaced = scores = _with_room(self._spaced, starts[-1])
        lengths = np.empty(len(vertices), np.int64)

        def finish(some: np.ndarray, work: int) -> None:
            kernels = [self._finishers[index].finish for index in self._rows.thread_order()]
            arcs.threads.share_among(
                kernels, some, first, starts, scores, lengths, work=work * width
            )

        batches.work_on(pieces, finish)
        count = batches.done - first
        offsets = offsets_of(lengths[:count])
        if offsets[-1] < starts[count]:
            self._packed = scores = _with_room(self._packed, offsets[-1])
            arcs.threads.share(close_gaps, self._spaced, starts, offsets, scores, work=offsets[-1])
        rows, vertices = np.empty(count, ROW), vertices[:count]
        rows["source"], rows["z"] = vertices + arcs.ownership.first, self._z[vertices]
        rows["end"] = offsets[1:]
        return rows, scores[: offsets[-1]]


def _with_room(buffer: np.ndarray, count: int) -> np.ndarray:
    """The buffer, or a larger one. New memory for each batch would have to be cleared first."""
    return buffer if len(buffer) > count else np.empty(count + count // 4 + 1, SCORE)


def in_order(
    merge: LastMerge, walks: Engine | None, to_walk: np.ndarray, sink: Sink, group: Group
) -> Iterator[None]:
    """Collective. Hand on the rows of both. Yields before each batch, or stretch of walking."""
    waiting = _NO_ROWS

    def wait(rows: np.ndarray, scores: np.ndarray) -> None:
        nonlocal waiting, to_walk
        waiting, to_walk = _interleaved(waiting, (rows, scores)), to_walk[len(rows) :]

    while True:
        left, held_up, crowded = group.maxima(
            len(to_walk) > 0 or merge.next_source < np.inf,
            _first(to_walk) < merge.next_source,
            len(waiting[1]) > _WAITING_SCORES,
        )
        if not left:
            break
        yield
        made = _NO_ROWS
        if walks and held_up and not crowded:
            walks.advance(TICK, wait)
        else:
            made = merge.make(below=_first(to_walk))
        ready, waiting = _split(*waiting, merge.next_source)
        rows, scores = _interleaved(made, ready) if len(ready[0]) else made
        if len(rows):
            sink(rows, scores)


def _first(sources: np.ndarray) -> float:
    return int(sources[0]) if len(sources) else np.inf


def _split(rows: np.ndarray, scores: np.ndarray, source: float) -> tuple[_Rows, _Rows]:
    """The rows before a source, and the others."""
    count = rows["source"].searchsorted(source)
    end, later = rows["end"][count - 1] if count else 0, rows[count:].copy()
    later["end"] -= end
    return (rows[:count], scores[:end]), (later, scores[end:])


def _interleaved(*parts: _Rows) -> _Rows:
    """A copy of all the rows, in source order."""
    rows, scores = map(np.concatenate, zip(*parts, strict=True))
    lengths = np.concatenate([np.diff(part["end"], prepend=0) for part, _ in parts])
    order = np.argsort(rows["source"], kind="stable")
    before, after = offsets_of(lengths)[order], offsets_of(lengths[order])
    rows = rows[order]
    rows["end"] = after[1:]
    return rows, scores[(before - after[:-1]).repeat(lengths[order]) + np.arange(len(scores))]
