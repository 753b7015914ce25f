"""`mpippr refresh`."""

import argparse
from pathlib import Path

from mpippr.cli.collective import on_all_ranks
from mpippr.job.request import Request
from mpippr.job.run import refresh_result


def refresh(flags: argparse.Namespace) -> int:
    """Be one rank of a refresh, or start the ranks."""

    def prepare(speaks: bool) -> tuple[Path, Request]:
        request = Request.of(flags.result, vars(flags))
        return request.out.absolute(), request  # the graph is in the result

    return on_all_ranks(refresh_result, flags.ranks, prepare, show=lambda outcome: None)
