"""`mpippr verify`."""

import argparse
import sys
from pathlib import Path

from mpippr.accuracy.verdict import Verdict
from mpippr.cli import plots
from mpippr.cli.collective import on_all_ranks
from mpippr.job.report import headed
from mpippr.job.request import Request
from mpippr.job.verify import Verification
from mpippr.results import origin
from mpippr.results.reader import Reader
from mpippr.support import checks
from mpippr.support.display import counted
from mpippr.support.errors import ResultError, warn

_DEFAULT_K = 32


def verify(flags: argparse.Namespace) -> int:
    """Compare a sample with exact scores, and fail if the guarantee does."""
    task = Verification(
        sample=checks.whole("--sample", flags.sample, 1),
        k=_DEFAULT_K if flags.k is None else checks.whole("-k", flags.k, 1),
        seed=checks.whole("--seed", flags.seed, 0),
        partial=flags.partial,
        graph_is_given=bool(flags.graph),
    )

    def prepare(speaks: bool) -> tuple[list[str], Request]:
        if speaks:
            plots.prepare(flags.plot)
        reader = Reader(Path(flags.result), flags.partial)
        if speaks and reader.manifest.changes:
            warn(
                f"{flags.result}: has been updated. Its rows are compared with the graph that they "
                "were computed on. To verify them for today's graph, refresh the result first."
            )
        request = Request.of(flags.result, {"memory": flags.memory, "threads": flags.threads})
        if reader.manifest.kept and not flags.graph:
            return [flags.result], request
        return flags.graph or origin.find_graph(reader), request

    return on_all_ranks(task, flags.ranks, prepare, lambda verdict: _show(flags, verdict))


def _show(flags: argparse.Namespace, verdict: Verdict) -> None:
    if flags.k is not None and verdict.k < flags.k:
        warn(f"-k {flags.k} asks for more than was stored, so the top {verdict.k} are judged.")
    guarantee, errors, ranking = verdict.guarantee, verdict.errors, verdict.quality
    covered = f"{counted(len(errors), 'pair')} with a score of at least {guarantee.delta:.3g}"
    print(headed("sample", f"{counted(verdict.sources, 'source')} solved exactly; {covered}"))
    if len(errors):
        allowed = f"the guarantee allows {guarantee.epsilon:.3g}"
        print(headed("error", f"worst relative error {errors.max():.4f}; {allowed}"))
    if ranking is not None:
        measures = zip(("precision", "NDCG", "MAP"), ranking, strict=True)
        shown = ", ".join(f"{name}@{verdict.k} {value:.4f}" for name, value in measures)
        print(headed("ranking", f"{shown} (without the source itself)"))
    if flags.plot:
        plots.draw_verdict(flags.plot, verdict)
    _check_bounds(flags.result, verdict)
    outside = f"{counted(verdict.broken, 'pair')} outside it, where chance allows {verdict.allowed}"
    if verdict.broken > verdict.allowed:
        sys.stdout.flush()
        raise ResultError(
            f"{flags.result}: the guarantee is broken, with {outside}. Do not use these scores. "
            "Compute them again with another --seed, and report it if this recurs."
        )
    print(
        headed("guarantee", f"holds, with {outside}" if len(errors) else "covers no sampled pair")
    )


def _check_bounds(folder: str, verdict: Verdict) -> None:
    """A merged row's bound has no probability in it, so one row beyond it is a failure."""
    errors, bounds = verdict.row_errors, verdict.row_bounds
    if verdict.beyond_bound:
        sys.stdout.flush()
        raise ResultError(
            f"{folder}: the bound is broken in {verdict.beyond_bound:,} of "
            f"{counted(len(bounds), 'merged row')}. Do not use these scores. "
            "Compute them again without --estimator merge, and report this."
        )
    if len(bounds):
        figures = f"largest error {errors.max():.3g}, largest bound {bounds.max():.3g}"
        print(headed("bound", f"holds in {counted(len(bounds), 'merged row')}; {figures}"))
