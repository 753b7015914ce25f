"""Joining the ranks that a launcher started, or finding that this process is alone."""

import os
import re
import stat
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpippr.cluster import processes
from mpippr.cluster.group import Group
from mpippr.support.errors import ResourceError

_OPEN_MPIEXEC = "Open MPI's mpiexec"
# What MPICH's mpiexec, or srun --mpi=pmi2, tells each rank.
_PMI_VARIABLES = ("PMI_SIZE", "PMI_RANK", "PMI_FD", "PMI_JOBID")
# These launchers do not say how many ranks there are.
_OTHER_RANKS = ("PALS_RANKID", "PMIX_RANK", "PMI_RANK", "PMI_ID", "MV2_COMM_WORLD_RANK")
# These say which rank of which launch a process is, or descends from.
_IDENTITY = (*_OTHER_RANKS, "OMPI_COMM_WORLD_RANK", "SLURM_PROCID", "SLURM_STEP_ID")
_LAUNCHERS = re.compile(r"hydra|mpiexec|mpirun|orte|prte")


class Launch(NamedTuple):
    """How this process was started, as far as the environment says."""

    rank: int
    size: int | None  # None if there may be any number of ranks
    launcher: str


_ALONE = Launch(0, 1, "")


class Unheard(ResourceError):
    """A fault that rank 0 may not know of, so that this rank must tell it."""


def launched() -> Launch:
    """How this process was started. Starts no MPI."""
    return _ALONE if is_child_of_a_rank() else _announced_launch()


def _announced_launch() -> Launch:
    # The innermost launcher comes first: mpiexec may itself use srun to reach the nodes.
    if size := _number("OMPI_COMM_WORLD_SIZE"):
        return Launch(_number("OMPI_COMM_WORLD_RANK") or 0, size, _OPEN_MPIEXEC)
    if (size := _number("PMI_SIZE")) and not _pmi_is_inherited():
        return Launch(_number("PMI_RANK") or 0, size, "MPICH's mpiexec, or srun --mpi=pmi2,")
    tasks, on_node = _number("SLURM_STEP_NUM_TASKS"), _number("PALS_LOCAL_SIZE") or 1
    if tasks and tasks > 1 and not _in_slurm_shell():
        return Launch(_number("SLURM_PROCID") or 0, tasks, "srun")
    for rank in _OTHER_RANKS:
        # A lone task, or a shell, has a rank from srun's MPI plugin too.
        if rank in os.environ and (not tasks or _number(rank) or on_node > 1):
            name = "Cray PALS" if rank == "PALS_RANKID" else "the launcher"
            return Launch(_number(rank) or 0, None, name)
    return _ALONE


def is_child_of_a_rank() -> bool:
    """Whether the launcher's variables were inherited from a program that is the rank itself.

    A script between the launcher and this process is no such program: it has no MPI library, and
    it passes on the socket by which MPICH reaches the launcher.
    """
    if not any(name in os.environ for name in _IDENTITY):
        return False
    descriptor = _number("PMI_FD")
    lacks_socket = descriptor is not None and not _is_socket(descriptor)
    if not os.path.isdir("/proc/self"):  # as on macOS
        return lacks_socket
    for process in processes.ancestors():
        theirs = processes.environment_of(process)
        is_same_rank = all(theirs.get(name) == os.environ.get(name) for name in _IDENTITY)
        if not is_same_rank or _LAUNCHERS.match(processes.name_of(process)):
            break
        if processes.has_loaded_mpi(process):
            return True
        if lacks_socket and _is_socket(process / f"fd/{descriptor}"):
            return True
    return False


def world() -> Group:
    """All ranks of this launch. MPI is started only if there can be more than one."""
    launch = launched()
    if launch.size == 1:
        return Group()
    if _pmi_is_inherited():  # or else the library would call a launcher that is not listening
        for name in _PMI_VARIABLES:
            os.environ.pop(name, None)
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise no_library(f"{launch.launcher} started this", str(error)) from None
    library = MPI.get_vendor()[0]
    if _would_abort(library, launch.launcher):
        raise _mismatch(library, launch)
    if not MPI.Is_initialized():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # the refusal below says more
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    expects_others = _all_expect_others(launch) or launch.rank > 0
    if expects_others and MPI.COMM_WORLD.Get_size() == 1:
        raise _mismatch(library, launch)
    return Group(MPI.COMM_WORLD)


