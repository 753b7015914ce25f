"""How wide each round is, how far a row may lag, and the widths that --ndcg tries.

All of this decides the bits of the rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpippr.accuracy.goal import Goal
from mpippr.cluster.budget import MIB, Budget
from mpippr.merge.plan import Shape
from mpippr.merge.settings import MAX_WIDTH
from mpippr.merge.totals import Totals
from mpippr.scores.engine import Problem

#: The last rounds that merge every row, and the part of the width that each keeps.
_GROWTH = 1 / 8, 1 / 4, 1 / 2, 1
_FIRST_WIDTH = 16
_LAG, _LAG_WIDTH = 0.002, 128  # of a row's mass, up to that width; it falls as a greater one rises
_SMALL_GRAPH = 50_000  # arcs; a smaller graph can afford a lower lag
_LEAST_LAG = 1e-6
#: A row with less mass on the targets than this share of z may lag as if it had so much.
LEAST_MASS = 1e-6
#: A change shrinks by 1 - alpha a round at worst. The rounds let it shrink to e^-16 of itself.
_SHRINKING, MOST_ROUNDS = 16, 2048
_ARC_COST = 16  # in entries, whatever the width


@dataclass(frozen=True)
class Schedule:
    """For the rounds that bring the rows to one width."""

    widths: tuple[int, ...]  # of the first rounds, which merge every row
    width_before: int  # of the rows that they begin from; 0 if there are none
    lag: float  # the share of its mass by which a row may lag
    most_rounds: int
    keeps_all: bool  # whether every row must come to hold all targets that it reaches

    @staticmethod
    def of(problem: Problem, shape: Shape, width_before: int = 0) -> "Schedule":
        """From the graph and the parameters alone."""
        alpha, width = problem.definition.alpha, shape.width
        widths = [min(width, max(_FIRST_WIDTH, round(part * width))) for part in _GROWTH]
        # Wide rows begin as narrow as others. The cheap rounds let their mass spread farther.
        while widths[0] >= 2 * _FIRST_WIDTH:
            widths.insert(0, widths[0] // 2)
        if shape.targets < shape.vertices:
            widths.append(width)  # a row that is no target begins empty, and so a round behind
        if width_before:
            widths = [*(w for w in widths if 1.5 * width_before < w < width), width]
        # A lag in every row widens the bound by lag / alpha.
        lag = min(_LAG, alpha * problem.guarantee.error / 2)
        finer = min(problem.graph.arcs / _SMALL_GRAPH, _LAG_WIDTH / width)
        lag = min(lag, max(_LAG * finer, _LEAST_LAG))
        if width == shape.targets:
            # Nothing is cut, so the lag is the only error. It adds up along the way to a target,
            # which is about 12 / alpha steps long for a score of 1e-5.
            lag = min(lag, alpha / 500)
        most_rounds = min(max(math.ceil(_SHRINKING / alpha), 64), MOST_ROUNDS)
        keeps_all = width == shape.targets and problem.rows.top_k >= shape.vertices
        return Schedule(tuple(widths), width_before, lag, most_rounds, keeps_all)

    def width_in(self, round_: int) -> int:
        """The width of a round, counted from 0. For -1, that of the rows before the first."""
        if round_ < 0:
            return self.width_before or self.widths[0]
        return self.widths[min(round_, len(self.widths) - 1)]

    def lag_limits(self, totals: Totals) -> np.ndarray:
        """For each local vertex, the lag at which its row is merged again."""
        return self.lag * np.maximum(totals.masses, LEAST_MASS * totals.z)

    def share(self, rounds: int, part: float) -> float:
        """Roughly how much of the time has passed after so many rounds and a part of the next."""
        widths = [self.width_before, *self.widths]
        costs = [_ARC_COST + (old + new) / 2 for old, new in pairwise(widths)]
        # Each later round is taken to cost half as much as the one before.
        all_later = self.widths[-1] / 2
        if rounds < len(costs):
            done = sum(costs[:rounds]) + part * costs[rounds]
        else:
            done = sum(costs) + all_later * (1 - 0.5 ** (rounds - len(costs) + part))
        return done / (sum(costs) + all_later)


_POWER = 1.5  # of the width, with which the loss falls on most graphs
_MOST_GROWTH = 4


def wanted_width(goal: Goal, width: int) -> int:
    """The width that should reach the goal, after a trial that did not."""
    return _rounded_up(width * goal.growth(_POWER))


def next_width(wanted: int, width: int, widest: int, fits: Callable[[int], bool]) -> int:
    """Collective, like `fits`. As much of the wanted width as can be had, and `width` if none."""
    wider = min(wanted, _MOST_GROWTH * width, widest, MAX_WIDTH)
    while wider > width and not fits(wider):
        wider = 16 * (wider * 7 // 8 // 16)
    return max(wider, width)


def need_for(wanted: int, data_bytes: int, budget: Budget) -> str:
    """What a width that was not to be had would take, in a sentence."""
    if data_bytes <= budget.for_data:
        return "Rows cannot be wider, so ask for less, or use the walks."
    memory = math.ceil((data_bytes + budget.limit - budget.for_data) / MIB)
    return (
        f"That would take a width of about {wanted:,}, and so --memory {memory}M a rank, "
        "or more ranks."
    )


def _rounded_up(width: float) -> int:
    """To whole vectors of entries."""
    return 16 * math.ceil(width / 16)
