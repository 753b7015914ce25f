"""A rank's alias trees and big moves."""

from typing import NamedTuple

import numpy as np

from mpippr._ext import alias
from mpippr.cluster.budget import Budget
from mpippr.cluster.group import Group
from mpippr.graph.model import Graph
from mpippr.support.records import SLOT
from mpippr.walk.moves import build_moves
from mpippr.walk.settings import WalkSettings

# The bits of a node, as in ext/core.pxd.
SIZE_MASK, BIG_MOVE, INNER = np.uint64(0xFFFFFF), np.uint64(1 << 24), np.uint64(1 << 25)
OFFSET_SHIFT, DEAD_END = np.uint64(26), np.uint64(1)
HOME = 2**31 - 1


class Tables(NamedTuple):
    """The tables that a rank holds: those of a range of vertices, and copies. See ext/walk/draws.h.

    `nodes` names the slots of the root table of each vertex from `first` on, and then those of the
    copy in each cell of `copied`.
    """

    first: int
    nodes: np.ndarray
    slots: np.ndarray
    copied: np.ndarray = np.empty(0, np.uint32)  # a vertex, or HOME, in each cell
    multiplier: int = 0  # of the hash that finds a vertex's cell

    @property
    def nbytes(self) -> int:
        """The memory that they take."""
        return self.nodes.nbytes + self.slots.nbytes + self.copied.nbytes


def tree_slots(degrees: np.ndarray, fanout: int) -> np.ndarray:
    """The slots of each alias tree. A lower table costs one in its parent and one for its size."""
    slots, trees = degrees.copy(), np.flatnonzero(degrees > fanout)
    widths = degrees[trees]
    while len(trees):
        widths = -(-widths // fanout)
        slots[trees] += 2 * widths
        trees, widths = trees[widths > fanout], widths[widths > fanout]
    return slots


def slots_of(vertices: np.ndarray, own: Tables, graph: Graph, settings: WalkSettings) -> np.ndarray:
    """How many slots these local vertices have in a rank's own tables."""
    nodes = own.nodes[vertices]
    trees = tree_slots(graph.offsets[vertices + 1] - graph.offsets[vertices], settings.alias_fanout)
    return np.where(nodes & BIG_MOVE, (nodes & SIZE_MASK).astype(np.int64), trees)


def growth_by_moves(own: Tables, graph: Graph, settings: WalkSettings, group: Group) -> float:
    """Collective. How many times as large big moves have made all ranks' tables."""
    plain = 1 + tree_slots(np.diff(graph.offsets), settings.alias_fanout).sum()
    grown, before = group.sum([own.nbytes, own.nodes.nbytes + SLOT.itemsize * plain]).tolist()
    return max(1, grown / before)


def build_tables(
    graph: Graph, alpha: float, settings: WalkSettings, group: Group, budget: Budget, spare: int = 0
) -> tuple[Tables, np.ndarray]:
    """Collective. A big move for each small vertex that gains from one, and trees for the rest.

    Also returns the array that begins with their slots. It goes on for up to `spare` bytes, for
    other ranks' tables, which take no memory until they are written.
    """
    limit, fanout = settings.big_move_size, settings.alias_fanout
    degrees, vertices = np.diff(graph.offsets), graph.ownership.local_vertices
    # A move lists each vertex twice, to stop and to go on, so the first step must fit twice over.
    small = np.flatnonzero((degrees > 0) & (2 * degrees < limit)).astype(np.uint32)
    size = 1 + int(tree_slots(degrees, fanout).sum() + (limit - degrees[small]).sum())
    del degrees
    need = graph.nbytes + SLOT.itemsize * size + 16 * vertices
    budget.require(group, need, f"{graph.summary['name']}: building the alias tables")

    # A table may come twice: as one of the most visited, and in a wider range.
    others = min(2 * (int(group.sum(size)) - size), min(spare, budget.limit) // SLOT.itemsize)
    nodes, slots = np.zeros(vertices, np.uint64), np.empty(size + others, SLOT)
    used = build_moves(graph, small, alpha, limit, nodes, slots, group)
    used = alias.build_trees(
        graph.offsets, graph.targets, graph.arc_weights(), fanout, nodes, slots, used
    )
    return Tables(graph.ownership.first, nodes, slots[:used]), slots