def no_library(need: str, failure: str) -> ResourceError:
    """With the loader's reasons, but not the usual places in which it merely found no library."""
    no_news = r"cannot load MPI library|(\S*/)?libmpi\.so[.\d]*: cannot open .*No such file.*|"
    reasons = [line for line in failure.splitlines() if not re.fullmatch(no_news, line)]
    why = f" ({'; '.join(dict.fromkeys(reasons))})" if reasons else ""
    return ResourceError(
        f"{need}, but no MPI library loads{why}. Load your site's MPI module or, on a laptop, run "
        "`pip install mpich`. Without a launcher mpippr runs as one process and needs no MPI."
    )


def _would_abort(library: str, launcher: str) -> bool:
    """Whether this pair would abort inside MPI_Init, with no word of the cause."""
    if launcher == _OPEN_MPIEXEC:
        return library == "MPICH"
    has_plugin = "PMIX_RANK" in os.environ or "PMI_FD" in os.environ
    return library == "Open MPI" and "SLURM_STEP_ID" in os.environ and not has_plugin


def _all_expect_others(launch: Launch) -> bool:
    """Whether every rank, and so rank 0 too, can tell that it was not started alone."""
    return launch.size is not None or (_number("PALS_LOCAL_SIZE") or 1) > 1


def _mismatch(library: str, launch: Launch) -> ResourceError:
    plugin = "pmix" if library == "Open MPI" else "pmi2"
    message = (
        f"{launch.launcher} started {launch.size or 'several'} processes, but the MPI library, "
        f"{library}, does not match that launcher, so each would run alone. Use `mpippr run -n "
        f"{launch.size or 'N'}`, {library}'s own mpiexec, or `srun --mpi={plugin}`. "
        "To use your site's MPI, `pip uninstall mpich`."
    )
    return ResourceError(message) if _all_expect_others(launch) else Unheard(message)


def ends_on_terminal() -> bool:
    """Whether standard error reaches a terminal, perhaps through the pipes of a local mpiexec."""
    if sys.stderr.isatty():
        return True
    terminal = False
    try:
        for process in processes.ancestors():
            if not _LAUNCHERS.match(processes.name_of(process)):
                break
            terminal = _is_terminal(process / "fd/2")
    except OSError:
        return False
    return terminal


def _pmi_is_inherited() -> bool:
    """Whether the PMI variables were meant for another process.

    With `MpiDefault=pmi2`, Slurm gives them to the shell of `srun --pty`. They then pass to each
    command typed there, and to the tasks of each step that uses another plugin.
    """
    if "MPI_LOCALNRANKS" in os.environ:  # an mpiexec of MPICH's family has set them afresh
        return False
    job, _, step = os.environ.get("PMI_JOBID", "").partition(".")
    if job == os.environ.get("SLURM_JOB_ID") and step != os.environ.get("SLURM_STEP_ID", step):
        return True
    return _in_slurm_shell()


def _in_slurm_shell() -> bool:
    """Whether this was typed into the shell of `srun --pty`, which has its step's variables.

    Steps that are started from that shell inherit SLURM_PTY_PORT. But only the shell is a task 0
    with a terminal.
    """
    task, process = _number("SLURM_PROCID"), _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task or process == os.getpid():
        return False
    with suppress(OSError):
        return _is_terminal(Path(f"/proc/{process}/fd/0"))
    return task is None or any(map(os.isatty, range(3)))


def _is_terminal(descriptor: Path) -> bool:
    return os.readlink(descriptor).startswith(("/dev/pts/", "/dev/tty"))


def _is_socket(descriptor: int | Path) -> bool:
    with suppress(OSError):
        return stat.S_ISSOCK(os.stat(descriptor).st_mode)
    return False


def _number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else None
