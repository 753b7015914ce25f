"""Each collective of `Group` beside the bare blocking MPI call, on 2 ranks.

The experiments start this file under each launcher, where it prints its timings as JSON.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from ctypes.util import find_library
from pathlib import Path

import numpy as np

from mpippr.cluster.group import STAGING_BYTES, Group, Transfer
from mpippr.cluster.mpiexec import find_launcher

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
SIZES = {"1 KiB": KIB, "32 KiB": 32 * KIB, "1 MiB": MIB, "16 MiB": 16 * MIB}
SIZES |= {"128 MiB": 128 * MIB, "1 GiB": GIB}
LARGEST_OBJECT = 16 * MIB  # the collectives that pickle are for small objects
TWO_NODES = Path(__file__).parents[1] / "system" / "two_nodes.sh"


def collectives(bench):
    """Open MPI needs Debian's openmpi-bin, and TCP needs root and iproute2."""
    own = find_launcher(2)
    _table(bench, "this environment's MPI", own.command, own.environment)
    if shutil.which("mpiexec.openmpi"):
        command = ["mpiexec.openmpi", "--allow-run-as-root", "-n", "2", sys.executable]
        _table(bench, "Open MPI", command, os.environ | {"MPI4PY_LIBMPI": find_library("mpi")})
    else:
        bench.say("Skipped: Open MPI, since there is no mpiexec.openmpi.")
    if os.geteuid() == 0 and shutil.which("ip"):
        command = [TWO_NODES, own.command[0], sys.executable]
        _table(bench, "TCP between two network namespaces", command, os.environ)
    else:
        bench.say("Skipped: TCP, which needs root and iproute2.")


def _table(bench, title, command, environment):
    sizes = list(SIZES)[:4] if bench.quick else list(SIZES)
    words = [*command, __file__, str(bench.repeats), *sizes]
    output = subprocess.check_output(words, env=environment, text=True, timeout=3000)
    library, timings = json.loads(output.splitlines()[-1])
    rows = [
        {"collective": name}
        | {size: f"{ours / bare:.2f} ({1e3 * bare:.3g})" for size, (ours, bare) in times.items()}
        for name, times in timings.items()
    ]
    bench.table(f"Time over the blocking call's (and that in ms): {title}, {library}", rows)


def _pairs_of_calls(group, comm, mpi, size):
    """For each collective, our call and the bare one. A rank holds `size` bytes to send."""
    send, receive = np.ones(size, np.uint8), np.ones(size, np.uint8)
    halves, starts = np.array([size // 2] * 2), np.array([0, size // 2])
    to_other = np.where(np.arange(2) == comm.rank, 0, size)
    numbers = send.view(np.int64)

    def transfer(counts, starts):
        ours = Transfer(send, starts, counts, receive, counts)
        layout = counts.tolist(), starts.tolist()
        return lambda: group.transfer(ours), lambda: comm.Alltoallv(
            [send, layout], [receive, layout]
        )

    def exchange():
        comm.Alltoall(halves, np.empty_like(halves))
        comm.Alltoallv([send, halves], [np.empty_like(send), halves])

    def share():
        for root in range(2):
            comm.Bcast(send if root == comm.rank else receive, root)

    def funnel():
        for start in range(0, size, STAGING_BYTES):
            if comm.rank:
                comm.Send(send[start : start + STAGING_BYTES], 0)
            else:
                comm.Recv(receive[:STAGING_BYTES], 1)

    places = np.array([0, 0, size] if comm.rank == 0 else [0, size, size])
    calls = {
        "transfer": transfer(halves, starts),
        "transfer, none to itself": transfer(to_other, np.zeros(2, int)),
        "exchange": (lambda: group.exchange(send, halves), exchange),
        "alltoall": (
            lambda: group.alltoall(numbers.reshape(2, -1)),
            lambda: comm.Alltoall(numbers, np.empty_like(numbers)),
        ),
        "sum": (
            lambda: group.sum(numbers),
            lambda: comm.Allreduce(numbers, np.empty_like(numbers)),
        ),
        "share": (lambda: group.share(send, receive, places), share),
        "funnel": (lambda: group.funnel(send, len), funnel),
    }
    if size <= LARGEST_OBJECT:
        value = send.tobytes()
        calls["allgather"] = (lambda: group.allgather(value), lambda: comm.allgather(value))
        calls["gather"] = (lambda: group.gather(value), lambda: comm.gather(value))
        calls["bcast"] = (lambda: group.bcast(value), lambda: comm.bcast(value))
    if size == KIB:
        few = np.zeros(8, np.int64)
        calls["roll call"] = (group.barrier, lambda: comm.Allreduce(mpi.IN_PLACE, few, mpi.MAX))
    return calls


def _measure(repeats, sizes):
    from mpi4py import MPI

    comm, timings = MPI.COMM_WORLD, {}
    group = Group(comm)

    def seconds(call, count):
        comm.Barrier()
        start = time.perf_counter()
        for _ in range(count):
            call()
        return comm.allreduce(time.perf_counter() - start, MPI.MAX) / count

    seconds(group.barrier, 20_000)  # until the ranks know that each has a core to itself
    for size in sizes:
        count = min(200, max(1, 32 * MIB // SIZES[size]))
        for name, calls in _pairs_of_calls(group, comm, MPI, SIZES[size]).items():
            trials = [[seconds(call, count) for call in calls] for _ in range(repeats)]
            timings.setdefault(name, {})[size] = np.median(trials, axis=0).tolist()
    if comm.rank == 0:
        name, version = MPI.get_vendor()
        print(json.dumps([f"{name} {'.'.join(map(str, version))}", timings]))


if __name__ == "__main__":
    _measure(int(sys.argv[1]), sys.argv[2:])
