"""Copies of other ranks' tables. A table depends on no rank, so a copy changes no score.

Either all tables fit, and then the sources can be dealt out evenly. Or else a few trial walks
choose the tables that stand out.
"""

import math

import numpy as np

from mpippr._ext import alias
from mpippr.cluster.group import Group, Transfer
from mpippr.graph.ownership import Ownership
from mpippr.graph.partition import HUB_LOAD, POPULAR
from mpippr.support.offsets import offsets_of
from mpippr.walk.tables import BIG_MOVE, DEAD_END, HOME, START_SHIFT, WORD_BYTES, LocalGraph, Tables

_COPY = np.dtype([("vertex", "u4"), ("visits", "u4"), ("node", "u8")])
_VERTEX_BYTES = 40  # for a node of a wider range, and for arrays that choose and pack it
_DEAD_END_COST = 0.001  # The row of a dead end takes about this share of the time of a walked one.
# The directory of the copies has at least so many cells for each, and fewer than twice as many.
# Then at most one copy in eight is lost to a collision.
_CELLS_PER_COPY = 4
_DIRECTORY_BYTES = 2 * _CELLS_PER_COPY * 12  # for each copy, at most
# A rank takes so many trial walks, or an eighth of its walks if that is less. They are cut off
# after so many steps. That takes milliseconds, and gives a hub thousands of visits.
_TRIAL_WALKS = 1 << 16
_TRIAL_STEPS = 16
_GRADES = 2048  # Tables are graded by their worth, in steps of 4%. Hubs have the upper half.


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


def with_even_ranges(graph: LocalGraph, group: Group) -> LocalGraph:
    """Collective, if all ranks have all tables. New ranges, with equal shares of the walks."""
    old, rows = graph.ownership, graph.rows
    costs = np.where(graph.walked, 1, _DEAD_END_COST)
    totals = np.cumsum([0, *group.allgather(costs.sum())])
    middles = totals[group.rank] + costs.cumsum() - costs / 2
    before = middles.searchsorted(np.arange(group.size) * (totals[-1] / group.size))
    # A range starts at its first source. That is on one rank, and the others name a later one.
    starts = np.append(graph.sources.astype(np.int64), old.vertices)[before]
    bounds = np.array([0, *np.min(group.allgather(starts), axis=0)[1:], old.vertices])
    new = Ownership(bounds, group.rank)
    sources, _ = group.exchange(graph.sources, new.counts(graph.sources))
    rows = rows._replace(first_vertex=new.first)
    if rows.offsets is not None and rows.neighbors is not None:
        cuts = bounds.clip(old.first, old.end) - old.first
        degrees, _ = group.exchange(np.diff(rows.offsets), np.diff(cuts))
        neighbors, _ = group.exchange(rows.neighbors, np.diff(rows.offsets[cuts]))
        rows = rows._replace(offsets=offsets_of(degrees), neighbors=neighbors)
    return LocalGraph(new, graph.tables, rows, sources)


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
    vertices, visits = _choose(graph, all_bytes, limit, alpha, omega, group)
    nodes = own.nodes[vertices]
    bases = _share_trees(own, nodes, group)
    copies = np.empty(len(vertices), _COPY)
    copies["vertex"], copies["visits"], copies["node"] = vertices + own.first, visits, nodes
    places = _places(len(copies), group)
    others = np.empty(places[-1], _COPY)
    group.share(copies, others, places)
    _move(others["node"], bases[:-1].repeat(np.diff(places)))
    tables = own._replace(used=int(bases[-1]))

    spent = group.maximum(tables.nbytes - own.nbytes + _DIRECTORY_BYTES * len(others))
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
    bits = (_CELLS_PER_COPY * len(copies) - 1).bit_length()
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


