"""How wide each round is, how far a row may lag, and the widths that --ndcg tries.

All of this decides the bits of the rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mpippr.accuracy.goal import Goal
from mpippr.cluster.budget import MIB, Budget
from mpippr.merge.plan import Shape
from mpippr.merge.settings import MAX_WIDTH
from mpippr.merge.totals import LEAST_MASS
from mpippr.scores.engine import Problem

_FIRST_WIDTH = 16  # two cache lines. Narrower rows take hardly less time to merge.
# The last stage is so many times as wide as the one before it. A stage in between would cost a
# fifth of all the time, and add little that the last merge does not.
_LAST_GROWTH = 4
_TINY_GRAPH = 128  # vertices. Its rounds take as long at any width, so it has one stage.
_LAG = 0.002  # of a row's mass. With 0.0025, real graphs lose up to twice as much of their NDCG.
_LAG_SHARE = 1 / 2  # of the error that the guarantee allows may come from lag, and half from cuts
_LAG_WIDTH = 128  # the lag falls as the width rises above this, or wider rows would rank no better
_SMALL_GRAPH = 50_000  # arcs; a smaller graph can afford a lower lag
_LEAST_LAG = 1e-6  # a few times what float32 rounds away
_UNCUT_LAG = 1 / 500  # times alpha. It keeps scores down to 1e-5 within 5%, where nothing is cut.
_LOST_IN_CUT = 1 / 4  # a lag below this share of what a row's cut drops does not matter
_NEAR_LIMIT = 1 / 2  # a row with this share of its limit may pass it within a few rounds
# The first stage lets a row lag so many times as much as the last, or as its cut drops, and ends
# once less than this share of the rows is due. Narrow rows that settle further only settle on what
# their cuts leave, and rank worse in the end.
_NARROW_LAG = 15
_NARROW_CUT = 3
_BUSY_SHARE = 0.9
#: A change shrinks by 1 - alpha a round at worst. The rounds let it shrink to e^-16 of itself.
_SHRINKING, MOST_ROUNDS = 16, 2048
_LEAST_ROUNDS = 64  # with a large alpha, mass needs time to travel all the same
_FLOOR = 0.8  # of a row's last cut, scaled by the widths. Too high a guess costs another pass.
_SECOND_FLOOR = 0.5  # The first cuts are high, since rows begin with all their mass in one entry.
# An entry that a cut dropped is guessed at this share of the largest. Half as much ranks worse on
# bipartite graphs, and half as much again on graphs with hubs.
_BASE = 0.3
_MOST_STRETCH = 0.3  # the best for an undirected graph at an alpha of 0.15. More can diverge.
# Rows are stretched for so many times 1 / alpha rounds. Those that lag after that mostly swing to
# and fro, which stretching keeps up.
_STRETCHED_ROUNDS = 2
_ARC_COST = 16  # in entries, whatever the width
_OPENING_SHARE = 2 / 3  # of a stage's time goes to its first round, on a usual graph


class RoundSettings(NamedTuple):
    """How the rows of one class are cut and adjusted. See ext/merge/merge_types.h."""

    width: int
    floor_share: float  # of a row's last cut is the guess at its next
    first_floor: float  # over its degree is the guess at a row's first cut; 0 if there is none
    base_share: float  # of a row's cut is its base
    most_stretch: float


class LagLimit(NamedTuple):
    """A row is due when its lag passes all of these shares."""

    of_mass: float
    of_z: float
    of_dropped: float  # the largest entry that its cut dropped
    near: float = _NEAR_LIMIT


@dataclass(frozen=True)
class Schedule:
    """For the rounds that bring the rows to one width, in *stages* of rising width.

    The first round of a stage merges every row, and the others those that are due. The narrowest
    goes on for as long as most are, and the last until none is. Those between have one round.
    """

    widths: tuple[int, ...]  # of the stages
    width_before: int  # of the rows that they begin from; 0 if there are none
    lag: float  # the share of its mass by which a row may lag in the end
    most_rounds: int
    stretched_rounds: int
    most_stretch: float
    first_floor: float
    base_share: float
    keeps_all: bool  # whether every row must come to hold all targets that it reaches

    @staticmethod
    def of(problem: Problem, shape: Shape, width_before: int = 0) -> "Schedule":
        """From the graph and the parameters alone."""
        alpha, width = problem.definition.alpha, shape.width
        # With --targets, the best scores of a row often lie several steps away, and much lower than
        # those that its neighbours' cuts drop. Short cuts cost such rows too much.
        has_all_targets = shape.targets == shape.vertices
        widths, narrower = [width], width // 2
        if has_all_targets:
            narrower = min(narrower, max(width // _LAST_GROWTH, 2 * _FIRST_WIDTH))
        while narrower >= max(_FIRST_WIDTH, 1.5 * width_before) and shape.vertices > _TINY_GRAPH:
            widths.insert(0, narrower)
            narrower //= 2
        if not has_all_targets and not width_before:
            widths.append(width)  # a row that is no target begins empty, and so a round behind
        # A lag in every row widens the bound by lag / alpha.
        lag = min(_LAG, _LAG_SHARE * alpha * problem.guarantee.error)
        finer = min(problem.graph.arcs / _SMALL_GRAPH, _LAG_WIDTH / width)
        lag = min(lag, max(_LAG * finer, _LEAST_LAG))
        if width == shape.targets:
            # Nothing is cut, so the lag is the only error. It adds up along the way to a target,
            # which is about 12 / alpha steps long for a score of 1e-5.
            lag = min(lag, _UNCUT_LAG * alpha)
        most_rounds = min(max(math.ceil(_SHRINKING / alpha), _LEAST_ROUNDS), MOST_ROUNDS)
        # Young's best factor for over-relaxation is 2 / (1 + root).
        root = math.sqrt(1 - (1 - alpha) ** 2)
        return Schedule(
            widths=tuple(widths),
            width_before=width_before,
            lag=lag,
            most_rounds=most_rounds,
            stretched_rounds=min(math.ceil(_STRETCHED_ROUNDS / alpha), most_rounds // 2),
            most_stretch=min((1 - root) / (1 + root), _MOST_STRETCH),
            # Each neighbour's row has at least alpha at that neighbour.
            first_floor=_FLOOR * alpha * (1 - alpha) if has_all_targets and not width_before else 0,
            base_share=_BASE if has_all_targets else 0,
            keeps_all=width == shape.targets and problem.rows.top_k >= shape.vertices,
        )

    def is_last(self, stage: int) -> bool:
        """Whether no stage follows this one."""
        return stage == len(self.widths) - 1

    def width_in(self, stage: int) -> int:
        """The width of a stage, counted from 0. For -1, that of the rows before the first."""
        return self.widths[stage] if stage >= 0 else self.width_before or self.widths[0]

    def settings_for(
        self, stage: int, round_: int, width_before: int, is_one_class: bool
    ) -> RoundSettings:
        """Stretching needs classes: rows that all change at once would swing ever more."""
        width, is_stretched = self.widths[stage], 0 < round_ < self.stretched_rounds
        stretch = self.most_stretch if is_stretched and not is_one_class else 0
        floor_share = _FLOOR * width_before / width
        if round_ == 1 and self.first_floor:
            floor_share *= _SECOND_FLOOR
        first_floor = 0 if round_ else self.first_floor
        return RoundSettings(width, floor_share, first_floor, self.base_share, stretch)

    def limit_in(self, stage: int) -> LagLimit:
        """The rounds that follow a narrow stage will lower its lags anyway."""
        if self.is_last(stage):
            return LagLimit(self.lag, self.lag * LEAST_MASS, _LOST_IN_CUT)
        lag = _NARROW_LAG * self.lag
        return LagLimit(lag, lag * LEAST_MASS, _NARROW_CUT)

    def goes_on(self, stage: int, rounds: int, merged_share: float) -> bool:
        """Whether a stage has another round after so many, the last of which merged a share."""
        if self.is_last(stage):
            return True
        if stage or self.width_before or self.widths[stage] == self.widths[-1]:
            return False
        return merged_share > _BUSY_SHARE and rounds < self.most_rounds / 4

    def share(self, stage: int, rounds: float) -> float:
        """Roughly how much of the time has passed after so many rounds of a stage."""
        costs = [_ARC_COST + width for width in self.widths]
        # Each later round is taken to cost half as much as the one before.
        later = 1 - 0.5 ** max(rounds - 1, 0)
        part = _OPENING_SHARE * min(rounds, 1) + (1 - _OPENING_SHARE) * later
        return (sum(costs[:stage]) + part * costs[stage]) / sum(costs)


# With --ndcg, each width follows from the trial before it, so a later job can repeat them.
_POWER = 1.5  # of the width, with which the loss falls on most graphs
_MOST_GROWTH = 4  # from one trial to the next, since that power is only a guess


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
