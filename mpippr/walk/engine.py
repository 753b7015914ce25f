"""The walks as an engine of a job."""

import time

from mpippr.cluster.budget import return_free_memory
from mpippr.cluster.group import Group
from mpippr.scores.engine import TICK, CheckpointStore, Counters, Forecast, Problem, Progress, Sink
from mpippr.support.display import counted
from mpippr.walk.copies import with_all_copies, with_even_ranges, with_some_copies
from mpippr.walk.plan import SOURCE_BYTES, Planner
from mpippr.walk.settings import WalkSettings, WalkTuning
from mpippr.walk.supersteps import Supersteps
from mpippr.walk.tables import LocalGraph, TableBuilder

_SAMPLE_STEPS = 1e8  # on each thread: a second or two
_LONGEST_SAMPLE = 10.0  # seconds
_SUMS = ("steps", "walks_started", "walks_stopped", "messages", "message_bytes")

#: The counters of a job that has not walked.
NO_WALKS = Counters(
    dict.fromkeys((*_SUMS, "supersteps", "overflows"), 0),
    {"gamma": 0, "imbalance": 1.0, "copy_bytes": 0},
)


class WalkEngine:
    """Collective. The constructor plans or refuses, and `start` builds the alias trees.

    An engine that `owns_graph` uses up the graph's arcs when it starts, and counts on the rest of
    the graph being let go by then. Any other leaves the graph alone, and counts its memory.
    """

    def __init__(
        self,
        problem: Problem,
        settings: WalkSettings,
        tuning: WalkTuning,
        group: Group,
        owns_graph: bool = False,
    ) -> None:
        self._definition, self._settings, self._group = problem.definition, settings, group
        self._threads, self._total = problem.threads, int(group.sum(len(problem.sources)))
        graph, rows = problem.graph, problem.rows
        self._ownership, self._rows, self._sources = graph.ownership, rows, problem.sources
        return_free_memory()
        most_growth = max(1, settings.big_move_size) if tuning.copies_grow else 1
        most_copies = tuning.copy_memory * most_growth if group.size > 1 else 0
        self._builder = builder = TableBuilder(problem, settings, group, owns_graph, most_copies)
        planner = Planner(problem, settings, owns_graph and problem.threads.asked, group)
        source_bytes = SOURCE_BYTES * graph.ownership.local_vertices + rows.nbytes
        held = builder.nbytes + source_bytes + (0 if owns_graph else graph.nbytes)

        # By default, the memory for copies grows as big moves make the tables larger.
        self._all_bytes, plain_bytes = group.sum([builder.copy_bytes, builder.plain_bytes]).tolist()
        limit = int(tuning.copy_memory * max(1, self._all_bytes / plain_bytes))
        self._copy_limit = min(limit, most_copies, planner.copy_room(held))
        others = group.maximum(self._all_bytes - builder.copy_bytes)
        alone = others <= self._copy_limit
        held += min(others, self._copy_limit)

        # With all tables at hand the ranges can move, if any rank has room for all the sources.
        self._evens_ranges = False
        if tuning.move_sources and group.size > 1 and alone:
            all_source_bytes = int(group.sum(source_bytes))
            self._evens_ranges = all_source_bytes <= planner.copy_room(held)
            held += all_source_bytes if self._evens_ranges else 0
        self._plan = planner.plan(held, tuning.gamma, alone)

    @property
    def plan(self) -> str:
        return f"gamma {self._plan.gamma:,}, {counted(self._plan.threads, 'thread')} a rank"

    def start(self, checkpoints: CheckpointStore | None) -> None:
        self._supersteps = self._supersteps_of(self._build())

    def advance(self, seconds: float, sink: Sink) -> bool:
        return self._supersteps.advance(seconds, sink)

    def progress(self) -> Progress:
        rows = int(self._group.sum(self._supersteps.done))
        return Progress(rows, rows / self._total if self._total else 1)

    def counters(self) -> Counters:
        group, run, plan = self._group, self._supersteps, self._plan
        ours = [sum(getattr(walker, name) for walker in run.walkers) for name in _SUMS]
        sums = dict(zip(_SUMS, group.sum(ours).tolist(), strict=True))
        busiest, supersteps, overflows = group.maxima(
            run.busiest_steps, max(walker.supersteps for walker in run.walkers), run.overflows
        )
        latest = {
            "threads": plan.threads,
            "gamma": plan.gamma,
            "imbalance": round(busiest * group.size / sums["steps"], 4) if sums["steps"] else 1.0,
            "copy_bytes": self._copy_bytes,
        }
        return Counters(sums | {"supersteps": supersteps, "overflows": overflows}, latest)

    def save(self, checkpoints: CheckpointStore) -> None:
        """Open sources are walked again, to the same bits."""

    def estimate(self) -> Forecast:
        group, graph, plan, omega = self._group, self._build(), self._plan, self._settings.walks
        wanted = plan.walkers * max(1, _SAMPLE_STEPS * self._definition.alpha / omega)
        stride = max(1, int(group.maximum(len(graph.sources)) / wanted))
        run = self._supersteps_of(graph._replace(sources=graph.sources[::stride].copy()))
        lengths: list[int] = []
        started, late = time.monotonic(), False
        while not late and run.advance(TICK, lambda _, scores: lengths.append(len(scores))):
            late = group.any(time.monotonic() - started > _LONGEST_SAMPLE)
        walked = time.monotonic() - started

        stopped = sum(walker.walks_stopped for walker in run.walkers)
        counts = [run.done, sum(lengths), stopped, int(graph.walked.sum())]
        rows, scores, stops, walking = group.sum(counts).tolist()
        return Forecast(
            seconds=walked * max(1, walking * omega / max(1, stops)),
            basis=counted(rows, "source"),
            row_length=scores / rows if rows else min(graph.rows.top_k, plan.sizes.distinct),
            memory=plan.nbytes,
            settings=[("omega", f"{omega:,} walks a source"), ("gamma", f"{plan.gamma:,}")],
        )

    def _build(self) -> LocalGraph:
        """Collective. The rank's own tables, and then the copies."""
        group, own = self._group, self._builder.finish()
        graph = LocalGraph(self._ownership, own, self._rows, self._sources)
        del self._builder, self._rows, self._sources
        if not self._plan.alone:
            walks = self._definition.alpha, self._settings.walks
            tables = with_some_copies(graph, self._all_bytes, self._copy_limit, *walks, group)
        else:
            tables = with_all_copies(graph, group) if group.size > 1 else own
        self._copy_bytes = group.maximum(tables.nbytes - own.nbytes)
        graph = graph._replace(tables=tables)
        return with_even_ranges(graph, group) if self._evens_ranges else graph

    def _supersteps_of(self, graph: LocalGraph) -> Supersteps:
        return Supersteps(
            graph, self._definition, self._settings, self._plan, self._threads, self._group
        )
