"""A seeded sample of a run's sources, by which its rankings are judged."""

from typing import NamedTuple

import numpy as np

from mpippr._ext.labels import hash_integers
from mpippr.accuracy.ranking import mean_quality
from mpippr.accuracy.references import Reference
from mpippr.cluster.group import Group
from mpippr.scores.engine import Problem

# Sources are drawn from so many vertices at a time, whose hashes fit in the cache.
_SLICE = 1 << 16


class Checked(NamedTuple):
    """The means over the sources that have any target to find."""

    sources: int
    k: int
    precision: float
    ndcg: float


def draw_sources(
    problem: Problem, count: int, seed: int, from_end: bool, group: Group
) -> np.ndarray:
    """Collective. The first or the last few of the sources with arcs, in an order set by the seed.

    The two ends have no source in common unless there are too few. The result ascends.
    """
    graph = problem.graph

    def first_few(vertices: np.ndarray) -> np.ndarray:
        if len(vertices) <= count:
            return vertices
        salt = hash_integers(np.array([seed], np.uint64).view(np.int64))
        order = hash_integers((vertices.astype(np.uint64) + salt).view(np.int64))
        return vertices[np.argpartition(~order if from_end else order, count)[:count]]

    def first_of_slice(start: int) -> np.ndarray:
        has_arcs = np.diff(graph.offsets[start : start + _SLICE + 1]) > 0
        local = np.flatnonzero(problem.chosen[start : start + _SLICE] & has_arcs) + start
        return first_few(local + graph.ownership.first)

    starts = range(0, max(graph.ownership.local_vertices, 1), _SLICE)
    ours = first_few(np.concatenate(problem.threads.map(first_of_slice, starts)))
    return np.sort(first_few(np.concatenate(group.allgather(ours))))


class RowSample:
    """Picks the rows of some sources out of those that an engine makes, and judges them."""

    def __init__(self, sources: np.ndarray, references: list[Reference], group: Group) -> None:
        """All ranks give the same ascending sources, and rank 0 their references."""
        self.sources, self._references, self._group = sources, references, group
        self._depth = group.maximum(max((reference.k for reference in references), default=0))
        self._targets: dict[int, np.ndarray] = {}

    @property
    def nbytes(self) -> int:
        """The memory that this rank's references take."""
        return sum(reference.best.nbytes for reference in self._references)

    def take(self, rows: np.ndarray, scores: np.ndarray) -> None:
        """A `Sink`, for any rank's rows."""
        if not len(rows):
            return
        low, high = self.sources.searchsorted([rows[0]["source"], int(rows[-1]["source"]) + 1])
        if low == high:
            return
        for place in np.flatnonzero(np.isin(rows["source"], self.sources[low:high])).tolist():
            start = rows[place - 1]["end"] if place else 0
            row = scores[start : rows[place]["end"]]
            self._targets[int(rows[place]["source"])] = row["target"][: self._depth + 1].copy()

    def judge(self) -> Checked | None:
        """Collective. Judge and forget the rows, which must all have been taken."""
        found: dict[int, np.ndarray] = {}
        for part in self._group.gather(self._targets):
            found |= part
        self._targets = {}
        qualities = [reference.judge(found[reference.source]) for reference in self._references]
        judged = sum(quality is not None for quality in qualities)
        mean = mean_quality(qualities)
        checked = mean and Checked(judged, self._depth, mean.precision, min(mean.ndcg, 1.0))
        return self._group.bcast(checked)
