"""Building big moves, with arcs that are fetched from their owners in bounded rounds."""

import numpy as np

from mpippr._ext.bigmoves import Moves, small_rows
from mpippr.cluster.group import Group
from mpippr.graph.model import Graph
from mpippr.support.offsets import offsets_of, run_sums
from mpippr.support.records import ARC

# A move fetches less than limit**2 / 2 arcs. This is twice the most for a batch on all ranks,
# which one rank may have to send.
_FETCH_ARCS = 1 << 22
_LEAST_FETCH_ARCS = 1 << 16  # and on each


def build_moves(
    graph: Graph,
    small: np.ndarray,
    alpha: float,
    limit: int,
    nodes: np.ndarray,
    slots: np.ndarray,
    group: Group,
) -> int:
    """Collective. Store the moves of the `small` local vertices from slot 1 on. Returns the end."""
    used, most = 1, group.maximum(len(small))
    if not most:
        return used
    batch = max(1, max(_FETCH_ARCS // group.size, _LEAST_FETCH_ARCS) // limit**2)
    first, owners = graph.ownership.first, graph.ownership.table()
    moves = Moves(min(batch, most), alpha, limit)
    for start in range(0, most, batch):
        moves.begin(small[start : start + batch] + np.uint32(first))
        while group.any(len((wanted := moves.wanted(owners))[0])):
            moves.expand(*_fetch(*wanted, graph, limit // 2, group))
        used = moves.store(first, nodes, slots, used)
    return used


def _fetch(
    vertices: np.ndarray, counts: np.ndarray, graph: Graph, longest: int, group: Group
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The lengths and arcs of the rows of vertices, of which each rank owns so many."""
    asked, counts = group.exchange(vertices, counts)
    asked -= np.uint32(graph.ownership.first)
    lengths, arcs = small_rows(
        asked, graph.offsets, graph.targets, graph.arc_weights(), longest, ARC
    )
    sizes = run_sums(lengths, offsets_of(counts))
    return group.exchange(lengths, counts)[0], group.exchange(arcs, sizes)[0]
