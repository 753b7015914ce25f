"""A run on several ranks of one thread each, which also notes where its time and bytes go."""

import json
import subprocess
import sys
import time
from collections import Counter
from functools import wraps
from pathlib import Path

import numpy as np

import mpippr
from mpippr.cluster.mpiexec import find_launcher
from mpippr.cluster.threads import Threads
from mpippr.cluster.waiting import Waiter
from mpippr.job.computation import Computation
from mpippr.merge import plan
from mpippr.merge.rows import Rows


def probed(bench, graph, ranks, copy_bytes=plan.COPY_BYTES, **options):
    """The run's `info`, with sums over the ranks under "probe". `copy_bytes` is for merging."""
    launcher = find_launcher(ranks)
    job = bench.scratch / "job.json"
    job.write_text(json.dumps([str(bench.graph(graph)), str(bench.out), copy_bytes, options]))
    environment = {"OPENBLAS_NUM_THREADS": "1"} | launcher.environment
    output = subprocess.check_output([*launcher.command, __file__, job], env=environment)
    return json.loads(output.splitlines()[-1])


class _Clock:
    """Charges processor time to the innermost of the watched methods that is running."""

    def __init__(self):
        self.seconds, self._running, self._since = Counter(), ["other"], time.thread_time()

    def watch(self, owner, name, account):
        setattr(owner, name, self.charging(getattr(owner, name), account))

    def charging(self, function, account):
        @wraps(function)
        def charged(*arguments, **keywords):
            self._charge()
            in_engine = account == "serial" or self._running[-1] != "other"
            self._running.append(account if in_engine else "other")
            if keywords.get("meanwhile"):  # what the main thread does while the others work
                keywords["meanwhile"] = self.charging(keywords["meanwhile"], "serial")
            try:
                return function(*arguments, **keywords)
            finally:
                self._charge()
                self._running.pop()

        return charged

    def _charge(self):
        now = time.thread_time()
        self.seconds[self._running[-1]] += now - self._since
        self._since = now


def _count_fetches(counts):
    fetch = Rows.fetch

    def counted(rows, pieces):
        ghosts, sizes = rows._arcs.ghosts, rows._plan
        counts.subtract(fetch_bytes=ghosts.message_bytes, fetch_messages=ghosts.messages)
        fetch(rows, pieces)
        counts.update(fetch_bytes=ghosts.message_bytes, fetch_messages=ghosts.messages)
        counts["batch_entries"], counts["staging_entries"] = sizes.batch, sizes.staging
        counts["copy_entries"] = sizes.copies
        if "largest_degree" not in counts:
            counts["largest_degree"] = int(np.diff(rows._arcs.offsets).max())

    Rows.fetch = counted


def _run(graph, out, copy_bytes, options):
    from mpi4py import MPI

    plan.COPY_BYTES = copy_bytes
    comm, clock, counts = MPI.COMM_WORLD, _Clock(), Counter()
    _count_fetches(counts)
    # The walks' tables are left out, since a sample of sources would give them too much weight.
    clock.watch(
        Computation, "make_rows" if options.get("estimator") == "merge" else "_drive", "serial"
    )
    clock.watch(Threads, "share_among", "threads")
    clock.watch(Rows, "fetch", "fetching")
    for name in ("for_ranks", "for_data"):
        clock.watch(Waiter, name, "waiting")
    options = {"threads": 1, "check": 0, "overwrite": True} | options
    info = mpippr.compute(graph, out, comm=comm, **options).info
    info["largest_degree"] = comm.allreduce(counts.pop("largest_degree", 0), MPI.MAX)
    totals = sum(comm.allgather(counts + clock.seconds), Counter())
    if comm.rank == 0:
        print(json.dumps(info | {"probe": totals}))


if __name__ == "__main__":
    _run(*json.loads(Path(sys.argv[1]).read_text()))
