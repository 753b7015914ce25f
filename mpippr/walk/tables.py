"""A rank's alias trees and big moves. ext/walk/tables.h has their layout."""

from typing import NamedTuple

import numpy as np

from mpippr._ext.alias import Trees
from mpippr._ext.bigmoves import Moves, small_vertices
from mpippr.cluster.budget import WORK_BYTES
from mpippr.cluster.group import Group
from mpippr.graph.ownership import Ownership
from mpippr.scores.engine import Problem
from mpippr.scores.filters import RowFilter
from mpippr.support.arrays import give_back
from mpippr.support.errors import ResourceError
from mpippr.support.offsets import offsets_of, run_sums
from mpippr.support.progress import show_progress
from mpippr.walk.settings import WalkSettings

# The bits of a node, as in ext/walk/tables.h.
BIG_MOVE, START_SHIFT, DEAD_END = np.uint64(1 << 24), np.uint64(27), np.uint64(1)
HOME = 2**31 - 1
WORD_BYTES, SLOT_WORDS, NODE_BYTES = 4, 3, 8
MAX_WORDS = 1 << 37  # A node has so many bits for a table's first word.

#: Trees are built in pieces of so many arcs for each thread, which takes a few milliseconds. That
#: repays waking the thread, and no more than a piece is held both as arcs and as slots.
PIECE_ARCS = 1 << 19
# Where more than this share of the arcs hold weights, the others move out of the graph's targets,
# so that these can be given back. Below it, the copying would save half a byte an arc at most.
_MANY_WEIGHTS = 1 / 8

# Big moves grow in batches of so many outcomes a thread, which take 4 MB and a few milliseconds.
_BATCH_OUTCOMES = 1 << 16
_OUTCOME_BYTES = 64  # for its entry, its cells in the hash table, and a request
# A move fetches less than limit**2 / 2 arcs. This is twice the most for a batch on all ranks,
# which one rank may have to send.
_FETCH_ARCS = 1 << 22
_LEAST_FETCH_ARCS = 1 << 16  # on each rank, so that collectives stay few on many ranks


class Tables(NamedTuple):
    """The tables that a rank holds: those of a range of vertices, and copies.

    `nodes` names the root table of each vertex from `first` on, and then that of the copy in each
    cell of `copied`.
    """

    first: int
    nodes: np.ndarray
    words: np.ndarray  # Those past `used` are room for copies, and take no memory until then.
    used: int
    targets: np.ndarray  # the graph's, if rows without weights are drawn from in place
    copied: np.ndarray = np.empty(0, np.uint32)  # a vertex, or HOME, in each cell
    multiplier: int = 0  # of the hash that finds a vertex's cell

    @property
    def nbytes(self) -> int:
        """The memory that they take, apart from the graph's targets."""
        return self.nodes.nbytes + WORD_BYTES * self.used + self.copied.nbytes


class LocalGraph(NamedTuple):
    """What a rank keeps of the graph while it walks. The sources lie in its range."""

    ownership: Ownership
    tables: Tables
    rows: RowFilter
    sources: np.ndarray  # uint32, ascending

    @property
    def walked(self) -> np.ndarray:
        """Which sources are no dead ends. The row of a dead end is known without walking."""
        return (self.tables.nodes != DEAD_END)[self.sources - np.uint32(self.tables.first)]


