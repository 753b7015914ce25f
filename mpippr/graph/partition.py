"""Who owns which vertices."""

from collections.abc import Iterable

import numpy as np

from mpippr.cluster.group import Group

#: Peak bytes while a rank's rows are built. Later stages need less of both.
ARC_BYTES, VERTEX_BYTES = 32, 96

_SAMPLE_ARCS = 1 << 18  # on each rank
_STEPS = 4
_STEP_SHARE = 0.75  # of the time, against tallying


def bin_shift(vertices: int, ranks: int) -> int:
    """Ranges are made of bins of 2**shift vertices: fine enough to balance, few enough to share."""
    return max(0, (vertices // max(1 << 16, 64 * ranks)).bit_length() - 1)


def estimate_work(
    blocks: Iterable[np.ndarray], arcs: np.ndarray, vertices: int, group: Group
) -> np.ndarray:
    """Collective. Each bin's share of the work, from this rank's edges and all arcs in each bin.

    A rank tallies for its vertices that are not dead ends, and steps for the walks that reach it.
    Where those go is found by a few steps of PageRank between bins, over a sample of the arcs.
    """
    if group.size == 1:
        return np.ones(len(arcs))
    shift = bin_shift(vertices, group.size)
    stride = int(arcs.sum()) // (_SAMPLE_ARCS * group.size) + 1
    edges = np.concatenate([block[::stride] for block in blocks])
    forth, back = edges[edges["weight"] != 0], edges[edges["weight"] < 0]
    tails = np.concatenate([forth["source"], back["target"]]).astype(np.intp) >> shift
    heads = np.concatenate([forth["target"], back["source"]]).astype(np.intp) >> shift
    starts = np.minimum(arcs, 1 << shift) + 0.02
    starts /= starts.sum()
    walking, steps, chance = starts, starts.copy(), 0.85 * stride / np.maximum(arcs[tails], 1)
    for _ in range(_STEPS):
        moved = group.sum(np.bincount(heads, walking[tails] * chance, len(arcs)).astype(float))
        walking = moved + starts * max(0, 0.85 * walking.sum() - moved.sum())  # from dead ends
        steps += walking
    steps += walking * (0.85 / 0.15)
    return _STEP_SHARE * steps / steps.sum() + (1 - _STEP_SHARE) * starts


def balance(
    arcs: np.ndarray, work: np.ndarray, vertices: int, ranks: int, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the ranks' vertex ranges, and the arcs of each, from the figures of each bin.

    Work is balanced, unless that leaves a rank with more than `room` bytes. Then memory is.
    """
    edges = np.minimum(np.arange(len(arcs) + 1) << bin_shift(vertices, ranks), vertices)
    memory = ARC_BYTES * arcs + VERTEX_BYTES * np.diff(edges)
    for cost in (work, memory):
        middles = cost.cumsum() - cost / 2
        cuts = np.append(middles.searchsorted(np.arange(ranks) * (cost.sum() / ranks)), len(arcs))
        if _sums(memory, cuts).max() <= room:
            break
    return edges[cuts], _sums(arcs, cuts)


def _sums(values: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    return np.diff(np.append(0, values.cumsum())[cuts])


def owner_table(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The `Owners` of ext/core.pxd."""
    vertices, ranks = int(bounds[-1]), len(bounds) - 1
    shift = (vertices // (512 * min(ranks, 8) + 16 * ranks)).bit_length()
    guess = bounds[1:].searchsorted(np.arange(0, vertices, 1 << shift), "right")
    return guess.astype(np.uint32), bounds[1:].astype(np.uint32), shift
