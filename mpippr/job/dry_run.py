"""A dry run: all that a real one would do before its engine starts, then a timed sample."""

import time
from typing import Any, NamedTuple

from mpippr.cluster.budget import RUNTIME_BYTES, Budget, return_free_memory
from mpippr.cluster.group import Group
from mpippr.cluster.memory import peak_resident
from mpippr.cluster.stopping import Stop
from mpippr.job import prepare
from mpippr.job.engines import prepare_engine
from mpippr.job.prepare import guarded, stoppable
from mpippr.job.report import Report, Statistics
from mpippr.job.request import Request
from mpippr.support.records import ROW, SCORE


class Estimate(NamedTuple):
    """What a run would take."""

    ranks: int
    settings: list[tuple[str, str]]  # the engine's, as headings and texts
    memory: int  # bytes on the fullest rank
    budget: Budget
    result_bytes: int
    seconds: float
    basis: str  # what was timed


def estimate(graph: Any, request: Request, group: Group, stop: Stop) -> Estimate:
    """Collective. Writes nothing."""
    began, report = time.monotonic(), Report(silent=request.quiet or group.rank > 0)
    with guarded(group), stoppable(group, stop), report.showing_progress():
        loaded = prepare.settle(prepare.read(graph, request, group, stop), request, group, report)
        report.guarantee(loaded.parameters, loaded.sources.size)
        engine = prepare_engine(loaded, request, group, report, Statistics()).engine
        budget, total = loaded.budget, loaded.sources.size
        fixed_bytes = int(group.sum(loaded.graph.labels.nbytes + loaded.graph.degrees.nbytes))
        if request.keep_graph:
            arc_bytes = 12 if loaded.graph.summary["weighted"] else 4
            fixed_bytes += 8 * loaded.graph.vertices + arc_bytes * loaded.graph.arcs
        del loaded
        return_free_memory()
        prepared, forecast = time.monotonic() - began, engine.estimate()
        row_bytes = ROW.itemsize + SCORE.itemsize * forecast.row_length
        planned = RUNTIME_BYTES + budget.library_bytes + forecast.memory
        return Estimate(
            ranks=group.size,
            settings=forecast.settings,
            memory=max(group.maximum(peak_resident()), planned),
            budget=budget,
            result_bytes=int(fixed_bytes + total * row_bytes),
            seconds=prepared + forecast.seconds,
            basis=forecast.basis,
        )