def _choose(
    graph: LocalGraph, all_bytes: int, limit: int, alpha: float, omega: int, group: Group
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The local vertices to copy within `limit` bytes a rank, and their visits.

    A hub is a vertex that takes a large share of the walks' steps. Hubs go first, so that no rank
    is overloaded, and then the tables with most visits a byte. All tables take `all_bytes`.
    """
    own, random = graph.tables, np.random.default_rng(group.rank)
    starts = _trial_starts(graph.sources[graph.walked], omega, random, group)
    listed = _visits_by_others(graph, starts, alpha, random, group)
    all_visits = int(group.sum(len(listed)))
    hub_visits = HUB_LOAD * all_visits / group.size

    vertices, visits = np.unique(listed, return_counts=True)
    # Among many small tables some are lucky, and a walk may come back. So take a lower bound.
    sure = visits - 3 * np.sqrt(visits)
    vertices, visits, sure = vertices[sure > 0], visits[sure > 0], sure[sure > 0]
    costs = WORD_BYTES * alias.copy_words(own, own.nodes[vertices]) + _DIRECTORY_BYTES
    is_hub = visits > hub_visits
    is_popular = sure / costs > POPULAR * all_visits / all_bytes
    chosen = (is_hub | is_popular) & (costs <= limit)

    grades = _grades(np.where(is_hub, sure * 2.0**32, sure / costs), random)
    grade_costs = np.bincount(grades[chosen], costs[chosen], _GRADES)
    chosen &= _affordable(grade_costs, limit, group)[grades]
    # Every step pays for a look at the directory, which a few visits do not repay.
    if group.sum(visits[chosen].sum()) <= hub_visits:
        chosen[:] = False
    return vertices[chosen], visits[chosen]


def _trial_starts(
    sources: np.ndarray, omega: int, random: np.random.Generator, group: Group
) -> np.ndarray:
    """Collective. The source of each of this rank's trial walks."""
    mean = max(1, int(group.sum(len(sources))) / group.size)
    walks = int(min(_TRIAL_WALKS / mean, omega / 8) * len(sources))
    return random.choice(sources, min(walks, 2 * _TRIAL_WALKS))


def _grades(worth: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Whole numbers that grow with the logarithm of the worth. A little noise breaks ties."""
    grades = (np.log2(worth) + 32) * _GRADES / 128 + 4 * random.random(len(worth))
    return grades.astype(int).clip(0, _GRADES - 1)


def _affordable(costs: np.ndarray, limit: int, group: Group) -> np.ndarray:
    """Collective. The highest grades whose tables fit on every rank, from our costs in each."""
    ours = costs.astype(np.int64)[::-1]
    others, chosen = group.sum(ours) - ours, np.ones(_GRADES, bool)
    for _ in range(8):  # a grade that is too large need not keep out all below it
        spent = np.where(chosen, others, 0).cumsum()
        beyond = group.maximum(int(np.count_nonzero(spent > limit)))
        if not beyond:
            break
        chosen[-beyond] = False
    else:
        chosen[-beyond:] = False
    return chosen[::-1]


def _visits_by_others(
    graph: LocalGraph, starts: np.ndarray, alpha: float, random: np.random.Generator, group: Group
) -> np.ndarray:
    """Collective. Walk from `starts`, and list the local vertices that others' walks visit."""
    tables, ownership, first = graph.tables, graph.ownership, graph.ownership.first
    vertices = sources = starts.astype(np.int64)
    visits = []
    for _ in range(min(_TRIAL_STEPS, math.ceil(2 / alpha))):
        nodes = tables.nodes[vertices - first]
        vertices = alias.draw(tables, nodes, random.integers(2**64, size=4, dtype=np.uint64))
        vertices = np.where(vertices == HOME, sources, vertices)
        going = np.where(nodes & BIG_MOVE, vertices < HOME, random.random(len(nodes)) >= alpha)
        walks = np.sort((vertices << 32 | sources)[going])
        walks, _ = group.exchange(walks, ownership.counts(walks >> 32))
        vertices, sources = walks >> 32, walks & HOME
        visits.append((vertices - first)[(sources < first) | (sources >= ownership.end)])
    return np.concatenate(visits)
