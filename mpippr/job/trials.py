"""Choosing the number of walks for --ndcg, by walking from a sample of the sources first."""

import math
from dataclasses import replace

import numpy as np

from mpippr.accuracy.goal import Goal
from mpippr.cluster.group import Group
from mpippr.job.options import most_walks
from mpippr.scores.engine import TICK, Problem
from mpippr.support.errors import ResourceError
from mpippr.walk.engine import WalkEngine
from mpippr.walk.settings import WalkSettings, WalkTuning

_POWER = 1.0  # of the walks, with which the loss falls
_MOST_GROWTH = 16
_LEAST_GAIN = 0.8  # the most growth must bring the loss below this share, or more walks are no cure


def choose_walks(
    problem: Problem, settings: WalkSettings, tuning: WalkTuning, goal: Goal, group: Group
) -> int:
    """Collective. Enough walks for the goal, and never fewer than the guarantee's in `settings`."""
    ownership, sources = problem.graph.ownership, goal.sample.sources
    ours = sources[(sources >= ownership.first) & (sources < ownership.end)]
    trial = problem._replace(sources=ours.astype(np.uint32))
    walks, most = settings.walks, most_walks(settings.estimator, problem.definition.alpha)
    _walk(WalkEngine(trial, settings, tuning, group), goal)
    hoped_loss = 1.0
    while not goal.judge_trial():
        wanted = _rounded_up(walks * goal.growth(_POWER))
        more = min(wanted, _MOST_GROWTH * walks, most)
        effort, need = f"{walks:,} walks", f"That would take {wanted:,} walks or more"
        if more == walks or 1 - goal.reached > hoped_loss:
            goal.give_up(effort, f"{need}. Use --estimator merge.")
            break
        try:
            engine = WalkEngine(trial, replace(settings, walks=more), tuning, group)
        except ResourceError as error:
            goal.give_up(effort, f"{need}, but {error}")
            break
        hoped_loss = _LEAST_GAIN * (1 - goal.reached) if more == _MOST_GROWTH * walks else 1.0
        walks = more
        _walk(engine, goal)
        del engine
    return walks


def _walk(engine: WalkEngine, goal: Goal) -> None:
    engine.start(None)
    while engine.advance(TICK, goal.sample.take):
        pass


def _rounded_up(walks: float) -> int:
    """To two digits."""
    unit = 10 ** max(0, math.floor(math.log10(walks)) - 1)
    return unit * math.ceil(walks / unit)
