"""Building big moves, with the arcs of other ranks fetched from their owners in bounded rounds."""

import numpy as np

from mpippr._ext.bigmoves import Moves
from mpippr.cluster.group import Group
from mpippr.scores.engine import Problem
from mpippr.support.offsets import offsets_of, run_sums
from mpippr.support.progress import show_progress

# A batch has so many outcomes for each thread. They take 4 MB, and a few milliseconds to grow.
_BATCH_OUTCOMES = 1 << 16
_OUTCOME_BYTES = 64  # for its entry, its cells in the hash table, and a request
# A move fetches less than limit**2 / 2 arcs. This is twice the most for a batch on all ranks,
# which one rank may have to send.
_FETCH_ARCS = 1 << 22
_LEAST_FETCH_ARCS = 1 << 16  # and on each


def batch_bytes(moves: int, limit: int, threads: int) -> int:
    """The memory in which so many moves are grown."""
    return _OUTCOME_BYTES * min(moves * limit, _BATCH_OUTCOMES * threads)


def build_moves(
    problem: Problem,
    small: np.ndarray,
    limit: int,
    nodes: np.ndarray,
    words: np.ndarray,
    used: np.ndarray,
    group: Group,
) -> None:
    """Collective. Store the moves of the `small` local vertices, and advance `used[0]`."""
    graph, threads = problem.graph, problem.threads
    most, weighted = group.maxima(len(small), len(graph.weights) > 0)
    if not most:
        return
    batch = group.maximum(_BATCH_OUTCOMES * threads.count // limit)
    if group.size > 1:
        batch = min(batch, max(1, max(_FETCH_ARCS // group.size, _LEAST_FETCH_ARCS) // limit**2))
    moves = Moves(graph, min(batch, most), problem.definition.alpha, limit)
    owners = graph.ownership.table()
    for start in range(0, most, batch):
        show_progress("building big moves", start / most)
        roots = small[start : start + batch]
        moves.begin(roots)
        work = limit * len(roots)
        while group.any(sum(threads.share(moves.grow, nodes, words, used, work=work))):
            _fetch(moves, *moves.wanted(owners), bool(weighted), group)


def _fetch(
    moves: Moves, vertices: np.ndarray, counts: np.ndarray, weighted: bool, group: Group
) -> None:
    """Collective. Supply the rows of some vertices, of which each rank owns so many."""
    asked, counts = group.exchange(vertices, counts)
    degrees, targets, weights = moves.small_rows(asked)
    sizes = run_sums(degrees, offsets_of(counts))
    moves.supply(
        group.exchange(degrees, counts)[0],
        group.exchange(targets, sizes)[0],
        group.exchange(weights, sizes)[0] if weighted else None,
    )
