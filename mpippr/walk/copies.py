"""Copies of other ranks' tables. A table depends on no rank, so a copy changes no score."""

import numpy as np

from mpippr._ext import alias
from mpippr.cluster.group import Group, Transfer
from mpippr.support.offsets import offsets_of
from mpippr.walk.choice import CELLS_PER_COPY, DIRECTORY_BYTES, choose
from mpippr.walk.local import LocalGraph
from mpippr.walk.tables import DEAD_END, HOME, START_SHIFT, WORD_BYTES, Tables

_COPY = np.dtype([("vertex", "u4"), ("visits", "u4"), ("node", "u8")])
_VERTEX_BYTES = 40  # for a node of a wider range, and for arrays that choose and pack it


def with_all_copies(graph: LocalGraph, group: Group) -> Tables:
    """Collective. The tables of all ranks."""
    own, ownership, bounds = graph.tables, graph.ownership, graph.ownership.bounds
    nodes, packed_nodes = np.empty(ownership.vertices, np.uint64), own.nodes.copy()
    bases = _share_trees(own, packed_nodes, group)
    group.share(packed_nodes, nodes, bounds)
    for rank, base in enumerate(bases[:-1]):
        _move(nodes[bounds[rank] : bounds[rank + 1]], base)
    nodes[ownership.first : ownership.end] = own.nodes
    return own._replace(first=0, nodes=nodes, used=int(bases[-1]))


def with_some_copies(
    graph: LocalGraph, all_bytes: int, limit: int, alpha: float, omega: int, group: Group
) -> Tables:
    """Collective. This rank's tables, and up to `limit` bytes of the `all_bytes` of all ranks.

    Those that stand out are copied. Since the rest are much alike, the memory that is left widens
    the rank's range: that needs no directory.
    """
    own = graph.tables
    limit -= WORD_BYTES * group.size  # for the word with which packed trees begin
    if limit <= 0:
        return own
    vertices, visits = choose(graph, all_bytes, limit, alpha, omega, group)
    nodes = own.nodes[vertices]
    bases = _share_trees(own, nodes, group)
    copies = np.empty(len(vertices), _COPY)
    copies["vertex"], copies["visits"], copies["node"] = vertices + own.first, visits, nodes
    places = _places(len(copies), group)
    others = np.empty(places[-1], _COPY)
    group.share(copies, others, places)
    _move(others["node"], bases[:-1].repeat(np.diff(places)))
    tables = own._replace(used=int(bases[-1]))

    spent = group.maximum(tables.nbytes - own.nbytes + DIRECTORY_BYTES * len(others))
    return _with_directory(_widened(tables, limit - spent, group), others)


def _share_trees(own: Tables, nodes: np.ndarray, group: Group) -> np.ndarray:
    """Collective. Copy some trees into the spare words of all other ranks.

    The nodes are changed to count from the first of the copied words. Returns where the words of
    each other rank begin on this one, and their end.
    """
    packed = alias.pack(own, nodes)
    bases = own.used + _places(len(packed), group)
    group.share(packed, own.words, bases)
    return bases


def _widened(own: Tables, limit: int, group: Group) -> Tables:
    """Collective. Ranks 2i and 2i + 1 give each other the tables next to their common bound."""
    is_lower, partner = group.rank % 2 == 0, group.rank ^ 1
    most = max(0, limit) // _VERTEX_BYTES if partner < group.size else 0
    nodes = (own.nodes[::-1] if is_lower else own.nodes)[:most].copy()
    costs = WORD_BYTES * alias.copy_words(own, nodes) + _VERTEX_BYTES
    nodes = nodes[: costs.cumsum().searchsorted(limit - WORD_BYTES)]
    packed = alias.pack(own, nodes)

    is_partner = np.arange(group.size) == partner
    counts = np.where(is_partner, len(packed) if len(nodes) else 0, 0)
    nodes, _ = group.exchange(nodes, np.where(is_partner, len(nodes), 0))
    arriving = group.alltoall(counts)
    group.transfer(Transfer(packed, np.zeros_like(counts), counts, own.words[own.used :], arriving))
    _move(nodes, np.array(own.used))
    own = own._replace(used=own.used + int(arriving.sum()))
    if is_lower:
        return own._replace(nodes=np.concatenate([own.nodes, nodes]))
    first = own.first - len(nodes)
    return own._replace(first=first, nodes=np.concatenate([nodes[::-1], own.nodes]))


def _move(nodes: np.ndarray, distance: np.ndarray) -> None:
    """Point nodes to tables that lie so many words further on. Dead ends stay at word 0."""
    step = np.asarray(distance).astype(np.uint64) << START_SHIFT
    np.add(nodes, step, out=nodes, where=nodes != DEAD_END)


def _places(count: int, group: Group) -> np.ndarray:
    """Collective. Where each other rank's items start if they lie end to end, and the end."""
    counts = np.array(group.allgather(count))
    counts[group.rank] = 0
    return offsets_of(counts)


def _with_directory(tables: Tables, copies: np.ndarray) -> Tables:
    """A lookup is one probe, so of two copies that hash alike the less visited is lost.

    Of several hashes, the one that loses least is taken.
    """
    if not len(copies):
        return tables
    bits = (CELLS_PER_COPY * len(copies) - 1).bit_length()
    copies = copies[np.argsort(copies["visits"])[::-1]]

    def placed(multiplier: int) -> tuple[np.ndarray, np.ndarray]:
        cells = copies["vertex"] * np.uint32(multiplier) >> np.uint32(32 - bits)
        cells, firsts = np.unique(cells, return_index=True)
        return cells, copies[firsts]

    odd = (np.random.default_rng(0).integers(2**32, size=8) | 1).tolist()
    multiplier = max(odd, key=lambda multiplier: placed(multiplier)[1]["visits"].sum())
    cells, kept = placed(multiplier)
    copied = np.full(1 << bits, HOME, np.uint32)
    nodes = np.concatenate([tables.nodes, np.zeros(1 << bits, np.uint64)])
    copied[cells], nodes[len(tables.nodes) + cells.astype(np.intp)] = kept["vertex"], kept["node"]
    return tables._replace(nodes=nodes, copied=copied, multiplier=multiplier)
