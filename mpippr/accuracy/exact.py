"""Exact scores by power iteration in SciPy. Nothing here is shared with the walks."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from mpippr.graph.model import Graph

TOLERANCE = 1e-9  # the most mass that a row of scores may lack
_BLOCK_VALUES = 1 << 24


def transitions(graph: Graph) -> scipy.sparse.csr_matrix:
    """The chance of each step, for a graph that is whole on one rank."""
    lengths = np.diff(graph.offsets)
    shape = graph.vertices, graph.vertices
    matrix = scipy.sparse.csr_matrix((graph.weights.copy(), graph.targets, graph.offsets), shape)
    matrix.data /= np.asarray(matrix.sum(axis=1)).ravel().repeat(lengths)
    return matrix


def solve(
    steps: scipy.sparse.csr_matrix, sources: np.ndarray, alpha: float, min_steps: int = 0
) -> Iterator[np.ndarray]:
    """The dense row of each source.

    x = sum over k of (1 - alpha)^k e P^k counts the visits until a walk stops or meets a dead end.
    A dead end starts the walk afresh, which only scales x, so the scores are x / sum(x).
    """
    onward = ((1 - alpha) * steps.T).tocsr()
    width = max(1, min(32, _BLOCK_VALUES // steps.shape[0]))
    for start in range(0, len(sources), width):
        block = sources[start : start + width]
        front = np.zeros((steps.shape[0], len(block)))
        front[block, np.arange(len(block))] = 1
        visits = front.copy()
        for _ in range(math.ceil(math.log(TOLERANCE) / math.log1p(-alpha))):
            front = onward @ front
            visits += front
        for source, column in zip(block, visits.T, strict=True):
            row = column / column.sum()
            if min_steps:
                row[source] = max(row[source] - alpha, 0)
                row /= 1 - alpha
            yield row
