"""How much memory a rank may take when the user does not say, and how much it took."""

import os
import re
import resource
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from mpippr.cluster.budget import MIB, Budget
from mpippr.cluster.group import Group
from mpippr.cluster.system import cgroup_folders, read_text

_SHARE = 0.9  # the rest is for the launcher, the batch shell and pages on their way to disk


def default_budget(group: Group) -> Budget:
    """Collective. The tightest limit of any node, shared among that node's ranks."""
    limit, origin = min(node_limits(os.environ, Path("/")))
    neighbours = group.ranks_on_node()
    if neighbours > 1:
        origin += f", shared by {neighbours} ranks"
    return Budget(*min(group.allgather((int(_SHARE * limit / neighbours), origin))))


def node_limits(environment: Mapping[str, str], root: Path) -> Iterator[tuple[int, str]]:
    """Each limit on this node's memory, in bytes, and its name. `root` holds proc and sys."""
    free = re.search(r"MemAvailable:\s*(\d+) kB", read_text(root / "proc/meminfo"))
    if free:
        yield int(free[1]) << 10, "free memory"
    else:
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2, "half of all memory"

    def slurm(name: str) -> int:
        value = environment.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    if allocation := slurm("MEM_PER_NODE") or slurm("MEM_PER_CPU") * slurm("CPUS_ON_NODE"):
        yield allocation * MIB, "the Slurm allocation"

    for folder, version in cgroup_folders(root, "memory"):
        # Above memory.high a job is not killed, but throttled until it hardly moves.
        for name in ("memory.max", "memory.high") if version == 2 else ("memory.limit_in_bytes",):
            value = read_text(folder / name).strip()
            if value.isdecimal():
                yield int(value), "the cgroup limit"


def peak_resident() -> int:
    """The most memory, in bytes, that this process has held."""
    # Linux carries ru_maxrss over from the parent process; VmHWM starts afresh.
    if peak := re.search(r"VmHWM:\s*(\d+) kB", read_text(Path("/proc/self/status"))):
        return int(peak[1]) << 10
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
