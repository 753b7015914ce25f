"""Building the engine that the parameters ask for, with the effort that the run may choose."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpippr.accuracy.goal import Goal
from mpippr.accuracy.sample import RowSample
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.job.check import solve_samples
from mpippr.job.parameters import most_walks
from mpippr.job.prepare import Loaded
from mpippr.job.report import Report, Statistics
from mpippr.job.request import Request
from mpippr.merge.costs import beats_walks
from mpippr.merge.engine import MergeEngine
from mpippr.merge.settings import MAX_WIDTH, MergeSettings, default_width
from mpippr.scores.engine import TICK, Engine, Problem
from mpippr.support.errors import ResourceError
from mpippr.walk.engine import WalkEngine
from mpippr.walk.settings import WalkSettings, WalkTuning

# The check's references are not counted against the budget up to this size, which the runtime has.
_FREE_REFERENCE_BYTES = 4 << 20
# The loss of NDCG falls with this power of the number of walks, as the variance does.
_POWER = 1.0
# A trial has at most so many times the walks of the last, since a far guess may be far too high.
_MOST_GROWTH = 16
# If that growth leaves more than this share of the loss, more walks are no cure.
_LEAST_GAIN = 0.8
# So many steps take about a second. A shorter run needs no advice on speed.
_LONG_RUN_STEPS = 5e7


class Prepared(NamedTuple):
    """An engine that is ready to start, and what goes with it."""

    engine: Engine
    plan: str  # how the work is laid out, in a few words
    threads: Threads
    sample: RowSample | None  # by which the run checks its rankings
    goal: Goal | None  # if this job chooses the effort


def prepare_engine(
    loaded: Loaded, request: Request, group: Group, report: Report, statistics: Statistics
) -> Prepared:
    """Collective. For the sources that have no row yet. Puts a chosen effort into `loaded`."""
    parameters, threads = loaded.parameters, loaded.threads
    problem = _problem_of(loaded)
    # Merging chooses as it goes, so each of its jobs needs the goal.
    choosing = parameters.effort_is_open or parameters.merging is not None
    with statistics.stage("check"):
        sample, goal = solve_samples(problem, parameters, request.check, choosing, group)
    held = sum(part.nbytes for part in (sample, goal and goal.sample) if part)
    problem = problem.holding(max(0, group.maximum(held) - _FREE_REFERENCE_BYTES))
    if parameters.merging:
        engine: Engine = _merge_engine(loaded, problem, goal, group, report)
        return Prepared(engine, engine.plan, threads, sample, goal)
    if goal:
        with statistics.stage("check"):
            walks = choose_walks(problem, parameters.walking, request.tuning, goal, group)
        _set_effort(loaded, walks)
    for hint in hints_for(loaded):
        report.note(hint)
    engine = WalkEngine(problem, loaded.parameters.walking, request.tuning, group, owns_graph=True)
    return Prepared(engine, engine.plan, threads, sample, goal)


def _problem_of(loaded: Loaded) -> Problem:
    graph, parameters, first = loaded.graph, loaded.parameters, loaded.graph.ownership.first
    chosen = loaded.sources.between(first, graph.ownership.end)
    left = chosen.copy()
    for shard in loaded.manifest.shards:
        left[max(shard["first"] - first, 0) : max(shard["end"] - first, 0)] = False
    return Problem(
        graph=graph,
        definition=parameters.definition,
        guarantee=parameters.guarantee,
        rows=parameters.filters.for_rows(graph, loaded.targets.bitmap),
        sources=np.arange(first, graph.ownership.end, dtype=np.uint32)[left],
        chosen=chosen,
        budget=loaded.budget,
        targets=loaded.targets.size,
        threads=loaded.threads,
    )


def _merge_engine(
    loaded: Loaded, problem: Problem, goal: Goal | None, group: Group, report: Report
) -> MergeEngine:
    parameters, manifest = loaded.parameters, loaded.manifest
    assert parameters.merging is not None
    settings, usual_width = parameters.merging, default_width(None)
    if goal and not manifest.shards and "bounds" not in manifest.arrays:
        settings = MergeSettings(MAX_WIDTH)  # no width has been chosen yet
    try:
        return MergeEngine(problem, settings, parameters.walking, goal, group)
    except ResourceError as error:
        if goal or not parameters.effort_is_open or settings.width == usual_width:
            raise
        report.note(f"the width is {usual_width}, too little to keep every score, since {error}")
    _set_effort(loaded, usual_width)
    return MergeEngine(problem, MergeSettings(usual_width), parameters.walking, None, group)


def _set_effort(loaded: Loaded, effort: int) -> None:
    loaded.parameters = loaded.parameters.with_effort(effort)
    loaded.manifest.parameters |= loaded.parameters.values()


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


def hints_for(loaded: Loaded) -> Iterator[str]:
    """Lines for the user, about a run of walks."""
    parameters, graph = loaded.parameters, loaded.graph
    definition, top_k = parameters.definition, parameters.filters.top_k
    live = 1 - graph.summary["dead_ends"] / graph.vertices  # a dead end needs no walks
    steps = live * loaded.sources.size * parameters.walking.walks / definition.alpha
    if steps < _LONG_RUN_STEPS:
        return
    if beats_walks(steps, graph, definition, parameters.guarantee, top_k, loaded.budget):
        yield "--estimator merge should be several times faster here, with the same guarantee"
