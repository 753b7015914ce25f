"""Reading what Linux says about this process. On other systems it says nothing."""

import os
from collections.abc import Iterator
from pathlib import Path


def read_text(path: Path) -> str:
    """The text of a file, or nothing if it cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def cgroup_folders(root: Path, controller: str) -> Iterator[tuple[Path, int]]:
    """The folder and the version of each cgroup that binds this process, from its own upwards."""
    for line in read_text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount, version = (controller, 1) if controllers else ("", 2)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            yield root / "sys/fs/cgroup" / mount / group, version


def file_system_type(device: int) -> str:
    """The type of the mounted file system that has this `st_dev`, such as "ext4" or "nfs4"."""
    for line in read_text(Path("/proc/self/mountinfo")).splitlines():
        mount, _, source = line.partition(" - ")
        if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return source.split()[0]
    return ""