class TableBuilder:
    """Collective. A big move for each small vertex that gains from one, and trees for the rest.

    The constructor builds the moves, and measures the trees or refuses. It leaves the graph as it
    is. If the builder `owns_graph`, then `finish` uses up the graph's arcs as it builds the trees.
    Up to `spare` bytes of room are left for copies of other ranks' tables.
    """

    def __init__(
        self, problem: Problem, settings: WalkSettings, group: Group, owns_graph: bool, spare: int
    ) -> None:
        graph, threads, limit = problem.graph, problem.threads, settings.big_move_size
        self._group, self._threads, self._offsets = group, threads, graph.offsets
        # The arrays that the trees replace, each with the offsets of its rows.
        self._replaced = []
        if owns_graph and len(graph.weights):
            self._replaced.append((graph.weights, graph.weight_offsets))
        owns_targets = owns_graph and problem.rows.neighbors is None
        in_place = not owns_targets or len(graph.weights) <= _MANY_WEIGHTS * len(graph.targets)
        if not in_place:
            self._replaced.append((graph.targets, graph.offsets))
        targets = graph.targets if in_place else np.empty(0, np.uint32)

        nodes = np.zeros(graph.ownership.local_vertices, np.uint64)
        self._trees = Trees(graph, settings.alias_fanout, in_place, nodes)
        tree_words, staying, self._widest = self._measure(len(nodes))
        small = small_vertices(graph.offsets, limit)
        most_words = SLOT_WORDS + SLOT_WORDS * limit * len(small) + tree_words
        # The budget has room for work, of which the fetched rows may take the other half.
        batch = max(0, _batch_bytes(len(small), limit, threads.count) - WORK_BYTES // 2)
        self._require_memory(problem, nodes.nbytes + small.nbytes + batch, most_words, tree_words)

        # A table may come twice: as one of the most visited, and in a wider range.
        others = 2 * (int(group.sum(most_words + staying)) - most_words - staying) + 2 * group.size
        size = most_words + min(others, min(spare, problem.budget.limit) // WORD_BYTES)
        if group.maximum(size + len(targets)) > MAX_WORDS:
            raise ResourceError(
                f"{graph.summary['name']}: a rank's tables would pass "
                f"{WORD_BYTES * MAX_WORDS >> 30} GiB, the most that it can hold. Use more ranks."
            )
        words, self._used = _allocate_words(size)
        self._tables = Tables(graph.ownership.first, nodes, words, 0, targets)
        #: The bytes of a copy of all this rank's tables, if there were no big moves.
        self.plain_bytes = nodes.nbytes + WORD_BYTES * (tree_words + staying)

        _build_moves(problem, small, limit, nodes, words, self._used, group)
        if len(small):
            tree_words, staying, _ = self._measure(len(nodes))
        own_bytes = nodes.nbytes + WORD_BYTES * (int(self._used[0]) + tree_words)
        #: The bytes of a copy of all this rank's tables.
        self.copy_bytes = own_bytes + WORD_BYTES * staying
        #: The memory that the tables will take, with the targets if nothing else keeps those.
        self.nbytes = own_bytes + (targets.nbytes if owns_targets else 0)

    def finish(self) -> Tables:
        """Collective. Build the trees, a piece at a time."""
        offsets, words, threads = self._offsets, self._tables.words, self._threads
        arcs, vertices = int(offsets[-1] - offsets[0]), len(offsets) - 1
        pieces = self._group.maximum(arcs // (PIECE_ARCS * threads.count) + 1)
        cuts = offsets.searchsorted(offsets[0] + arcs * np.arange(pieces) // pieces).tolist()
        for piece, (first, end) in enumerate(zip(cuts, [*cuts[1:], vertices], strict=True)):
            self._group.barrier()  # Here a run can be stopped.
            show_progress("building alias trees", piece / pieces)
            work = int(offsets[end] - offsets[first]) + end - first
            threads.share(self._trees.build, first, end, self._widest, words, self._used, work=work)
            for array, starts in self._replaced:
                give_back(array[: starts[end]])
        return self._tables._replace(used=int(self._used[0]))

    def _measure(self, vertices: int) -> tuple[int, int, int]:
        parts = self._threads.share(self._trees.measure, work=vertices)
        words, staying, widest = zip(*parts, strict=True)
        return sum(words), sum(staying), max(widest)

    def _require_memory(self, problem: Problem, arrays: int, words: int, tree_words: int) -> None:
        """Collective. Refuse unless the graph fits beside some arrays and the growing tables."""
        replaced = sum(array.nbytes for array, _ in self._replaced)
        piece = WORD_BYTES * SLOT_WORDS * PIECE_ARCS * problem.threads.count
        saved = max(0, min(replaced, WORD_BYTES * tree_words) - piece)
        held = problem.graph.nbytes + problem.sources.nbytes + problem.chosen.nbytes + arrays
        purpose = f"{problem.graph.summary['name']}: building the alias tables"
        problem.budget.require(self._group, held + WORD_BYTES * words - saved, purpose)


def _allocate_words(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The words, which begin with the slot of the dead ends, and a counter of those in use."""
    words = np.empty(size, np.uint32)
    words[:SLOT_WORDS] = 0, HOME, HOME
    return words, np.array([SLOT_WORDS], np.int64)


def _batch_bytes(moves: int, limit: int, threads: int) -> int:
    """The memory in which so many moves are grown."""
    return _OUTCOME_BYTES * min(moves * limit, _BATCH_OUTCOMES * threads)


def _build_moves(
    problem: Problem,
    small: np.ndarray,
    limit: int,
    nodes: np.ndarray,
    words: np.ndarray,
    used: np.ndarray,
    group: Group,
) -> None:
    """Collective. Store the moves of the `small` local vertices, and advance `used[0]`.

    The arcs of other ranks are fetched from their owners, in bounded rounds.
    """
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
