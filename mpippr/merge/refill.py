"""Putting back the mass that the cuts lost: row s gets lack(s) * g(t) at target t.

What each row lacks is known, and so is what each column lacks, since the exact column sums are one
more iteration on a vector. g is the columns' lack, as shares of the whole. Any g keeps the bound.
Sums over ranks and threads are taken in fixed point.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mpippr._ext.merging import sum_rows
from mpippr._ext.products import mark_sources, mark_targets
from mpippr.merge.arcs import Arcs
from mpippr.merge.rows import Rows, instruction_set
from mpippr.merge.totals import Totals
from mpippr.scores.engine import Problem
from mpippr.support.records import SCORE

_ONE = 1 << 30  # all columns add up to the number of vertices, so their sum fits 61 bits
# Only the targets with the largest column sums have a g. So many cover the popular part of any
# usual top k, and their g stays in the cache.
_POPULAR = 1 << 14
_COLUMN_STEPS = 11  # later terms have nearly the shape of the last two, on graphs that mix
_COLUMN_REST = 0.02  # With a large alpha, fewer steps leave only this share of the mass to guess.
_REACH_STEPS = 16  # more than the distance to a hub in a social or a web graph
# A bound is raised, and the room below the guarantee lowered, by more than float32 can round away.
_BOUND_MARGIN, _ROOM_MARGIN = 1.00001, 0.9999


class Popular(NamedTuple):
    """The popular targets, numbered from 1 in vertex order. Any other vertex has the number 0."""

    targets: np.ndarray
    bits: np.ndarray  # uint64, a bitmap of all vertices
    before: np.ndarray  # uint32, for each of its words the ones in the words before it

    @staticmethod
    def of(targets: np.ndarray, vertices: int) -> "Popular":
        """From ascending targets, in int64."""
        bits = np.zeros(vertices // 64 + 1, np.uint64)
        np.bitwise_or.at(bits, targets >> 6, np.uint64(1) << (targets & 63).astype(np.uint64))
        before = targets.searchsorted(64 * np.arange(len(bits))).astype(np.uint32)
        return Popular(targets, bits, before)


class Columns(NamedTuple):
    """The exact side of the comparison, in fixed point. It does not depend on the rows."""

    popular: Popular
    sums: np.ndarray  # of the popular targets' columns, without step 0
    weights: np.ndarray  # with which the last merges together hold each working row, times alpha


class Refill(NamedTuple):
    """The *leaders* are targets with the highest g, which the very highest one surely reaches.

    A row that surely reaches them gets their refill even if its sum lacks them. It gets that of any
    other target only if its sum has the target. So no score goes to a target that is out of reach.
    """

    lack: np.ndarray  # of each local vertex's last merge, as a share of z
    reaches_leaders: np.ndarray  # for each local vertex
    popular: Popular
    shares: np.ndarray  # g, by the number of a target
    shares_of_others: np.ndarray  # the same, with 0 for the leaders
    leaders: np.ndarray  # their targets and g


def solve_columns(arcs: Arcs, totals: Totals, pushers: int) -> Generator[None, None, Columns]:
    """Collective. The sum over k of (alpha / z) @ A^k, pushed by at most so many threads."""
    group, room = arcs.group, np.zeros((pushers, arcs.ghosts.whole), np.int64)

    def step_zero(block: slice) -> np.ndarray:
        return (_ONE * arcs.alpha / totals.z[block].astype(float)).astype(np.int64)

    def add_term(block: slice) -> int:
        total[block] += term[block]
        return int(term[block].sum())

    term, total = arcs.vector(step_zero, np.int64), np.zeros(arcs.local, np.int64)
    masses = [sum(arcs.by_blocks(add_term))]
    steps = math.ceil(math.log(_COLUMN_REST) / math.log1p(-arcs.alpha))
    for step in range(min(max(steps, 2), _COLUMN_STEPS)):
        before = term
        term = arcs.push(before, room)
        masses.append(sum(arcs.by_blocks(add_term)))
        if step == 0:
            weights = arcs.vector(term.__getitem__)[: arcs.local]
        yield
    # The rest of the known total is spread like the last two terms: a bipartite graph alternates.
    so_far, last_two = group.sum([sum(masses), sum(masses[-2:])]).tolist()
    growth = max(0, _ONE * arcs.ownership.vertices - so_far) / max(1, last_two)

    def add_rest(block: slice) -> None:
        total[block] += ((before[block] + term[block]) * growth).astype(np.int64)
        total[block] *= totals.targets_in(block)

    def popular_in(block: slice) -> tuple[np.ndarray, np.ndarray]:
        places = np.flatnonzero(total[block] >= level)
        sums = total[block][places] - step_zero(block)[places]
        return arcs.ownership.first + block.start + places, sums

    arcs.by_blocks(add_rest)
    level = _popular_level(arcs, total)
    ours = _joined(arcs.by_blocks(popular_in))
    targets, sums = _joined(group.allgather(ours))
    return Columns(Popular.of(targets, arcs.ownership.vertices), sums, weights)


def _joined(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    firsts, seconds = zip(*pairs, strict=True)
    return np.concatenate(firsts), np.concatenate(seconds)


def _popular_level(arcs: Arcs, columns: np.ndarray) -> float:
    """Collective. The lowest of some positive, round levels that few enough columns reach."""
    if arcs.ownership.vertices <= _POPULAR:
        return 1
    bins = arcs.vector(lambda at: columns[at].astype(np.float32).view(np.uint32) >> 16, np.uint16)
    counts = np.zeros(1 << 15, np.int64)
    np.add.at(counts, bins[: arcs.local], 1)
    too_low = np.count_nonzero(arcs.group.sum(counts)[::-1].cumsum() > _POPULAR)
    return max(float(np.uint32(too_low << 16).view(np.float32)), 1)


def refill(
    arcs: Arcs, rows: Rows, totals: Totals, columns: Columns
) -> Generator[None, None, Refill]:
    """Collective. For the last merge of every vertex, be it a source or not."""
    group, alpha, pool, popular = arcs.group, arcs.alpha, rows.pool, columns.popular
    row_sums, lack = np.empty(arcs.ghosts.whole, np.float32), np.empty(arcs.local, np.float32)
    arguments = pool.entries, pool.infos, columns.weights, popular, row_sums, instruction_set()
    held = arcs.threads.share(sum_rows, *arguments, work=pool.own_size)
    yield

    def subtract_from_mass(block: slice) -> int:
        missing = totals.masses[block] - np.float32(alpha) * totals.targets_in(block) - lack[block]
        lack[block] = np.maximum(missing, 0) / totals.z[block]
        return int((np.float32(_ONE) * lack[block]).astype(np.int64).sum())

    arcs.pull(row_sums, lack)
    lack_of_rows = int(group.sum(sum(arcs.by_blocks(subtract_from_mass))))
    lacking = np.maximum(columns.sums - group.sum(sum(held))[1:] / alpha, 0).astype(np.int64)
    shares = np.append(0, lacking / max(lack_of_rows, int(lacking.sum()), 1)).astype(np.float32)

    best = np.argsort(-lacking, kind="stable")[: min(rows.shape.width, np.count_nonzero(lacking))]
    candidates = popular.targets[best] - arcs.ownership.first
    reaches_leaders = yield from _reaching(arcs, candidates[:1])
    best = best[(yield from _reached(arcs, candidates))]
    leaders, shares_of_others = np.empty(len(best), SCORE), shares.copy()
    leaders["target"], leaders["score"] = popular.targets[best], shares[best + 1]
    shares_of_others[best + 1] = 0
    return Refill(lack, reaches_leaders, popular, shares, shares_of_others, leaders)


def _marks_at(arcs: Arcs, vertices: np.ndarray) -> np.ndarray:
    """A whole vector of bytes. The vertices are given by their distance from this rank's first."""
    marks = np.zeros(arcs.ghosts.whole, np.uint8)
    marks[vertices[(vertices >= 0) & (vertices < arcs.local)]] = 1
    return marks


