"""What a run tells the user, on standard error."""

import math
import shlex
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpippr.cluster.budget import Budget, format_size
from mpippr.cluster.launch import ends_on_terminal
from mpippr.display import counted, duration, printable
from mpippr.walk.parameters import Parameters
from mpippr.walk.plan import Plan

_BAR_WIDTH = 20


def describe_graph(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """What the reader understood, as headings and texts."""
    weighted = "weighted" if summary["weighted"] else "unweighted"
    counts = [
        counted(summary["vertices"], "vertex", "vertices"),
        counted(summary["arcs"], "arc"),
        counted(summary["merged_repeats"], "merged repeat"),
        counted(summary["self_loops"], "self-loop"),
        counted(summary["dead_ends"], "dead end"),
    ]
    columns = ", ".join(f"{role} = {name}" for role, name in summary["columns"].items())
    if summary["unused_columns"]:
        columns += f"; unused: {', '.join(summary['unused_columns'])}"
    return [
        ("input", f"{summary['name']}: {summary['format']}"),
        *[("columns", columns)] * bool(columns),
        ("graph", f"{weighted}, {summary['direction']}, {summary['labels']} labels"),
        ("", ", ".join(counts)),
        *(("note", note) for note in summary["notes"]),
    ]


def describe_guarantee(parameters: Parameters, sources: int) -> list[tuple[str, str]]:
    """The walks, and what they guarantee, as headings and texts."""
    p = parameters
    kept = "all scores" if p.top_k is None else f"the top {p.top_k:,}"
    walks = (
        f"{p.walks:,} from each of {counted(sources, 'source')}, keeping {kept} "
        f"(alpha {p.alpha:g}, min-steps {p.min_steps}, estimator {p.estimator}, seed {p.seed})"
    )
    if p.delta > 1:
        least = math.ceil(p.bound.walks(p.epsilon, 1))
        promise = f"none: at epsilon {p.epsilon:g} it takes {least:,} walks to cover any score"
        return [("walks", walks), ("guarantee", promise)]
    promise = (
        f"each score of at least {p.delta:.3g} (delta) is within {100 * p.epsilon:.3g}% (epsilon), "
        f"except with probability {p.failure_prob:.3g}"
    )
    lines = [("walks", walks), ("guarantee", promise)]
    if p.top_k is not None and p.top_k < p.bound.row_length(p.epsilon, p.delta):
        lines.append(("note", f"--top-k {p.top_k} may cut off scores that the guarantee covers"))
    return lines


def headed(heading: str, text: str) -> str:
    """One line of a report."""
    return f"{heading:<10} {printable(text)}"


class Report:
    """Lines for a log, or lines and a bar for a terminal."""

    def __init__(self, silent: bool) -> None:
        self._silent = silent
        self._terminal = not silent and ends_on_terminal()
        self._start: tuple[float, int] | None = None
        self._next = 0.0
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

    def resuming(self, done: int, total: int, damaged: int) -> None:
        """Say how much an earlier job left."""
        again = f"; {counted(damaged, 'damaged shard')} will be computed again" * bool(damaged)
        self._say(("resuming", f"{done:,} of {counted(total, 'source')} are done{again}"))

    def plan(self, plan: Plan, budget: Budget, ranks: int) -> None:
        """Say how the work is laid out."""
        memory = f"memory budget {format_size(budget.limit)} a rank ({budget.origin})"
        self._say(("plan", f"{counted(ranks, 'rank')}, gamma {plan.gamma:,}, {memory}"))

    def progress(self, done: int, total: int) -> None:
        """Show how far the walks are. The first call starts the clock."""
        now = time.monotonic()
        if self._start is None:
            self._start, self._next = (now, done), now + (0 if self._terminal else 2)
            return
        if now < self._next and done < total:
            return
        spent, gained = now - self._start[0], done - self._start[1]
        left = duration(spent * (total - done) / gained) if gained else "unknown time"
        text = f"{100 * done // total:3}%  {done:,} of {counted(total, 'source')}, {left} left"
        if self._terminal:
            filled = _BAR_WIDTH * done // total
            self._write(f"\r[{'#' * filled:<{_BAR_WIDTH}}] {text}\x1b[K")
            self._bar_open = True
        else:
            self._say(("progress", text))
            self._next = now + min(60, max(5, spent / 4))

    def end_progress(self) -> None:
        """Leave the bar's line."""
        if self._bar_open:
            self._write("\n")
        self._bar_open = False

    def finished(self, folder: Path, seconds: float) -> None:
        """Say where the result is, and how to use it."""
        self._say(
            ("done", f"in {duration(seconds)}; the result is in {folder}"), _next_step(folder)
        )

    def already_complete(self, folder: Path) -> None:
        """Say that there was nothing to do."""
        self._say(("done", f"{folder} is already complete; nothing to do"), _next_step(folder))

    def _say(self, *lines: tuple[str, str]) -> None:
        self._write("".join(headed(*line) + "\n" for line in lines))

    def _write(self, text: str) -> None:
        if not self._silent:
            with suppress(OSError):  # a closed or full log must not end the run
                print(text, end="", file=sys.stderr, flush=True)


def _next_step(folder: Path) -> tuple[str, str]:
    return "next", f"mpippr query {shlex.quote(str(folder))} SOURCE -k 10"
