"""Starting ranks on this machine, with the launcher that fits the MPI library."""

import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

from mpippr.cluster.budget import MIB, format_size
from mpippr.cluster.launch import is_child_of_a_rank, launched, no_library
from mpippr.support.errors import ResourceError

# All that an mpiexec tells its ranks. Another mpiexec must not inherit it.
_OF_A_RANK = re.compile(r"(PMIX?|PRTE|HYDRA|PALS)_\w+|MPI_LOCAL\w+|OMPI_(?!ALLOW_RUN_AS_ROOT)\w+")
# By these an mpiexec finds the other nodes of a Slurm, PBS, LSF or Grid Engine job, or of a user.
_ALLOCATION = re.compile(
    r"SLURM_(JOB_?ID|(JOB_)?NODELIST)|PBS_(JOBID|NODEFILE)|LSB_(JOBID|(MCPU_)?HOSTS)|PE_HOSTFILE"
    r"|(I_MPI_)?HYDRA_(HOST_FILE|RMK|LAUNCHER\w*|BOOTSTRAP\w*)|(OMPI|PRTE)_MCA_\w*hostfile"
)
# Unless told, Intel MPI and MVAPICH tie each rank to some cores, which its threads would share.
_UNBOUND = {"I_MPI_PIN": "0", "MV2_ENABLE_AFFINITY": "0"}
_SHARED_MEMORY = "/dev/shm"
# Enough for MPICH, which takes 5.2 MiB a rank.
_SHARED_BYTES, _SHARED_BYTES_PER_RANK = 16 * MIB, 6 * MIB
_ASK_LIBRARY = """
import mpi4py
mpi4py.rc.initialize = False
try:
    from mpi4py import MPI
except (ImportError, RuntimeError) as error:
    raise SystemExit(str(error))
print(MPI.get_vendor()[0])
"""


class Mpiexec(NamedTuple):
    """How to start copies of this Python on this machine."""

    command: list[str]
    environment: dict[str, str]
    ranks: int


def find_launcher(ranks: int) -> Mpiexec:
    """The launcher that matches the MPI library, for so many ranks that may each use any core."""
    if launched().size != 1:
        raise ResourceError(
            "this process is already one of several ranks, and cannot start more. "
            "Drop -n. A Python program can pass `comm` instead."
        )
    # Loading the library here would change how the caller's own import of it behaves.
    asked = _run(sys.executable, "-c", _ASK_LIBRARY)
    library = asked.stdout.strip()
    if not library:
        raise no_library(f"{ranks} ranks need MPI", asked.stderr)
    path, version = _find_mpiexec(library)
    if library == "Open MPI":
        flags = ["--oversubscribe", "--bind-to", "none"]
    elif "HYDRA" in version:
        flags = ["-launcher", "fork", "-hosts", "localhost"]
    else:  # Intel's and Cray's
        flags = ["-hosts", socket.gethostname()]
    command = [path, *flags, "-n", str(ranks), sys.executable]
    return Mpiexec(command, _UNBOUND | _environment_for(path), ranks)


def _find_mpiexec(library: str) -> tuple[str, str]:
    """The path of the library's own mpiexec, and what it says of its version."""
    is_open = library == "Open MPI"
    folders = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent), *os.get_exec_path()]
    for folder in dict.fromkeys(folders):
        for name in ("mpiexec", "mpiexec.openmpi" if is_open else "mpiexec.mpich"):
            if path := shutil.which(name, path=folder):
                version = _run(path, "--version").stdout
                if is_open == bool(re.search("Open ?(MPI|RTE)|open-mpi", version)):
                    return path, version
    raise ResourceError(
        f"no mpiexec of {library} is on the PATH. Add it, or run `pip install mpich`."
    )


def shared_memory_advice(ranks: int) -> str:
    """What to do if this machine may have too little shared memory for so many ranks, or else "".

    MPI itself then ends with a bus error or the like, and does not name the cause.
    """
    if not os.path.isdir(_SHARED_MEMORY):  # macOS has no such folder
        return ""
    wanted = _SHARED_BYTES + ranks * _SHARED_BYTES_PER_RANK
    free = shutil.disk_usage(_SHARED_MEMORY).free
    if not os.access(_SHARED_MEMORY, os.W_OK):
        fault = "cannot be written"
    elif free < wanted:
        fault = f"has {format_size(free)} free"
    else:
        return ""
    return (
        f"MPI may have lacked shared memory: {_SHARED_MEMORY} {fault}, and {ranks} ranks can need "
        f"{format_size(wanted)}. Give it more, as with `docker run --shm-size=1g`, or use fewer "
        "ranks. One rank needs none."
    )


def _environment_for(launcher: str) -> dict[str, str]:
    """Ours, without what leads to other nodes or to another launch."""
    if "pals" in Path(launcher).resolve().parts:  # Cray PALS starts nothing outside a job
        return dict(os.environ)
    ours = {name: value for name, value in os.environ.items() if not _ALLOCATION.fullmatch(name)}
    if is_child_of_a_rank():
        return {name: value for name, value in ours.items() if not _OF_A_RANK.fullmatch(name)}
    return ours


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, check=False)
