"""Which tables stand out as worth a copy on every rank, by a few trial walks."""

import math

import numpy as np

from mpippr._ext import alias
from mpippr.cluster.group import Group
from mpippr.graph.partition import HUB_LOAD, POPULAR
from mpippr.walk.local import LocalGraph
from mpippr.walk.tables import BIG_MOVE, HOME, WORD_BYTES

CELLS_PER_COPY = 4  # in the directory that finds them: at least, and less than twice that
DIRECTORY_BYTES = 2 * CELLS_PER_COPY * 12  # for each copy, at most
_TRIAL_WALKS = 1 << 16  # on each rank, or an eighth of its walks if that is less
_TRIAL_STEPS = 16  # at most
_GRADES = 2048  # of usefulness; hubs have the upper half


def choose(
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
    costs = WORD_BYTES * alias.copy_words(own, own.nodes[vertices]) + DIRECTORY_BYTES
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
