"""Row merging as an engine of a job."""

import time
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from mpippr.accuracy.goal import Goal
from mpippr.cluster.budget import format_size, return_free_memory
from mpippr.cluster.group import Group
from mpippr.merge.arcs import Arcs
from mpippr.merge.costs import walks_cost_more
from mpippr.merge.output import LastMerge, in_order
from mpippr.merge.plan import CLASSES, Counts, least_bytes, make_plan
from mpippr.merge.refill import Columns, Refill, refill, settle_bounds, solve_columns
from mpippr.merge.rounds import Rounds, classes_of
from mpippr.merge.rows import Rows
from mpippr.merge.schedule import Schedule, need_for, next_width, wanted_width
from mpippr.merge.settings import FIRST_TRIAL_WIDTH, REVISION, MergeSettings
from mpippr.merge.totals import Totals, row_errors, solve_totals
from mpippr.scores.engine import TICK, CheckpointStore, Counters, Forecast, Problem, Progress, Sink
from mpippr.support.display import counted
from mpippr.support.records import SCORE
from mpippr.walk.engine import NO_WALKS, WalkEngine
from mpippr.walk.settings import WalkSettings, WalkTuning

_ROUNDS_SHARE = 0.6  # of the time, on usual graphs; the rest is for the stored rows
_SAMPLE_SHARE = 0.15  # of the work is timed in a dry run, which takes it past the first stage
_LEAST_SECONDS = 1.0  # a shorter sample is mostly noise
_MOST_SECONDS = 10.0  # a user waits for the answer


class _Settled(NamedTuple):
    """What the last merge needs, once the rounds have ended."""

    totals: Totals
    refill: Refill
    bounds: np.ndarray  # of each local vertex; infinity if its row must be walked


