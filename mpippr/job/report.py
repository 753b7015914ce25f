"""What a run tells the user: its lines on standard error, and its figures in the manifest."""

import math
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpippr.accuracy.goal import Goal
from mpippr.cluster.budget import Budget, format_size
from mpippr.cluster.group import Group
from mpippr.cluster.launch import ends_on_terminal
from mpippr.cluster.memory import peak_resident
from mpippr.graph.summary import describe_graph
from mpippr.job.parameters import Parameters
from mpippr.scores.engine import Counters, Progress
from mpippr.support.display import counted, duration, printable
from mpippr.support.progress import progress_to
from mpippr.walk.bound import Bound

_BAR_WIDTH = 20
_QUIET_SECONDS = 2  # a stage that ends sooner has kept nobody waiting
_REDRAW_SECONDS = 0.1
Line = tuple[str, str]


def headed(heading: str, text: str) -> str:
    """One line of a report."""
    return f"{heading:<10} {printable(text)}"


class _Clock:
    """When a stage began, how far it was then, and when its progress is next shown."""

    def __init__(self, first_share: float, delay: float) -> None:
        self.began, self.first_share = time.monotonic(), first_share
        self.next = self.began + delay

    def is_due(self) -> bool:
        return time.monotonic() >= self.next


class Report:
    """Lines for a log, or lines and a bar for a terminal."""

    def __init__(self, silent: bool) -> None:
        self._silent = silent
        self._terminal = not silent and ends_on_terminal()
        self._engine_clock: _Clock | None = None
        self._stage, self._stage_clock = "", _Clock(0, _QUIET_SECONDS)
        self._bar_open = False

    def graph(self, summary: dict[str, Any]) -> None:
        """Say what was read."""
        self._say(*describe_graph(summary))

    def guarantee(self, parameters: Parameters, sources: int) -> None:
        """Say what is promised."""
        self._say(*describe_guarantee(parameters, sources))

    def note(self, text: str) -> None:
        """Say anything else."""
        self._say(("note", text))

    def chosen(self, effort: str, goal: Goal) -> None:
        """Say what --ndcg has chosen."""
        trial = (
            f"an NDCG of {goal.reached:.6g} on {counted(len(goal.sample.sources), 'trial source')}"
        )
        self._say(("chosen", f"{effort}, which reached {trial}"))

    def resuming(self, done: int, total: int, damaged: int) -> None:
        """Say how much an earlier job left."""
        text = f"{done:,} of {counted(total, 'source')} are done"
        if damaged:
            text += f"; {counted(damaged, 'damaged shard')} will be computed again"
        self._say(("resuming", text))

    def plan(self, plan: str, budget: Budget, ranks: int) -> None:
        """Say how the work is laid out."""
        memory = f"memory budget {format_size(budget.limit)} a rank ({budget.origin})"
        self._say(("plan", f"{counted(ranks, 'rank')}, {plan}, {memory}"))

    def progress(self, progress: Progress, before: int, total: int) -> None:
        """Show how far the engine is, with `before` rows from earlier jobs. Starts the clock."""
        share = (before + (total - before) * progress.share) / total
        doing = progress.doing or f"{before + progress.rows:,} of {counted(total, 'source')}"
        if self._engine_clock is None:
            self._engine_clock = _Clock(share, 0 if self._terminal else _QUIET_SECONDS)
        elif share >= 1 or self._engine_clock.is_due():
            self._show(self._engine_clock, doing, share)

    def stage_progress(self, doing: str, share: float) -> None:
        """Show how far any other stage is, once it has lasted long enough to be waited for."""
        if doing != self._stage:
            self._stage, self._stage_clock = doing, _Clock(share, _QUIET_SECONDS)
        elif self._stage_clock.is_due():
            self._show(self._stage_clock, doing, min(share, 1))

    def _show(self, clock: _Clock, doing: str, share: float) -> None:
        now = time.monotonic()
        spent, gained = now - clock.began, share - clock.first_share
        left = duration(spent * (1 - share) / gained) if gained > 0 else "unknown time"
        text = f"{int(100 * share):3}%  {doing}, {left} left"
        if self._terminal:
            filled = int(_BAR_WIDTH * share)
            self._write(f"\r[{'#' * filled:<{_BAR_WIDTH}}] {text}\x1b[K")
            self._bar_open = True
            clock.next = now + _REDRAW_SECONDS
        else:
            self._say(("progress", text))
            clock.next = now + min(60, max(5, spent / 4))

    def end_progress(self) -> None:
        """Leave the bar's line."""
        if self._bar_open:
            self._write("\n")
        self._bar_open = False

    def finished(self, folder: Path, seconds: float, run: dict[str, Any]) -> None:
        """Say what was proven, where the result is, and how to use it."""
        done = "done", f"in {duration(seconds)}; the result is in {folder}"
        self._say(*describe_outcome(run), done, _next_step(folder))

    def already_complete(self, folder: Path) -> None:
        """Say that there was nothing to do."""
        self._say(("done", f"{folder} is already complete; nothing to do"), _next_step(folder))

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """Show the progress of the stages within the block, and leave no bar open."""
        try:
            with progress_to(self.stage_progress):
                yield
        finally:
            self.end_progress()

    def _say(self, *lines: tuple[str, str]) -> None:
        self.end_progress()
        self._write("".join(headed(*line) + "\n" for line in lines))

    def _write(self, text: str) -> None:
        if not self._silent:
            with suppress(OSError):  # a closed or full log must not end the run
                print(text, end="", file=sys.stderr, flush=True)


