"""Putting back the mass that the cuts lost: row s gets lack(s) * g(t) at target t.

What each row lacks is known, and so is what each column lacks, since the exact column sums are one
more iteration on a vector. g is the columns' lack, as shares of the whole. Any g keeps the bound.
Sums over ranks and threads are taken in fixed point.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mpippr._ext.merging import sum_rows
from mpippr.merge.arcs import Arcs
from mpippr.merge.rows import Rows, instruction_set
from mpippr.merge.totals import Totals
from mpippr.scores.engine import Problem
from mpippr.support.records import SCORE

_ONE = 1 << 30  # all columns add up to the number of vertices, so their sum fits 61 bits
_POPULAR = 1 << 14  # the targets with the largest column sums; g is 0 for the others
_COLUMN_STEPS = 10
_REACH_STEPS = 16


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


def refill(arcs: Arcs, rows: Rows, totals: Totals) -> Generator[None, None, Refill]:
    """Collective. For the last merge of every vertex, be it a source or not."""
    group, alpha, z = arcs.group, arcs.alpha, totals.z
    own = (_ONE * alpha / z).astype(np.int64)
    # The last merges together hold each working row with this weight, over alpha.
    weights = arcs.push(own)
    columns = yield from _column_sums(arcs, own, weights)
    columns *= totals.is_target
    ours = np.flatnonzero(columns >= _popular_level(arcs, columns))
    parts = group.allgather((ours + arcs.ownership.first, (columns - own)[ours]))
    targets, exact = map(np.concatenate, zip(*parts, strict=True))
    popular, sums = Popular.of(targets, arcs.ownership.vertices), np.empty(arcs.local)
    held = arcs.threads.share(
        sum_rows,
        rows.pool.entries,
        rows.pool.spans,
        weights,
        popular,
        sums,
        instruction_set(),
        work=rows.pool.own_size,
    )
    yield
    lack = np.maximum(totals.masses - alpha * totals.is_target - arcs.pull(sums), 0) / z
    lacking = np.maximum(exact - group.sum(sum(held))[1:] / alpha, 0).astype(np.int64)
    whole = max(int(group.sum((_ONE * lack).astype(np.int64).sum())), int(lacking.sum()), 1)
    shares = np.append(0, lacking / whole).astype(np.float32)

    best = np.argsort(-lacking, kind="stable")[: min(rows.shape.width, np.count_nonzero(lacking))]
    reaches_leaders, reached = yield from _reach(arcs, targets[best] - arcs.ownership.first)
    best = best[reached]
    leaders, shares_of_others = np.empty(len(best), SCORE), shares.copy()
    leaders["target"], leaders["score"] = targets[best], shares[best + 1]
    shares_of_others[best + 1] = 0
    return Refill(lack, reaches_leaders, popular, shares, shares_of_others, leaders)


def _column_sums(
    arcs: Arcs, own: np.ndarray, second: np.ndarray
) -> Generator[None, None, np.ndarray]:
    """The sum over k of own @ A^k, with the rest of the known total spread like the last terms."""
    total, before, term = own + second, own, second
    for _ in range(_COLUMN_STEPS):
        before, term = term, arcs.push(term)
        total += term
        yield
    last = before + term  # two, since a bipartite graph alternates
    so_far, last_sum = arcs.group.sum([total.sum(), last.sum()]).tolist()
    rest = max(0, _ONE * arcs.ownership.vertices - so_far)
    return total + (last * (rest / max(1, last_sum))).astype(np.int64)


def _popular_level(arcs: Arcs, columns: np.ndarray) -> float:
    """The lowest of some positive, round levels that few enough columns reach."""
    bins = columns.astype(np.float32).view(np.uint32) >> 16
    counts = arcs.group.sum(np.bincount(bins, minlength=1 << 15))
    too_low = np.count_nonzero(counts[::-1].cumsum() > _POPULAR)
    return max(float(np.uint32(too_low << 16).view(np.float32)), 1)


def _reach(arcs: Arcs, best: np.ndarray) -> Generator[None, None, tuple[np.ndarray, np.ndarray]]:
    """Which local vertices reach the first of these vertices in a few steps, and which it reaches.

    The vertices are given by their distance from this rank's first.
    """
    group, here = arcs.group, (best >= 0) & (best < arcs.local)
    front = np.zeros(arcs.local, bool)
    front[best[:1][here[:1]]] = True
    behind, ahead = front.astype(float), front.copy()
    unsure = arcs.live
    for _ in range(_REACH_STEPS):
        found = arcs.pull_at(behind, unsure) > 0
        behind[unsure[found]], unsure = 1, unsure[~found]
        if not group.any(found.any()):
            break
        yield
    reached = np.zeros(len(best), np.int64)
    for _ in range(_REACH_STEPS):
        front = (arcs.push(front * np.int64(_ONE)) > 0) & ~ahead
        ahead |= front
        reached[here] = ahead[best[here]]
        if not group.any(front.any()) or group.sum(reached).all():
            break
        yield
    return behind > 0, group.sum(reached) > 0


def settle_bounds(problem: Problem, errors: np.ndarray, refill: Refill) -> np.ndarray:
    """Each row's bound, or infinity if it is too wide. Lowers a lack that would make it so."""
    definition, lack, highest = problem.definition, refill.lack, float(refill.shares.max())
    scale = 1 / (1 - definition.alpha + definition.step_zero)
    room = 0.9999 * problem.guarantee.error / scale - errors
    if highest:
        np.minimum(lack, np.maximum(room, 0) / highest, out=lack)
    bounds = np.where(room >= 0, 1.00001 * scale * (errors + lack * highest), np.inf)
    return bounds.astype(np.float32)
