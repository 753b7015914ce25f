"""The stored rows in source order: each from a last merge or, if its bound is too wide, walked."""

from collections.abc import Callable, Iterator

import numpy as np

from mpippr._ext.halo import close_gaps
from mpippr._ext.merging import Finisher
from mpippr.cluster.group import Group
from mpippr.merge.arcs import Arcs
from mpippr.merge.refill import Refill
from mpippr.merge.rows import Rows
from mpippr.merge.totals import Totals
from mpippr.scores.engine import TICK, Engine, Problem, Sink
from mpippr.support.offsets import offsets_of
from mpippr.support.records import ROW, SCORE

#: The twin of the record in ext/merge/finishing.pxi.
RECIPE = np.dtype(
    [("own", "f4"), ("lack", "f4"), ("scale", "f4"), ("floor", "f4"), ("reaches_leaders", "u4")]
)


def recipes_for(
    problem: Problem, totals: Totals, dropped: np.ndarray, width: int, refill: Refill
) -> np.ndarray:
    """How the sum of each local vertex becomes its scores."""
    alpha, z = problem.definition.alpha, totals.z
    # Min-steps 1 takes out step 0, and scales up what is left.
    taken = alpha - problem.definition.step_zero
    recipes = np.empty(len(z), RECIPE)
    recipes["own"] = (alpha - taken * z) * totals.is_target
    recipes["lack"] = refill.lack * z
    recipes["scale"] = 1 / (z * (1 - taken))
    recipes["floor"] = dropped * min(1, width / problem.rows.top_k)
    recipes["reaches_leaders"] = refill.reaches_leaders & (recipes["lack"] > 0)
    return recipes


class LastMerge:
    """Collective. Merges the rows of some local vertices, a batch at a time."""

    def __init__(
        self,
        problem: Problem,
        arcs: Arcs,
        rows: Rows,
        vertices: np.ndarray,
        z: np.ndarray,
        recipes: np.ndarray,
        refill: Refill,
    ) -> None:
        self._arcs, self._rows, self._vertices = arcs, rows, vertices
        self._z, self._recipes = z, recipes
        self._finishers = [Finisher(merger, problem.rows, refill) for merger in rows.mergers]
        self._longest = min(problem.rows.top_k, rows.shape.targets)
        self._batches = rows.batches_of(vertices, self._longest)
        self._buffers = [np.empty(0, SCORE)] * 2

    @property
    def next_source(self) -> float:
        """The first that has no row yet, or infinity."""
        if self._batches.done == len(self._vertices):
            return np.inf
        return int(self._vertices[self._batches.done]) + self._arcs.ownership.first

    def make(self, below: float, meanwhile: Callable[[], None]) -> tuple[np.ndarray, np.ndarray]:
        """Collective. Rows and scores of the next sources below a limit.

        The main thread may call `meanwhile`, while the other threads merge. The scores are valid
        until the next call has ended.
        """
        arcs, batches, width = self._arcs, self._batches, self._rows.shape.width
        pieces, first = batches.peek(below - arcs.ownership.first), batches.done
        self._rows.fetch(pieces)
        vertices = self._vertices[first : pieces[-1]["place"] + 1 if len(pieces) else first]
        # A sum has at most the entries of the neighbours' rows, the leaders and the source.
        starts = offsets_of(np.minimum((arcs.degrees[vertices] + 1) * width + 1, self._longest))
        scores, lengths = self._next_buffer(starts[-1] + 1), np.empty(len(vertices), np.int64)

        def finish(some: np.ndarray, work: int) -> None:
            kernels = [self._finishers[index].finish for index in self._rows.thread_order()]
            arguments = some, self._recipes, first, starts, scores, lengths
            arcs.threads.share_among(kernels, *arguments, work=work * width, meanwhile=meanwhile)

        batches.work_on(pieces, finish)
        count = batches.done - first
        close_gaps(scores, starts, lengths[:count])
        rows, vertices = np.empty(count, ROW), vertices[:count]
        rows["source"], rows["z"] = vertices + np.uint32(arcs.ownership.first), self._z[vertices]
        rows["end"] = lengths[:count].cumsum()
        return rows, scores[: lengths[:count].sum()]

    def _next_buffer(self, count: int) -> np.ndarray:
        """The two buffers take turns. New memory for each batch would have to be cleared first."""
        self._buffers.reverse()
        if len(self._buffers[0]) < count:
            self._buffers[0] = np.empty(count + count // 4, SCORE)
        return self._buffers[0]


_WAITING_SCORES = 1 << 18  # walked scores that may wait for the rows before them
_Rows = tuple[np.ndarray, np.ndarray]  # and their scores
_NO_ROWS: _Rows = np.empty(0, ROW), np.empty(0, SCORE)


def in_order(
    merge: LastMerge, walks: Engine | None, to_walk: np.ndarray, sink: Sink, group: Group
) -> Iterator[None]:
    """Collective. Hand on the rows of both. Yields before each batch, or stretch of walking.

    The rows of a batch are handed on during the next, so that writing holds up one thread only.
    """
    waiting = finished = _NO_ROWS

    def wait(rows: np.ndarray, scores: np.ndarray) -> None:
        nonlocal waiting, to_walk
        waiting, to_walk = _interleaved(waiting, (rows, scores)), to_walk[len(rows) :]

    def hand_on() -> None:
        nonlocal finished
        (rows, scores), finished = finished, _NO_ROWS
        if len(rows):
            sink(rows, scores)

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
            made = merge.make(below=_first(to_walk), meanwhile=hand_on)
        hand_on()
        ready, waiting = _split(*waiting, merge.next_source)
        finished = _interleaved(made, ready) if len(ready[0]) else made
    hand_on()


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
