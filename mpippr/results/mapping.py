"""The files of one manifest: checked and mapped when first needed, also after a replacement.

A replacement removes the old result's files. So a reader opens them all at the start, which reads
nothing, and the system keeps them for it. Where that would take too many descriptors, a file that
turns out to be gone raises `Replaced`, and the caller may turn to the new result.

NFS keeps nothing for a reader on another node, and touching a mapped page of a removed file there
kills the process with SIGBUS. So on NFS a reader maps a private copy of each file that it needs.
"""

import os
import resource
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from zlib_ng import zlib_ng

from mpippr.cluster.system import file_system_type
from mpippr.results.arrays import Stored, damage_in, describe_failure, map_items
from mpippr.results.manifest import Manifest
from mpippr.support.errors import ResultError, warn

_MOST_HELD = 128  # files of one result
_HIGHEST_DESCRIPTOR = 512  # or a quarter of the process's limit: the rest are the program's
# On these file systems, a file that another node removes is gone even for those who have it open.
_FORGETFUL = ("nfs", "nfs4", "cifs", "smb3")

_Key = tuple[str, int, int]


class Replaced(ResultError):
    """A file is gone, because another result has taken the place of the one that was opened."""


class ArrayFiles:
    """Several threads may use one. At worst two of them check the same file."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self.detached = False  # whether all is in memory or mapped, and the directory may be gone
        self._checked: set[_Key] = set()
        self._mapped: dict[_Key, np.ndarray] = {}
        self._descriptors: dict[_Key, int] = {}
        self._copies = _Copies(folder) if _is_forgetful(folder) else None
        self._close = weakref.finalize(self, _close_all, self._descriptors)

    @staticmethod
    def open(folder: Path, earlier: "ArrayFiles | None" = None) -> "ArrayFiles":
        """The result as it is now. What it shares with `earlier` is not checked again."""
        manifest = Manifest.read(folder)
        while True:
            files = ArrayFiles(folder.absolute(), manifest)
            files._open_all()
            manifest = Manifest.read(folder)
            if manifest == files.manifest or not manifest.complete:
                break
        if earlier is not None:
            files._inherit(earlier)
        return files

    def map(self, stored: Stored, dtype: np.dtype, checksum: bool = True) -> np.ndarray:
        """An array, read-only. Without `checksum` the caller must be safe against any items."""
        key = _key(stored)
        items = self._mapped.get(key)
        needs_check = checksum and key not in self._checked
        if items is not None and not needs_check:
            return items
        if items is not None:
            is_right = zlib_ng.crc32(items.view(np.uint8).data) == stored["crc32"]
            problem = None if is_right else "is damaged: its checksum is wrong"
        else:
            try:
                with self._opened(stored) as descriptor:
                    problem = damage_in(descriptor, stored, dtype, needs_check)
                    items = None if problem else map_items(descriptor, stored, dtype)
            except OSError as error:
                problem = describe_failure(error)
        if problem or items is None:
            raise self._failure(stored, problem)
        if needs_check:
            self._checked.add(key)
        return items

    def keep(self, stored: Stored, dtype: np.dtype) -> np.ndarray:
        """The same, and it stays mapped."""
        items = self._mapped[_key(stored)] = self.map(stored, dtype)
        return items

    def hold(self, most_maps: int) -> None:
        """Map the files that are not open, as far as they may be mapped. This reads none."""
        if self._copies:  # it would take a copy of the whole result
            return
        for stored, dtype in self.manifest.parts[:most_maps]:
            if _key(stored) not in self._descriptors:
                self._mapped[_key(stored)] = self.map(stored, dtype, checksum=False)

    def detach(self, most_maps: int) -> None:
        """Map every file. Of more than may stay mapped, the smallest are read into memory."""
        parts = sorted(self.manifest.parts, key=lambda part: -part[0]["count"])
        for place, (stored, dtype) in enumerate(parts):
            items = self.map(stored, dtype)
            self._mapped[_key(stored)] = items if place < most_maps else items.copy()
        self._close()
        self.detached = True

    def __reduce__(self) -> tuple[Any, ...]:
        """With the contents of all files, for a result that has no directory."""
        arrays = {_key(stored): self.map(stored, dtype) for stored, dtype in self.manifest.parts}
        state = {"_mapped": arrays, "_checked": set(arrays), "detached": True}
        return ArrayFiles, (self.folder, self.manifest), state

    def _open_all(self) -> None:
        parts = self.manifest.parts
        if len(parts) > _MOST_HELD or self._copies:
            return
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        highest = min(_HIGHEST_DESCRIPTOR, limit // 4) if limit > 0 else _HIGHEST_DESCRIPTOR
        for stored, _ in parts:
            with suppress(OSError):  # a missing file is reported if it is ever needed
                descriptor = os.open(self.folder / stored["file"], os.O_RDONLY)
                if descriptor > highest:
                    os.close(descriptor)
                    return
                self._descriptors[_key(stored)] = descriptor

    def _inherit(self, earlier: "ArrayFiles") -> None:
        """A file that is open in both, and is the same file, needs no second check."""
        for stored, _ in self.manifest.parts:
            key = _key(stored)
            if key not in earlier._checked:
                continue
            ours, theirs = self._descriptors.get(key), earlier._descriptors.get(key)
            if key in earlier._mapped:
                self._mapped[key] = earlier._mapped[key]
                self._checked.add(key)
            elif ours is not None and theirs is not None and os.path.sameopenfile(ours, theirs):
                self._checked.add(key)

    @contextmanager
    def _opened(self, stored: Stored) -> Iterator[int]:
        if _key(stored) in self._descriptors:
            yield self._descriptors[_key(stored)]
            return
        with (self.folder / stored["file"]).open("rb") as file:
            if self._copies and self._copies.has_room_for(file):
                with tempfile.TemporaryFile() as copy:
                    shutil.copyfileobj(file, copy)
                    copy.flush()
                    yield copy.fileno()
            else:
                yield file.fileno()

    def _failure(self, stored: Stored, problem: str | None) -> ResultError:
        with suppress(ResultError):
            if _key(stored) not in (_key(now) for now, _ in Manifest.read(self.folder).parts):
                return Replaced(f"{self.folder}: was replaced while it was read. Read it again.")
        remedy = "Repeat the run to compute it again"
        if stored["file"].startswith("changes-"):
            remedy = "Restore it from a copy, or run on today's graph with --overwrite"
        return ResultError(f"{self.folder / stored['file']}: {problem}. {remedy}.")


class _Copies:
    """The room for private copies: half of what the temporary directory had free at first."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._least_free, self._warned = folder, _free_bytes() // 2, False

    def has_room_for(self, file: BinaryIO) -> bool:
        has_room = _free_bytes() - os.fstat(file.fileno()).st_size >= self._least_free
        if not has_room and not self._warned:
            self._warned = True
            warn(
                f"{self._folder}: is on a network file system, and the temporary directory has no "
                "room for more copies of its files. If another node replaces the result, this "
                "process may be killed by SIGBUS. Set TMPDIR to a larger local disk."
            )
        return has_room


def _free_bytes() -> int:
    with suppress(OSError):
        return shutil.disk_usage(tempfile.gettempdir()).free
    return 0


def _is_forgetful(folder: Path) -> bool:
    with suppress(OSError):
        return _type_of(folder.stat().st_dev) in _FORGETFUL
    return False


_type_of = cache(file_system_type)


def _key(stored: Stored) -> _Key:
    return stored["file"], stored["count"], stored["crc32"]


def _close_all(descriptors: dict[_Key, int]) -> None:
    while descriptors:
        os.close(descriptors.popitem()[1])
