from pathlib import Path

import pytest

from mpippr.cluster.cores import cores_of
from mpippr.cluster.memory import node_limits

ALL, LOW, HIGH = set(range(16)), set(range(8)), set(range(8, 16))
V1 = {
    "proc/self/cgroup": "3:cpu,cpuacct:/job\n",
    "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "100\n",
}
V2 = {"proc/self/cgroup": "0::/jobs/mine\n", "sys/fs/cgroup/jobs/mine/cpu.max": "max 100000\n"}
TWO_THREADS_A_CORE = {
    f"sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list": f"{cpu % 8},{cpu % 8 + 8}\n"
    for cpu in ALL
}


def slurm(for_task, for_nodes, tasks):
    names = "CPUS_PER_TASK", "JOB_CPUS_PER_NODE", "STEP_TASKS_PER_NODE"
    values = str(for_task), for_nodes, tasks
    return {f"SLURM_{name}": value for name, value in zip(names, values, strict=True)}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("affinities", "environment", "files", "cores"),
    [
        ([ALL], {}, {}, 16),
        ([ALL] * 3, {}, {}, 5),
        ([ALL] * 20, {}, {}, 1),
        ([LOW, HIGH], {}, {}, 8),
        ([LOW, LOW, HIGH], {}, {}, 4),
        ([ALL], {"OMP_NUM_THREADS": "3,2"}, {}, 3),
        ([ALL], {"OMP_NUM_THREADS": "99"}, {}, 16),
        ([ALL], {"OMP_NUM_THREADS": "many", "SLURM_CPUS_PER_TASK": ""}, {}, 16),
        ([ALL] * 2, slurm(6, "12(x4)", tasks="2(x4)"), {}, 6),
        ([ALL] * 2, slurm(6, "12(x4)", tasks="1(x4)"), {}, 6),  # mpiexec in a batch script
        ([ALL] * 2, slurm(6, "6", tasks="1"), {}, 3),
        ([ALL] * 2, slurm("", "8(x2),4", tasks="2(x3)"), {}, 2),
        ([ALL], {}, TWO_THREADS_A_CORE, 8),
        ([LOW], {}, TWO_THREADS_A_CORE, 8),
        ([LOW, HIGH], {}, TWO_THREADS_A_CORE, 4),
        ([{0, 1, 8, 9}], slurm(4, "4", tasks="1"), TWO_THREADS_A_CORE, 2),
        ([ALL], {"MPI_LOCALNRANKS": "4"}, {}, 4),
        ([ALL], {}, V2, 16),
        ([ALL] * 2, {}, V2 | {"sys/fs/cgroup/jobs/cpu.max": "650000 100000\n"}, 3),
        ([ALL], {}, V1 | {"sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "-1\n"}, 16),
        ([ALL], {}, V1 | {"sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "50\n"}, 1),
    ],
)
def test_a_ranks_share_of_the_cores(affinities, environment, files, cores):
    write(files)
    assert cores_of(affinities[0], affinities, environment, Path()) == cores


@pytest.mark.parametrize(("high", "least"), [("max", 9000), ("7000", 7000), ("9900", 9000)])
def test_memory_stays_below_where_the_cgroup_throttles(high, least):
    limits = {"mine/memory.max": "9000\n", "memory.high": f"{high}\n"}
    write(V2 | {f"sys/fs/cgroup/jobs/{name}": text for name, text in limits.items()})
    assert min(node_limits({}, Path())) == (least, "the cgroup limit")