def _next_step(folder: Path) -> tuple[str, str]:
    return "next", f"mpippr query {shlex.quote(str(folder))} SOURCE -k 10"


def describe_guarantee(parameters: Parameters, sources: int) -> list[Line]:
    """The method, and what it guarantees."""
    return [_method(parameters, sources), *_promise(parameters)]


def describe_outcome(run: dict[str, Any]) -> list[Line]:
    """What was proven and what was checked, from a manifest's `run` section."""
    lines = []
    if run.get("largest_bound") is not None:
        lines.append(("bound", _bound(run)))
    if run.get("keeps_all") is True:
        lines.append(("kept", "every score above 1e-12"))
    if run.get("keeps_all") is False:
        reached = "only the scores that the working rows reach, which leaves out many low ones"
        lines.append(("kept", f"{reached}; rows as wide as there are targets keep every one"))
    if checked := run.get("checked"):
        lines.append(("checked", describe_check(checked)))
    return lines


def describe_check(checked: dict[str, Any]) -> str:
    """From the `checked` of a manifest's `run` section. Only a perfect ranking finds 100%."""
    percent = min(round(100 * checked["precision"]), 100 if checked["precision"] == 1 else 99)
    return (
        f"{counted(checked['sources'], 'source')} against an exact solve: "
        f"{percent}% of the top {checked['k']} found, NDCG {checked['ndcg']:.4f}"
    )


def describe_work(run: dict[str, Any], parameters: dict[str, Any]) -> Line:
    """How the work was laid out, from a manifest's `run` and `parameters` sections."""
    work = [counted(run["ranks"], "rank")]
    if parameters["estimator"] != "merge" or run.get("rows_walked"):
        work += [f"gamma {run['gamma']:,}", counted(run["supersteps"], "superstep")]
    return "run", ", ".join([*work, describe_threads(run.get("threads", 1))])


def describe_threads(threads: int) -> str:
    """For a line that has named the ranks."""
    return f"{counted(threads, 'thread')} a rank"