def _reaching(arcs: Arcs, goals: np.ndarray) -> Generator[None, None, np.ndarray]:
    """Collective. Which local vertices reach one of these in a few steps."""
    found = _marks_at(arcs, goals)
    for _ in range(_REACH_STEPS):
        arcs.ghosts.fill(found)
        if not arcs.group.any(any(arcs.over_arcs(mark_sources, found.copy(), found))):
            break
        yield
    return found[: arcs.local]


def _reached(arcs: Arcs, vertices: np.ndarray) -> Generator[None, None, np.ndarray]:
    """Collective. Which of these vertices the first of them reaches in a few steps."""
    group, is_here = arcs.group, (vertices >= 0) & (vertices < arcs.local)
    front = _marks_at(arcs, vertices[:1])[: arcs.local]
    found, reached = front.copy(), np.zeros(len(vertices), np.int64)
    for _ in range(_REACH_STEPS):
        heads = np.zeros(arcs.ghosts.whole, np.uint8)
        arcs.over_arcs(mark_targets, front, heads)
        arcs.ghosts.collect(heads, np.maximum)
        front = heads[: arcs.local] & ~found
        found |= front
        reached[is_here] = found[vertices[is_here]]
        if not group.any(front.any()) or group.sum(reached).all():
            break
        yield
    return group.sum(reached) > 0


def settle_bounds(problem: Problem, arcs: Arcs, errors: np.ndarray, refill: Refill) -> np.ndarray:
    """Each row's bound, or infinity if it is too wide. Lowers a lack that would make it so."""
    definition, highest = problem.definition, float(refill.shares.max())
    scale = 1 / (1 - definition.alpha + definition.step_zero)

    def bounds(block: slice) -> np.ndarray:
        lack, error = refill.lack[block], errors[block].astype(float)
        room = _ROOM_MARGIN * problem.guarantee.error / scale - error
        if highest:
            lack[:] = np.minimum(lack, np.maximum(room, 0) / highest)
        return np.where(room >= 0, _BOUND_MARGIN * scale * (error + lack * highest), np.inf)

    return arcs.vector(bounds)[: arcs.local]
