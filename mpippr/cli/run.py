"""`mpippr run`."""

import argparse

from mpippr.cli.collective import on_all_ranks
from mpippr.cli.flags import UsageError
from mpippr.cluster.budget import format_size
from mpippr.job.dry_run import Estimate, estimate
from mpippr.job.report import headed
from mpippr.job.request import Request
from mpippr.job.run import compute_result
from mpippr.support.display import counted, duration
from mpippr.support.errors import warn


def run(flags: argparse.Namespace) -> int:
    """Be one rank of a run, or start the ranks."""
    if flags.out is None and not flags.dry_run:
        raise UsageError(
            "-o OUT is missing. Name a directory for the result. See `mpippr run --help`."
        )

    def prepare(speaks: bool) -> tuple[list[str], Request]:
        request = Request.of("unused" if flags.out is None else flags.out, vars(flags))
        for caution in request.cautions() if speaks else ():
            warn(caution)
        return flags.graph, request

    return on_all_ranks(estimate if flags.dry_run else compute_result, flags.ranks, prepare, _show)


def _show(figures: Estimate | None) -> None:
    if figures is None:
        return
    budget = f"the budget is {format_size(figures.budget.limit)} ({figures.budget.origin})"
    basis = f"on {counted(figures.ranks, 'rank')}, estimated from {figures.basis}"
    for line in (
        *figures.settings,
        ("memory", f"up to {format_size(figures.memory)} a rank; {budget}"),
        ("size", f"about {format_size(figures.result_bytes)} for the result"),
        ("time", f"about {duration(figures.seconds)} {basis}"),
    ):
        print(headed(*line), flush=True)
