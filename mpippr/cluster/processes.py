"""Other processes on this machine: whether one still runs, and which ones started this one."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpippr.cluster.system import read_text


def machine() -> str:
    """Where a process id holds: it differs between nodes, containers and boots."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


def birth(pid: int) -> str | None:
    """What tells a running process from a later one with its id. None if it has ended."""
    with suppress(OSError, ValueError):
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        has_ended, start_time = state in b"ZX", fields[18]
        return None if has_ended else start_time.decode()
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    return ""


def ancestors() -> Iterator[Path]:
    """The folders in /proc of this process's parent, of that one's parent, and so on."""
    process = Path("/proc", str(os.getppid()))
    while status := read_text(process / "stat"):
        yield process
        process = Path("/proc", status.rpartition(")")[2].split()[1])


def name_of(process: Path) -> str:
    """The first letters of a process's command."""
    return read_text(process / "comm").strip()


def environment_of(process: Path) -> dict[str, str]:
    """The variables with which a process was started."""
    entries = (entry.partition("=") for entry in read_text(process / "environ").split("\0"))
    return {name: value for name, _, value in entries}


def has_loaded_mpi(process: Path) -> bool:
    """Whether a process has an MPI library. A shell can only have got one from LD_PRELOAD."""
    if re.fullmatch(r"(ba|da|z|k|t?c)?sh", name_of(process)):
        return False
    return bool(re.search(r"/libmpi(ch|_\w+)?\.so", read_text(process / "maps")))
