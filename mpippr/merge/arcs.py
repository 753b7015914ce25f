"""A rank's share of the matrix A = (1 - alpha) * step probabilities, for one number a vertex."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mpippr._ext import products
from mpippr.cluster.group import Group
from mpippr.graph.ghosts import Ghosts
from mpippr.graph.model import Graph
from mpippr.scores.engine import Problem

T = TypeVar("T")

# The vectors of so many vertices stay in a core's cache, and yet NumPy works on them some twenty
# times as long as it holds the interpreter lock.
BLOCK_VERTICES = 1 << 15
# The loader scales the weights of a row that go beyond 1e200 or stay below 1e-200, but not its
# degree. No row with a degree between these is such a row.
_USUAL_DEGREES = 1e-150, 1e150


class Arcs:
    """Collective. Reads the graph's own arrays. No result depends on the ranges or the threads.

    A pull adds in an order that follows from a vertex's own arcs, and a push adds integers.
    """

    def __init__(self, problem: Problem, group: Group) -> None:
        self._graph = graph = problem.graph
        self.ownership, self.offsets = graph.ownership, graph.offsets
        self.alpha, self.group, self.threads = problem.definition.alpha, group, problem.threads
        self.local, self.count = self.ownership.local_vertices, len(graph.targets)
        self.ghosts = Ghosts(graph.targets, graph.ownership, group, self.threads)
        #: Whether the heads need an array of their own, since a filter reads the targets.
        self.keeps_targets = problem.rows.neighbors is not None and not self.ghosts.owns_all
        self.largest_degree = max(self.by_blocks(lambda block: self.degrees(block).max(initial=0)))

    def take_over_targets(self) -> None:
        """Write the heads over the graph's targets, if they differ. This comes before any pass."""
        graph = self._graph
        self.heads = np.empty_like(graph.targets) if self.keeps_targets else graph.targets
        if not self.ghosts.owns_all:
            self.ghosts.write_heads(graph.targets, self.heads, self.threads)
        self._total_weights = _total_weights(graph)
        weights = graph.weight_offsets, graph.weights, self._total_weights
        self.matrix = products.matrix_of(self.offsets, self.heads, *weights, 1 - self.alpha)

    def restored_graph(self) -> Graph:
        """The graph as it was loaded. Targets that were written over take new memory."""
        if self.ghosts.owns_all or self.keeps_targets:
            return self._graph
        return replace(self._graph, targets=self.ghosts.targets_of(self.heads))

    def degrees(self, block: slice) -> np.ndarray:
        """The number of arcs of each of a run of local vertices."""
        return np.diff(self.offsets[block.start : block.stop + 1])

    def by_blocks(self, function: Callable[[slice], T]) -> list[T]:
        """A function of each short run of the local vertices, on the threads. There is one or more.

        So work with NumPy is shared too, and its temporary arrays stay small.
        """
        starts = range(0, max(1, self.local), BLOCK_VERTICES)
        blocks = [slice(start, min(start + BLOCK_VERTICES, self.local)) for start in starts]
        return self.threads.map(function, blocks)

    def vector(self, function: Callable[[slice], Any], dtype: Any = np.float32) -> np.ndarray:
        """A whole vector whose local items are those that a function gives for each block."""
        made = np.zeros(self.ghosts.whole, dtype)

        def fill(block: slice) -> None:
            made[block] = function(block)

        self.by_blocks(fill)
        return made

    def over_arcs(self, kernel: Callable[..., T], *arguments: Any) -> list[T]:
        """Share a kernel of ext/merge/products.pyx that passes over all arcs."""
        return self.threads.share(kernel, self.matrix, *arguments, work=self.count + self.local)

    def pull(
        self, values: np.ndarray, sums: np.ndarray, total: np.ndarray | None = None
    ) -> tuple[float, float]:
        """Collective. sums = A @ values, for a whole vector. The sums are also added to `total`.

        Returns the least and the largest of this rank's.
        """
        self.ghosts.fill(values)
        least, largest = zip(*self.over_arcs(products.pull, values, sums, total), strict=True)
        return min(least), max(largest)

    def push(self, values: np.ndarray, room: np.ndarray) -> np.ndarray:
        """Collective. values @ A, in int64, with each product rounded down.

        `room` has a whole vector of zeros for each thread that may push, and has them again after.
        """
        kernels = [partial(products.push, sums=own) for own in room]
        self.threads.share_among(kernels, self.matrix, values, work=self.count + self.local)

        def take(block: slice) -> np.ndarray:
            sums = room[:, block].sum(axis=0)
            room[:, block] = 0
            return sums

        made, ghosts = self.vector(take, np.int64), slice(self.local, None)
        made[ghosts] = take(ghosts)
        self.ghosts.collect(made, np.add)
        return made

    def extremes(self, least: float, largest: float) -> tuple[float, float]:
        """Collective. The minimum and the maximum over all ranks, of numbers from 0 on."""
        bits = np.abs([least, largest], dtype=float).view(np.int64)  # which sort as the numbers do
        low, high = self.group.maxima(-bits[0], bits[1])
        least, largest = np.array([-low, high]).view(float).tolist()
        return least, largest


def _total_weights(graph: Graph) -> np.ndarray:
    """The sum of the weights that each row holds, if it holds any. Nearly always its degree."""
    degrees, (low, high) = graph.degrees, _USUAL_DEGREES
    if not len(graph.weights):
        return degrees
    is_extreme = (degrees > high) | (degrees < low) & (degrees > 0)
    if not is_extreme.any():
        return degrees
    sums, holding = degrees.copy(), np.flatnonzero(np.diff(graph.weight_offsets))
    sums[holding] = np.add.reduceat(graph.weights, graph.weight_offsets[holding])
    return np.where(is_extreme, sums, degrees)
