"""Joining the ranks that a launcher started, and finding the launcher that fits the MPI library."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

from mpippr.cluster.group import Group
from mpippr.errors import ResourceError

# The innermost launcher comes first: mpiexec may itself use srun to reach the nodes.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpiexec"),
    ("PMI_SIZE", "PMI_RANK", "MPICH's mpiexec, or srun --mpi=pmi2,"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)
_OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "MV2_COMM_WORLD_RANK")
_NO_MPI = (
    "Load your site's MPI module or, on a laptop, run `pip install mpich`. "
    "Without a launcher mpippr runs as one process and needs no MPI."
)
_ASK_LIBRARY = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.get_vendor()[0])
"""


def launched() -> tuple[int, int | None, str]:
    """The rank, the number of ranks if known, and the launcher, as the environment has them."""
    for size, rank, name in _LAUNCHERS:
        # The shell of `srun --pty` has its step's variables, but is no rank.
        if _number(size) and not (name == "srun" and "SLURM_PTY_PORT" in os.environ):
            return _number(rank) or 0, _number(size), name
    for rank in _OTHER_RANKS:
        if rank in os.environ:
            return _number(rank) or 0, None, "the launcher"
    return 0, 1, ""


def world() -> Group:
    """All ranks of this launch. MPI is started only if there can be more than one."""
    _, size, launcher = launched()
    if size == 1:
        return Group()
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise ResourceError(
            f"{launcher} started this, but no MPI library loads. {_NO_MPI}"
        ) from None
    library = MPI.get_vendor()[0]
    # These pairs would abort inside MPI_Init, with no word of the cause.
    doomed = "Open MPI" in launcher if library == "MPICH" else False
    if library == "Open MPI" and "PMIX_RANK" not in os.environ and "Open MPI" not in launcher:
        doomed = "SLURM_STEP_ID" in os.environ and "PMI_FD" not in os.environ
    if not doomed and not MPI.Is_initialized():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # the refusal below says more
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    if doomed or (size and MPI.COMM_WORLD.Get_size() == 1):
        plugin = "pmix" if library == "Open MPI" else "pmi2"
        raise ResourceError(
            f"{launcher} started {size} processes, but the MPI library, {library}, does not match "
            f"that launcher, so each would run alone. Use `mpippr run -n {size}`, {library}'s own "
            f"mpiexec, or `srun --mpi={plugin}`. To use your site's MPI, `pip uninstall mpich`."
        )
    return Group(MPI.COMM_WORLD)


def mpiexec(ranks: int) -> list[str]:
    """The command that starts `ranks` copies of this Python under the matching launcher."""
    if launched()[1] != 1:
        raise ResourceError(
            "this process is already one of several ranks, and cannot start more. "
            "Drop -n, or in Python pass comm instead of ranks."
        )
    # Loading the library here would change how the caller's own import of it behaves.
    library = _output(sys.executable, "-c", _ASK_LIBRARY).strip()
    if not library:
        raise ResourceError(f"{ranks} ranks need an MPI library, and none loads. {_NO_MPI}")
    is_open = library == "Open MPI"
    folders = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent), *os.get_exec_path()]
    for folder in dict.fromkeys(folders):
        for name in ("mpiexec", "mpiexec.openmpi" if is_open else "mpiexec.mpich"):
            if path := shutil.which(name, path=folder):
                version = _output(path, "--version")
                if is_open == bool(re.search("Open ?(MPI|RTE)|open-mpi", version)):
                    return [path, *["--oversubscribe"] * is_open, "-n", str(ranks), sys.executable]
    raise ResourceError(
        f"no mpiexec of {library} is on the PATH. Add it, or run `pip install mpich`."
    )


def ends_on_terminal() -> bool:
    """Whether standard error reaches a terminal, perhaps through the pipes of a local mpiexec."""
    if sys.stderr.isatty():
        return True
    process, terminal = Path(f"/proc/{os.getppid()}"), False
    try:
        while re.match(r"hydra|mpiexec|mpirun|orte|prte", (process / "comm").read_text()):
            terminal = os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return False
    return terminal


def _number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else None


def _output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout
