"""What a run tells the user, on standard error."""

import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpippr.accuracy.goal import Goal
from mpippr.cluster.budget import Budget, format_size
from mpippr.cluster.launch import ends_on_terminal
from mpippr.graph.summary import describe_graph
from mpippr.job.descriptions import describe_guarantee, describe_outcome
from mpippr.job.parameters import Parameters
from mpippr.scores.engine import Progress
from mpippr.support.display import counted, duration, printable
from mpippr.support.progress import progress_to

_BAR_WIDTH = 20
_QUIET_SECONDS = 2  # a stage that ends sooner has kept nobody waiting
_REDRAW_SECONDS = 0.1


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
