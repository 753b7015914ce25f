"""A dry run: all that a real one would do before walking, then a short sample of the walks."""

import time
from typing import Any, NamedTuple

from mpippr.cluster.budget import RUNTIME_BYTES, Budget, return_free_memory
from mpippr.cluster.group import Group
from mpippr.cluster.memory import peak_resident
from mpippr.cluster.stopping import Stop
from mpippr.job.driver import TICK, guarded, stoppable
from mpippr.job.prepare import lay_terrain, load_problem
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.records import ROW, SCORE
from mpippr.walk.supersteps import Walker

_SAMPLE_STEPS = 1e8  # on each rank: a second or two
_LONGEST = 10.0  # seconds


class Estimate(NamedTuple):
    """What a run would take."""

    ranks: int
    omega: int
    gamma: int
    memory: int  # bytes on the fullest rank
    budget: Budget
    result_bytes: int
    seconds: float
    sampled: int  # sources


def estimate(graph: Any, request: Request, group: Group, stop: Stop) -> Estimate:
    """Collective. Writes nothing."""
    began, report = time.monotonic(), Report(silent=request.quiet or group.rank > 0)
    with guarded(group), stoppable(group, stop):
        problem = load_problem(graph, request, group, report)
        terrain, plan = lay_terrain(problem, request.gamma, group)
        parameters, budget, sources = problem.parameters, problem.budget, problem.sources_left([])
        total = problem.sources.size
        fixed_bytes = int(group.sum(problem.graph.labels.nbytes + problem.graph.degrees.nbytes))
        del problem
        return_free_memory()

        wanted = max(1, _SAMPLE_STEPS * parameters.alpha / parameters.walks)
        stride = max(1, int(group.highest(len(sources))[0] / wanted))
        walker = Walker(terrain, sources[::stride].copy(), parameters, plan, group)
        lengths: list[int] = []
        started, late = time.monotonic(), 0
        while not late and walker.advance(TICK, lambda _, scores: lengths.append(len(scores))):
            (late,) = group.highest(time.monotonic() - started > _LONGEST)
        walked = time.monotonic() - started

        tally = walker.tally
        dead = terrain.dead_ends[sources - terrain.bounds[group.rank]]
        counts = [tally.done, sum(lengths), tally.stops, len(sources) - int(dead.sum())]
        rows, scores, stops, walking = group.sum(counts).tolist()
        longest = min(parameters.top_k or plan.log_words, plan.log_words)
        row_bytes = ROW.itemsize + SCORE.itemsize * (scores / rows if rows else longest)
        return Estimate(
            ranks=group.size,
            omega=parameters.walks,
            gamma=plan.gamma,
            memory=max(
                group.highest(peak_resident())[0],
                RUNTIME_BYTES + budget.library_bytes + plan.nbytes,
            ),
            budget=budget,
            result_bytes=int(fixed_bytes + total * row_bytes),
            seconds=started - began + walked * max(1, walking * parameters.walks / max(1, stops)),
            sampled=rows,
        )
