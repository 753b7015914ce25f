import os
import pty
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import mpippr
from mpippr.cluster.launch import launched
from mpippr.cluster.mpiexec import Mpiexec, find_launcher
from mpippr.job import spawn

NO_MPI = {"MPI4PY_LIBMPI": "absent.so"}


@pytest.fixture(autouse=True)
def graph(in_scratch_folder):
    Path("g.txt").write_text("a b\n")


STEP = {"SLURM_STEP_NUM_TASKS": 8, "SLURM_PROCID": 0}
FROM_A_SHELL = STEP | {"SLURM_PTY_PORT": 1}
# What MpiDefault=pmi2 adds to step 0 of job 7.
PMI2 = {"PMI_SIZE": 4, "PMI_RANK": 0, "PMI_FD": 99, "PMI_JOBID": "7.0"}
PMI2 |= {"SLURM_JOB_ID": 7, "SLURM_STEP_ID": 0}
LATER_STEP = {"SLURM_STEP_ID": 1}


@pytest.mark.parametrize(
    "env",
    [
        STEP,
        FROM_A_SHELL,
        FROM_A_SHELL | PMI2 | LATER_STEP,
        {"PALS_RANKID": 0, "PALS_LOCAL_SIZE": 2},
        {"PALS_RANKID": 1},  # with one rank a node, rank 0 cannot know
    ],
)
def test_a_launcher_that_does_not_match_is_refused(cli, env):
    env = {name: str(value) for name, value in env.items()}
    done = cli("run", "g.txt", "-o", "out", env=env, check=False)
    assert (done.returncode, done.stderr.count("does not match")) == (1, 1)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("env", "terminal", "size"),
    [
        ({"SLURM_NTASKS": 8}, False, 1),
        ({"SLURM_STEP_NUM_TASKS": 1, "SLURM_PROCID": 0, "PMIX_RANK": 0}, False, 1),
        (FROM_A_SHELL | {"PMIX_RANK": 0}, True, 1),
        (FROM_A_SHELL | {"OMPI_COMM_WORLD_SIZE": 3}, True, 3),
        (FROM_A_SHELL | {"SLURM_PROCID": 5}, True, 8),
        (FROM_A_SHELL, False, 8),
        (STEP, True, 8),
        (FROM_A_SHELL | PMI2, True, 1),
        (FROM_A_SHELL | PMI2, False, 4),
        (FROM_A_SHELL | PMI2 | {"MPI_LOCALNRANKS": 4}, True, 4),  # mpiexec, typed in that shell
        (FROM_A_SHELL | PMI2 | LATER_STEP | {"SLURM_STEP_NUM_TASKS": 1}, False, 1),
    ],
)
def test_only_the_shell_of_srun_is_no_rank(monkeypatch, env, terminal, size):
    ours, theirs = pty.openpty()
    with subprocess.Popen(["sleep", "60"], stdin=theirs if terminal else subprocess.PIPE) as task:
        try:
            for name, value in (env | {"SLURM_TASK_PID": task.pid}).items():
                monkeypatch.setenv(name, str(value))
            assert launched().size == size
        finally:
            task.kill()
            os.close(ours)
            os.close(theirs)


def test_n_stays_on_this_machine_inside_an_allocation(cli, tmp_path):
    for name in ("srun", "ssh"):
        Path(name).write_text(f"#!/bin/sh\ntouch {tmp_path}/left\nexit 1\n")
        Path(name).chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_TASKS_PER_NODE": "1(x2)"}
    env |= dict.fromkeys(["SLURM_NODELIST", "SLURM_JOB_NODELIST"], "127.0.0.2,127.0.0.3")
    env |= dict.fromkeys(["SLURM_JOBID", "SLURM_JOB_ID", "SLURM_NNODES", "SLURM_NTASKS"], "2")
    assert "2 ranks" in cli("run", "g.txt", "-o", "out", "-n", 2, env=env, timeout=60).stderr
    assert not Path("left").exists()


