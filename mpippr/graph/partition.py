"""Who owns which vertices."""

import numpy as np

#: Peak bytes while a rank's rows are built. Later stages need less of both.
ARC_BYTES, VERTEX_BYTES = 32, 96


def bin_shift(vertices: int, ranks: int) -> int:
    """Ranges are made of bins of 2**shift vertices: fine enough to balance, few enough to share."""
    return max(0, (vertices // max(1 << 18, 64 * ranks)).bit_length() - 1)


def balance(
    arcs: np.ndarray, near: int, vertices: int, ranks: int, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the ranks' vertex ranges, and the arcs of each, from the arcs in each bin.

    A rank works for the walks that it starts, which go by its vertices that are not dead ends,
    and for those that pass through, which go by its arcs. The more arcs are `near`, with both ends
    likely on one rank, the more walks stay where they start. If this would leave a rank with more
    than `room` bytes, memory alone is balanced.
    """
    shift = bin_shift(vertices, ranks)
    edges = np.minimum(np.arange(len(arcs) + 1) << shift, vertices)
    widths = np.diff(edges)
    starters = np.minimum(arcs, widths)
    total = max(1, arcs.sum())
    passing = 0.6 * (1 - near / total) ** 2
    work = passing * arcs / total + (1 - passing) * starters / max(1, starters.sum())
    work += 0.02 * widths / vertices
    memory = ARC_BYTES * arcs + VERTEX_BYTES * widths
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
