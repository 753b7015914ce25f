"""A rank's memory budget, and the refusal when a graph does not fit in it."""

import ctypes
import math
import re
from dataclasses import dataclass
from typing import NoReturn

from mpippr.cluster.group import Group
from mpippr.support.errors import InputError, ResourceError

MIB = 1 << 20

#: What a rank holds whatever the graph: Python, NumPy, the MPI library and their buffers.
RUNTIME_BYTES = 100 * MIB
#: The least room for work: blocks of input while loading, and later the walks in flight.
WORK_BYTES = 64 * MIB


@dataclass(frozen=True)
class Budget:
    """The most resident memory, in bytes, that each rank may use."""

    limit: int
    origin: str = "--memory"
    library_bytes: int = 0  # held by a reader's library, beyond the usual runtime

    @property
    def for_data(self) -> int:
        """Bytes left for the graph and whatever else grows with it."""
        return self.limit - RUNTIME_BYTES - self.library_bytes - WORK_BYTES

    def require(self, group: Group, data_bytes: int, purpose: str, remedy: str = "") -> None:
        """Collective. Refuse unless `data_bytes` fit on every rank."""
        need = group.maximum(data_bytes)
        if need > self.for_data:
            self.refuse(group.size, need, purpose, remedy)

    def refuse(self, ranks: int, data_bytes: int, purpose: str, remedy: str = "") -> NoReturn:
        """Say how much memory would do, and either `remedy` or how many ranks."""
        enough = math.ceil((data_bytes + self.limit - self.for_data) / MIB)
        if not remedy and self.for_data > 0:
            more = max(ranks + 1, math.ceil(ranks * data_bytes / self.for_data))
            remedy = f"use about {more:,} ranks with the present budget each"
        raise ResourceError(
            f"{purpose} needs {enough} MiB of memory a rank on {ranks} rank{'s' * (ranks > 1)}, "
            f"but the budget is {format_size(self.limit)} ({self.origin}). "
            f"Give each rank --memory {enough}M{', or ' * bool(remedy)}{remedy}."
        )


UNLIMITED = Budget(1 << 60, "no limit")


def return_free_memory() -> None:
    """Make malloc give back what is free, where the C library can."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def parse_size(size: object, flag: str = "--memory", least: int = 1) -> int:
    """Bytes in `512M`, `1.5GiB`, `2 GB` or a plain count. Units are powers of 1024, as in Slurm."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([kmgt])i?)?b?", str(size).strip().lower())
    if match is None or not least <= float(match[1]) * _unit(match[2]) < UNLIMITED.limit:
        raise InputError(f"{flag} {size!r} is not a size. Write it like 512M or 4G.")
    return int(float(match[1]) * _unit(match[2]))


def _unit(prefix: str | None) -> int:
    return 1024 ** ("kmgt".index(prefix) + 1) if prefix else 1


def format_size(size: float) -> str:
    """Bytes in the largest binary unit that leaves a whole part."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} TiB"
