"""How many cores a rank may use when the user does not say, and how large their caches are."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path

from mpippr.cluster.group import Group
from mpippr.cluster.system import cgroup_folders, read_text
from mpippr.cluster.threads import MAX_THREADS, Threads
from mpippr.support.errors import ResourceError

# By these a launcher says how many processes it started on this node.
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
_USUAL_CACHE_BYTES = 1 << 20


def threads_for(asked: int | None, group: Group) -> Threads:
    """Collective. The threads that the user asked for, or else this rank's share of the cores."""
    if asked is None:
        cores = cores_for_rank(group)
        return Threads(cores if group.allows_threads else 1)
    if asked > 1 and not group.allows_threads:
        raise ResourceError(
            f"--threads {asked} needs MPI's thread level FUNNELED, but MPI was started with "
            "SINGLE. Start it with a higher level, or pass --threads 1."
        )
    return Threads(asked, asked=True)


def cores_for_rank(group: Group) -> int:
    """Collective. The cores that this process may use, shared among the ranks of its node."""
    ours = _affinity()
    return cores_of(ours, group.gather_on_node(ours), os.environ, Path("/"))


def cores_of(
    ours: set[int], all_on_node: Sequence[set[int]], environment: Mapping[str, str], root: Path
) -> int:
    """From the affinity of this rank and of each on its node. `root` holds proc and sys."""

    def number(name: str) -> int:
        """Of a list such as `4,2` or `4(x3)`, the first. 0 if there is none."""
        found = re.match(r"\s*(\d+)", environment.get(name, ""))
        return int(found[1]) if found else 0

    # A second thread on a core would halve the cache that each kernel is sized for.
    core_of = {cpu: _core_of(cpu, root) for cpu in ours.union(*all_on_node)}
    users = Counter(core for cpus in all_on_node for core in {core_of[cpu] for cpu in cpus})
    share = sum(Fraction(1, users[core]) for core in {core_of[cpu] for cpu in ours})
    limits = [int(share), MAX_THREADS]
    ranks = max(len(all_on_node), *map(number, _LOCAL_SIZES))
    if ranks > len(all_on_node):  # the launcher's other processes may have the same cores
        limits.append(len(users) // ranks)
    limits += [int(quota / ranks) for quota in _cgroup_quotas(root)]
    if for_task := number("SLURM_CPUS_PER_TASK"):
        limits.append(for_task)
    # Only this describes the job. An mpiexec starts a step of one task a node for all its ranks.
    if for_nodes := re.findall(r"(?:^|,)(\d+)", environment.get("SLURM_JOB_CPUS_PER_NODE", "")):
        limits.append(min(map(int, for_nodes)) // ranks)
    if for_process := number("OMP_NUM_THREADS"):
        limits.append(for_process)
    return max(1, min(limits))


@cache
def cache_bytes() -> int:
    """The size of a core's second-level cache, or a usual one where the system does not say."""
    for folder in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
        size = re.fullmatch(r"(\d+)K\s*", read_text(folder / "size"))
        if size and read_text(folder / "level").strip() == "2":
            return int(size[1]) << 10
    return _USUAL_CACHE_BYTES


def wants_portable_code() -> bool:
    """Whether the user has turned off the vector instructions that are chosen at run time."""
    return os.environ.get("MPIPPR_PORTABLE") == "1"


def _affinity() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _core_of(cpu: int, root: Path) -> str:
    """A name that the hardware threads of one core have in common."""
    siblings = root / f"sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"
    return read_text(siblings) or str(cpu)


def _cgroup_quotas(root: Path) -> Iterator[float]:
    """Each limit on this process's processor time, in cores."""
    for folder, version in cgroup_folders(root, "cpu"):
        if version == 2:
            words = read_text(folder / "cpu.max").split()
        else:
            words = [
                read_text(folder / f"cpu.cfs_{name}_us").strip() for name in ("quota", "period")
            ]
        if len(words) == 2 and all(word.isdecimal() for word in words):
            yield int(words[0]) / int(words[1])
