"""Running a command's task on all ranks: those of a launcher, or those that -n starts."""

import sys
from collections.abc import Callable
from typing import Any

from mpippr.cluster import launch
from mpippr.cluster.stopping import Stop
from mpippr.job import spawn
from mpippr.job.request import Request
from mpippr.support import checks
from mpippr.support.errors import Error

INTERNAL = 70  # EX_SOFTWARE


def on_all_ranks(
    task: spawn.Task,
    ranks: int | None,
    prepare: Callable[[bool], tuple[Any, Request]],
    show: Callable[[Any], None],
) -> int:
    """Be one rank of the task, or start the ranks. Returns the exit status.

    `prepare` gives the graph and the request, and is told whether this process may speak. The one
    that may then gets to `show` what the task returned.
    """
    stop = Stop()
    stop.listen()
    if ranks is not None and checks.whole("-n", ranks, 1) > 1:
        show(spawn.run_on(ranks, task, *prepare(True), stop))
        return 0
    group = launch.world()
    stop.listen()  # again: MPICH takes SIGUSR1 when it starts
    try:
        with group.together():
            outcome = task(*prepare(group.rank == 0), group, stop)
            if group.rank == 0:
                show(outcome)
    except Exception as error:
        if isinstance(error, Error | MemoryError | OSError) or group.size == 1:
            raise
        print(group.trace, end="", file=sys.stderr, flush=True)
        return INTERNAL
    return 0