def _method(parameters: Parameters, sources: int) -> Line:
    definition, walking, top_k = parameters.definition, parameters.walking, parameters.filters.top_k
    if top_k is not None:
        kept = f"keeping the top {top_k:,}"
    else:
        kept = "with no top-k cut" if parameters.merging else "keeping all scores"
    rows = f"{counted(sources, 'source')}, {kept}"
    settings = f"alpha {definition.alpha:g}, min-steps {definition.min_steps}"
    if parameters.ndcg:
        settings += f", ndcg {parameters.ndcg:g}"
    more = " or more" if parameters.ndcg and parameters.effort_is_open else ""
    if parameters.merging:
        width = f"width {parameters.merging.width}{more}"
        return "merge", f"{rows} ({settings}, estimator merge, {width})"
    settings += f", estimator {walking.estimator}, seed {walking.seed}"
    return "walks", f"{walking.walks:,}{more} from each of {rows} ({settings})"


def _promise(parameters: Parameters) -> list[Line]:
    """The guarantee, and a note for each filter that takes some of it back."""
    guarantee, filters = parameters.guarantee, parameters.filters
    epsilon, delta = guarantee.epsilon, guarantee.delta
    if delta > 1:
        bound = Bound(parameters.walking.estimator, parameters.definition, guarantee.failure_prob)
        least = math.ceil(bound.walks(epsilon, 1))
        none = f"none: at epsilon {epsilon:g} it takes {least:,} walks to cover any score"
        return [("guarantee", none)]
    covered, notes = f"score of at least {delta:.3g} (delta)", []
    if filters.top_k is not None and filters.top_k < parameters.covered_length:
        notes.append(f"--top-k {filters.top_k} may cut off scores that the guarantee covers")
    if filters.min_score > (1 - epsilon) * delta:
        covered = f"stored {covered}"
        note = f"--min-score {filters.min_score:g} cuts off scores that the guarantee would cover"
        if filters.min_score <= 1 - epsilon:
            safe = filters.min_score / (1 - epsilon)
            note += f"; only those from {safe:.3g} up are sure to be stored"
        notes.append(note)
    chance = f"except with probability {guarantee.failure_prob:.3g}"
    if parameters.merging:
        chance = f"for certain in merged rows; in any that need walks, {chance}"
    promise = f"each {covered} is within {100 * epsilon:.3g}% (epsilon), {chance}"
    return [("guarantee", promise), *(("note", note) for note in notes)]


def _bound(run: dict[str, Any]) -> str:
    rounds = counted(run["rounds"], "round")
    walked = f"{counted(run['rows_walked'], 'row')} computed by walks"
    if not run["largest_bound"]:
        return f"too wide in every row after {rounds}; {walked}"
    largest = f"no merged score is off by more than {run['largest_bound']:.3g}"
    return f"{largest}, after {rounds}; {walked}"


class Statistics:
    """Gathers the `run` section of the manifest."""

    def __init__(self) -> None:
        self.earlier: dict[str, Any] = {}
        self.seconds = dict.fromkeys(("load", "check", "tables", "walk", "write"), 0.0)
        self._began = self._since = time.monotonic()
        self._stages: list[str] = []

    @property
    def elapsed(self) -> float:
        """Seconds since this job began."""
        return time.monotonic() - self._began

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the block's time for a stage, and not for the stage around it."""
        self._book()
        self._stages.append(name)
        try:
            yield
        finally:
            self._book()
            self._stages.pop()

    def snapshot(self, counters: Counters, group: Group) -> dict[str, Any]:
        """Collective. The figures so far."""
        self._book()
        added, peak = counters.sums | {"jobs": 1}, peak_resident()
        seconds, before = self.seconds | {"total": self.elapsed}, self.earlier.get("seconds", {})
        return {
            "ranks": group.size,
            **{name: value + self.earlier.get(name, 0) for name, value in added.items()},
            **counters.latest,
            "peak_memory": {"rank": group.maximum(peak), "all_ranks": int(group.sum(peak))},
            "seconds": {name: round(s + before.get(name, 0), 6) for name, s in seconds.items()},
        }

    def _book(self) -> None:
        now = time.monotonic()
        if self._stages:
            self.seconds[self._stages[-1]] += now - self._since
        self._since = now