class MergeEngine:
    """Collective. Indexes the arcs, and makes a plan that fits the budget.

    With a goal, the rows are widened until they reach it, and at most to the width of the settings.
    """

    def __init__(
        self,
        problem: Problem,
        settings: MergeSettings,
        walking: WalkSettings,
        goal: Goal | None,
        group: Group,
    ) -> None:
        self._problem, self._walking, self._goal, self._group = problem, walking, goal, group
        return_free_memory()
        self._arcs = arcs = Arcs(problem, group)
        self._classes = classes = classes_of(arcs)
        sizes = len(classes.in_order), max(map(len, classes.members))
        self._counts = Counts(arcs.local, *sizes, len(arcs.ghosts.vertices), arcs.ghosts.lent)
        self._widest = min(settings.width, problem.targets)
        self._plan_for(min(FIRST_TRIAL_WIDTH, self._widest) if goal else self._widest)
        self._total = int(group.sum(len(problem.sources)))
        self._rounds: Rounds | None = None
        self._walks: WalkEngine | None = None
        self._unsaved_bounds: np.ndarray | None = None
        self._found: dict[str, float | None] = {}
        self._done = self._scores = self._steps_before = self._saved_steps = 0
        self._sink: Sink

    @property
    def plan(self) -> str:
        parts = [
            f"width {self._plan.shape.width:,}" + (" at first" if self._goal else ""),
            f"{counted(self._threads, 'thread')} a rank",
        ]
        if self._group.size > 1:
            parts.append(f"{format_size(self._plan.copies * SCORE.itemsize)} of copies")
        return ", ".join(parts)

    def start(self, checkpoints: CheckpointStore | None) -> None:
        saved = checkpoints.saved_values() if checkpoints else None
        if saved:
            self._plan_for(saved["width"])
            self._saved_steps = saved["steps_before"] + saved["step"]
        self._arcs.take_over_targets()
        self._rows = Rows(self._arcs, self._classes.in_order)
        self._work = self._run(checkpoints, saved)

    def _run(
        self, checkpoints: CheckpointStore | None, saved: dict[str, Any] | None
    ) -> Iterator[None]:
        """The method. Every rank yields at the same points, which are a short time apart."""
        problem, arcs = self._problem, self._arcs
        totals = yield from solve_totals(arcs, problem.rows.allows(arcs.ownership))
        columns = yield from solve_columns(arcs, totals, self._plan.pushers)
        rounds = self._begin_rounds(totals, saved["width_before"] if saved else 0)
        if checkpoints and saved:
            rounds.take_up(saved, checkpoints)
            self._steps_before = saved["steps_before"]
        else:
            self._rows.pool.write_first_rows(totals)
        settled = yield from self._settle(rounds, totals, columns)
        while self._goal and (wider := (yield from self._next_width(self._goal, settled))):
            del settled
            settled = yield from self._settle(self._widen(wider, totals), totals, columns)
        self._note_bounds(settled.bounds)
        yield from self._make_rows(problem.sources, settled, self._hand_on)

    def _settle(
        self, rounds: Rounds, totals: Totals, columns: Columns
    ) -> Generator[None, None, _Settled]:
        """Run the rounds to their end, and bound the error that they leave."""
        problem, arcs, rows = self._problem, self._arcs, self._rows
        yield from rounds.run()
        errors = yield from row_errors(problem, arcs, rounds.residuals(), totals, rows.shape)
        filling = yield from refill(arcs, rows, totals, columns)
        return _Settled(totals, filling, settle_bounds(problem, arcs, errors, filling))

    def _make_rows(self, sources: np.ndarray, settled: _Settled, sink: Sink) -> Iterator[None]:
        """Merge the stored rows of some of this rank's sources, or walk them."""
        problem, (totals, filling, bounds) = self._problem, settled
        vertices = sources - np.uint32(problem.graph.ownership.first)
        too_wide = np.isinf(bounds)[vertices]
        vertices = vertices[~too_wide]
        last_merge = LastMerge(problem, self._arcs, self._rows, vertices, totals.z, filling)
        self._walks = (
            self._start_walks(sources[too_wide]) if self._group.any(too_wide.any()) else None
        )
        yield from in_order(last_merge, self._walks, sources[too_wide], sink, self._group)

    def _next_width(self, goal: Goal, settled: _Settled) -> Generator[None, None, int | None]:
        """Try the rows on the goal's sample. Returns the width to go on with, if any."""
        problem, width = self._problem, self._rows.shape.width
        too_wide = self._group.sum(np.count_nonzero(np.isinf(settled.bounds[problem.chosen])))
        steps = int(too_wide) * self._walking.walks / problem.definition.alpha
        if walks_cost_more(steps, problem.graph, width):
            wider = next_width(2 * width, width, self._widest, self._fits)
            if wider > width:
                return wider
        ownership, sources = problem.graph.ownership, goal.sample.sources
        ours = sources[(sources >= ownership.first) & (sources < ownership.end)]
        yield from self._make_rows(ours.astype(np.uint32), settled, goal.sample.take)
        self._walks = None
        if goal.judge_trial():
            return None
        wanted = wanted_width(goal, width)
        wider = next_width(wanted, width, self._widest, self._fits)
        if wider > width:
            return wider
        need = need_for(wanted, self._bytes_to_widen(wanted), problem.budget)
        goal.give_up(f"a width of {width:,}", need)
        return None

    def _bytes_to_widen(self, width: int) -> int:
        """Collective. The present rows are held until they have been copied."""
        need = least_bytes(self._problem, self._arcs, self._counts, width)
        return self._group.maximum(need + self._rows.pool.own_size * SCORE.itemsize)

    def _fits(self, width: int) -> bool:
        return self._bytes_to_widen(width) <= self._problem.budget.for_data

    def _widen(self, width: int, totals: Totals) -> Rounds:
        width_before, self._steps_before = self._rows.shape.width, self._steps
        self._plan_for(width, held=self._rows.pool.own_size * SCORE.itemsize)
        return self._begin_rounds(totals, width_before)

    def _plan_for(self, width: int, held: int = 0) -> None:
        self._plan = make_plan(self._problem.holding(held), self._arcs, self._counts, width)
        self._arcs.threads = self._problem.threads.at_most(self._plan.threads)
        self._threads = self._group.maximum(self._plan.threads)

    def _begin_rounds(self, totals: Totals, width_before: int) -> Rounds:
        return_free_memory()
        self._rows.allocate(self._plan, totals)
        schedule = Schedule.of(self._problem, self._plan.shape, width_before)
        self._rounds = Rounds(self._arcs, self._classes, self._rows, totals, schedule)
        return self._rounds

    @property
    def _steps(self) -> int:
        """The classes that have been merged, at any width."""
        return self._steps_before + self._rounds.step if self._rounds else self._saved_steps

    def _note_bounds(self, bounds: np.ndarray) -> None:
        chosen, is_finite = self._problem.chosen, np.isfinite(bounds)
        largest = bounds[chosen & is_finite].max(initial=0)
        self._unsaved_bounds = bounds
        self._found = {
            "largest_bound": self._arcs.extremes(0, largest)[1],
            "rows_walked": int(self._group.sum(np.count_nonzero(chosen & ~is_finite))),
        }

    def _start_walks(self, sources: np.ndarray) -> WalkEngine:
        """The walks count the graph that they are given."""
        graph, held = self._arcs.restored_graph(), self._plan.nbytes - self._problem.graph.nbytes
        if graph is not self._problem.graph:
            held += graph.targets.nbytes
        problem = self._problem.holding(self._group.maximum(held))
        problem = problem._replace(graph=graph, sources=sources)
        walks = WalkEngine(problem, self._walking, WalkTuning(), self._group)
        walks.start(None)
        return walks

    def _hand_on(self, rows: np.ndarray, scores: np.ndarray) -> None:
        self._done += len(rows)
        self._scores += len(scores)
        self._sink(rows, scores)

    def advance(self, seconds: float, sink: Sink) -> bool:
        self._sink, pause = sink, time.monotonic() + seconds
        for _ in self._work:  # noqa: SIM110, since each turn of the loop does some of the work
            if self._group.any(time.monotonic() >= pause):
                return True
        return False

    def progress(self) -> Progress:
        if not self._found:
            share = _ROUNDS_SHARE * self._rounds.share if self._rounds else 0
            return Progress(0, share, f"round {self._steps // CLASSES + 1}", self._steps)
        done = int(self._group.sum(self._done))
        left = 1 - done / self._total if self._total else 0
        return Progress(done, 1 - (1 - _ROUNDS_SHARE) * left, steps=self._steps)

    def counters(self) -> Counters:
        ghosts, rows, shape = self._arcs.ghosts, self._rows, self._plan.shape
        sums, latest = self._walks.counters() if self._walks and self._found else NO_WALKS
        ours = {
            "messages": ghosts.messages,
            "message_bytes": ghosts.message_bytes,
            "merged_entries": rows.entries,
            "fetched_rows": rows.fetched,
        }
        totals = dict(zip(ours, self._group.sum(list(ours.values())).tolist(), strict=True))
        imbalance = rows.busiest_entries * self._group.size / max(1, totals["merged_entries"])
        added = {name: sums.get(name, 0) + total for name, total in totals.items()}
        figures: dict[str, object] = {
            "revision": REVISION,
            "threads": self._threads,
            "imbalance": round(max(1, imbalance), 4),
            "rounds": self._steps // CLASSES,
            "classes_merged": self._steps,
            "largest_bound": None,
            "rows_walked": None,
        }
        if self._problem.rows.top_k >= shape.vertices:
            figures["keeps_all"] = shape.width == shape.targets
        return Counters(sums | added | {"batches": rows.batches}, latest | figures | self._found)

    def save(self, checkpoints: CheckpointStore) -> None:
        if self._unsaved_bounds is not None:
            checkpoints.keep("bounds", self._unsaved_bounds)
            self._unsaved_bounds = None
            if self._goal:
                checkpoints.choose("width", self._rows.shape.width)
        if self._rounds and self._saved_steps != self._steps and self.progress().share < 1:
            values = self._rounds.values | {"steps_before": self._steps_before}
            checkpoints.save(values, self._rounds.arrays)
            self._saved_steps = self._steps

    def estimate(self) -> Forecast:
        self.start(None)
        started, enough = time.monotonic(), False
        while not enough and self.advance(TICK, lambda rows, scores: None):
            limit = _MOST_SECONDS if self.progress().share < _SAMPLE_SHARE else _LEAST_SECONDS
            enough = self._group.any(time.monotonic() - started > limit)
        spent, progress, shape = time.monotonic() - started, self.progress(), self._plan.shape
        uncut = shape.width * (1 + self._problem.graph.arcs / shape.vertices)
        longest = min(self._problem.rows.top_k, shape.targets, uncut)
        scores, basis = int(self._group.sum(self._scores)), f"{progress.share:.0%} of the work"
        if not self._found:
            more = "wider rows, and rows" if self._goal else "rows"
            basis += f"; {more} that need walks will add to it"
        return Forecast(
            seconds=spent / max(progress.share, 1e-3),
            basis=basis,
            row_length=scores / progress.rows if progress.rows else longest,
            memory=self._group.maximum(self._plan.nbytes),
            settings=[("width", f"{shape.width:,} entries in a working row")],
        )
