"""A rank's share of the matrix A = (1 - alpha) * step probabilities, for one number a vertex."""

from functools import partial

import numpy as np

from mpippr._ext import products
from mpippr._ext.ghosts import share_out
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.ghosts import Ghosts
from mpippr.graph.model import Graph

PUSHING_THREADS = 4  # at most, since each has sums of its own for all heads


class Arcs:
    """Collective. No result depends on the ranges or the threads.

    A pull adds in an order that follows from a vertex's own arcs, and a push adds integers.
    """

    def __init__(self, graph: Graph, alpha: float, group: Group, threads: Threads) -> None:
        self.ownership, self.offsets, self.alpha = graph.ownership, graph.offsets, alpha
        self.group, self.threads = group, threads
        self.local = self.ownership.local_vertices
        self.ghosts = Ghosts(graph.targets, graph.ownership, group)
        self.heads = self.ghosts.heads
        self.shares = np.empty(len(self.heads), np.float32)
        threads.share(
            share_out,
            self.offsets,
            graph.arc_weights(),
            1 - alpha,
            self.shares,
            work=len(self.heads),
        )
        #: The number of arcs of each local vertex.
        self.degrees = np.diff(self.offsets)
        #: The local vertices that have any.
        self.live = np.flatnonzero(self.degrees).astype(np.uint32)

    def pull(self, values: np.ndarray) -> np.ndarray:
        """Collective. A @ values, in float64."""
        sums = np.zeros(self.local)
        sums[self.live] = self.pull_at(values, self.live)
        return sums

    def pull_at(self, values: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """Collective. A @ values, at some local vertices."""
        sums, whole = np.empty(len(vertices)), self.ghosts.extended(values)
        self.threads.share(products.pull, self, whole, vertices, sums, work=self.work_at(vertices))
        return sums

    def work_at(self, vertices: np.ndarray) -> int:
        """About how many arcs so many of the vertices with arcs have."""
        return len(self.heads) * len(vertices) // max(1, len(self.live))

    def push(self, values: np.ndarray) -> np.ndarray:
        """Collective. values @ A, in int64, with each product rounded down."""
        sums = np.zeros((min(self.threads.count, PUSHING_THREADS), self.ghosts.whole), np.int64)
        kernels = [partial(products.push, sums=own) for own in sums]
        self.threads.share_among(kernels, self, values, work=len(self.heads))
        return self.ghosts.added_to_owners(sums.sum(axis=0))

    def largest(self, value: float) -> float:
        """Collective. The maximum over all ranks of a number that is not negative."""
        bits = np.float64(abs(value)).view(np.int64)  # which sort as the numbers do
        return float(np.int64(self.group.maximum(int(bits))).view(np.float64))