def starting_with(code):
    """The environment in which each Python process first runs this code."""
    Path("sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join([os.getcwd(), os.environ.get("PYTHONPATH", "")])}


def test_n_needs_no_file_locks(cli):
    env = starting_with(
        "import errno, fcntl\n"
        "def flock(*_): raise OSError(errno.ENOSYS, 'no locks')\n"
        "fcntl.flock = flock\n"
    )
    assert (
        cli("run", "g.txt", "-o", "out", "-n", 2, "-q", env=env).stderr.count("no file locks") == 1
    )


SLOW_SAVE = """
import os, pathlib, time

def fsync(descriptor, real=os.fsync):
    if os.path.exists("out/manifest.json") and not os.path.exists("saving"):
        pathlib.Path("saving").write_text(str(os.getpgid(os.getppid())))
        time.sleep(3)  # Open MPI allows 2 seconds at most
    real(descriptor)

os.fsync = fsync
"""


def test_ctrl_c_lets_a_slow_save_end_and_does_not_reach_the_launcher(python_command):
    Path("g.txt").write_text("".join(f"{vertex} {vertex // 2}\n" for vertex in range(20_000)))
    run = ["-m", "mpippr", "run", "g.txt", "-o", "out", "-n", "2", "--walks", "1000000", "-q"]
    with subprocess.Popen(
        [*python_command(0), *run],
        env=os.environ | starting_with(SLOW_SAVE),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as job:
        try:
            while job.poll() is None and not Path("out/manifest.json").exists():
                time.sleep(0.02)
            os.killpg(job.pid, signal.SIGINT)  # as a terminal does
            said = job.communicate(timeout=60)[1]
        finally:
            job.kill()
    assert (job.returncode, "sources saved in out" in said) == (75, True), said
    assert int(Path("saving").read_text()) != job.pid


def test_n_leaves_each_rank_all_cores():
    mpiexec = find_launcher(2)
    code = (
        "import os; from mpi4py import MPI\n"
        "cores = os.sched_getaffinity(0) if hasattr(os, 'sched_getaffinity') else ()\n"
        "open(f'cores-{MPI.COMM_WORLD.rank}', 'w').write(str(len(cores)))"
    )
    subprocess.run([*mpiexec.command, "-c", code], env=mpiexec.environment, check=True, timeout=60)
    ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    assert [int(path.read_text()) for path in Path().glob("cores-*")] == [len(ours)] * 2


@pytest.mark.parametrize(("free", "advised"), [(1 << 20, True), (1 << 30, False)])
def test_a_crash_with_little_shared_memory_gets_the_remedy(command, monkeypatch, free, advised):
    crashing = Mpiexec(["sh", "-c", "echo Bus error; exit 7"], dict(os.environ), 2)
    usage = shutil.disk_usage(".")._replace(free=free)
    monkeypatch.setattr(spawn, "find_launcher", lambda ranks: crashing)
    monkeypatch.setattr("mpippr.cluster.mpiexec._SHARED_MEMORY", os.getcwd())
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    said = command("run", "g.txt", "-o", "out", "-n", 2, status=1).err
    assert "status 7" in said and "Bus error" in said
    assert ("--shm-size" in said) == advised


def test_one_process_needs_no_mpi(cli):
    assert "1 rank," in cli("run", "g.txt", "-o", "out", env=NO_MPI).stderr
    for flags, env in ((["-n", 2], NO_MPI), ([], NO_MPI | {"PMI_SIZE": "2"})):
        done = cli("run", "g.txt", "-o", "more", *flags, env=env, check=False)
        assert (done.returncode, "pip install mpich" in done.stderr) == (1, True)


def test_n_starts_ranks(cli):
    assert cli("run", "g.txt", "-o", "out", "-n", 3).stderr.count("3 ranks, gamma") == 1
    assert "on 2 ranks" in cli("run", "g.txt", "--dry-run", "-n", 2).stdout


def test_a_usage_error_is_said_once(cli):
    done = cli("run", "g.txt", "--nonsense", ranks=3, check=False)
    assert (done.returncode, done.stderr.count("--nonsense")) == (2, 1)


@pytest.mark.parametrize("flags", [["-n", 2], []])
def test_the_loaders_reason_is_passed_on(cli, flags):
    Path("libmpi.so.12").write_text("not a library, but long enough to be read as one" * 9)
    env = {"MPI4PY_LIBMPI": os.getcwd()} | ({} if flags else {"PMI_SIZE": "2"})
    said = cli("run", "g.txt", "-o", "out", *flags, env=env, check=False).stderr
    assert said.count("\n") == 1 and "libmpi.so.12: " in said and "libmpi.so.40" not in said


JOB_OF_A_RANK = """
import os, subprocess, sys
from mpi4py import MPI

def run(name, flags=""):
    return f"{sys.executable} -m mpippr run g.txt -q -o {name}-{MPI.COMM_WORLD.rank} {flags}"

subprocess.run(run("child").split(), check=True)
assert os.system(run("shell") + " && true") == 0  # this one inherits the launcher's socket
if MPI.COMM_WORLD.rank == 1:
    subprocess.run(run("ranks", "-n 2").split(), check=True)
    refused = subprocess.run(run("bad", "--alpha 7").split(), capture_output=True, text=True)
    assert "--alpha" in refused.stderr
MPI.COMM_WORLD.Barrier()
"""


def test_a_command_that_a_rank_starts_is_a_job_of_its_own(python):
    python("-c", JOB_OF_A_RANK, ranks=2)
    ranks = {path.name: mpippr.open(path).info["ranks"] for path in Path().glob("*-[01]")}
    assert ranks == {"child-0": 1, "child-1": 1, "shell-0": 1, "shell-1": 1, "ranks-1": 2}


def test_a_script_between_the_launcher_and_the_command_is_no_rank(python_command):
    *launcher, python = python_command(2)
    script = f"{python} -m mpippr run g.txt -q -o out && true"
    subprocess.run([*launcher, "sh", "-c", script], check=True, timeout=60)
    assert mpippr.open("out").info["ranks"] == 2
