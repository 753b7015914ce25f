"""One-dimensional .npy files that are written as a stream, and checked before they are used."""

import os
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from zlib_ng import zlib_ng

from mpippr._ext.lookup import MappedFile
from mpippr.cluster.threads import Threads
from mpippr.support.errors import ResultError
from mpippr.support.files import Draft, writing

_HEADER_BYTES = 128
_READ_BYTES = 1 << 20
_SHARED_BYTES = 1 << 20  # the checksum of fewer takes less time than waking a thread
_MAPPED_BYTES = 1 << 14  # a smaller file is read, since a process may have only so many maps


class Stored(TypedDict):
    """The manifest's entry for an array."""

    file: str
    count: int
    crc32: int  # of the items, without the header


def header(dtype: np.dtype, count: int) -> bytes:
    """A header of .npy format 1.0, always of the same length."""
    descr = dtype.descr if dtype.names else dtype.str
    text = f"{{'descr': {descr!r}, 'fortran_order': False, 'shape': ({count},), }}"
    body = text.ljust(_HEADER_BYTES - 11).encode() + b"\n"
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(body)) + body


class ArrayWriter(Draft):
    """An array that grows on disk."""

    def __init__(self, folder: Path, dtype: np.dtype) -> None:
        super().__init__(folder)
        self._folder, self._dtype = folder, dtype
        self.count = self.crc32 = 0
        self.file.seek(_HEADER_BYTES)

    def append(self, items: np.ndarray, threads: Threads | None = None) -> None:
        """Add items at the end. With `threads`, one writes while another takes the checksum."""
        data = np.ascontiguousarray(items, self._dtype).view(np.uint8).data
        self.count += len(items)
        tasks = partial(self.file.write, data), partial(zlib_ng.crc32, data, self.crc32)
        if threads is None or len(data) < _SHARED_BYTES:
            _, self.crc32 = (task() for task in tasks)
        else:
            _, self.crc32 = threads.map(lambda task: task(), tasks)

    def finish(self, name: str) -> Stored:
        """Publish the array under a name."""
        self.file.seek(0)
        self.file.write(header(self._dtype, self.count))
        self.publish(self._folder / name)
        return Stored(file=name, count=self.count, crc32=self.crc32)


def write_whole(
    folder: Path, items: np.ndarray, dtype: np.dtype, name_for: Callable[[int], str]
) -> Stored:
    """Store an array under the name that `name_for` gives for its checksum."""
    with writing(folder):
        writer = ArrayWriter(folder, dtype)
        try:
            writer.append(items)
            return writer.finish(name_for(writer.crc32))
        finally:
            writer.discard()


def find_damage(folder: Path, stored: Stored, dtype: np.dtype) -> str | None:
    """What is wrong with a stored array, if anything. Reads it in constant memory."""
    try:
        with (folder / stored["file"]).open("rb") as file:
            return damage_in(file.fileno(), stored, dtype)
    except OSError as error:
        return describe_failure(error)


def damage_in(
    descriptor: int, stored: Stored, dtype: np.dtype, checksum: bool = True
) -> str | None:
    """The same for an open file. Without `checksum`, only its length and header are looked at."""
    size = _HEADER_BYTES + stored["count"] * dtype.itemsize
    if os.fstat(descriptor).st_size != size:
        return "is damaged: it has the wrong length"
    is_right = os.pread(descriptor, _HEADER_BYTES, 0) == header(dtype, stored["count"])
    if is_right and checksum:
        crc32 = 0
        for start in range(_HEADER_BYTES, size, _READ_BYTES):
            crc32 = zlib_ng.crc32(os.pread(descriptor, _READ_BYTES, start), crc32)
        is_right = crc32 == stored["crc32"]
    return None if is_right else "is damaged: its checksum is wrong"


def describe_failure(error: OSError) -> str:
    """Why a file could not be read, to follow its name."""
    if isinstance(error, FileNotFoundError):
        return "is missing"
    return f"cannot be read ({error.strerror})"


def read_into(folder: Path, stored: Stored, start: int, data: np.ndarray) -> None:
    """Fill `data` with the bytes of a checked array from `start` on, and map nothing."""
    with (folder / stored["file"]).open("rb") as file:
        file.seek(_HEADER_BYTES + start)
        if file.readinto(data.data) != len(data):
            raise ResultError(f"{file.name}: changed while it was read. Run this again.")


def map_items(descriptor: int, stored: Stored, dtype: np.dtype) -> np.ndarray:
    """The items of an open file, read-only. They hold no descriptor, and outlast its name."""
    size = _HEADER_BYTES + stored["count"] * dtype.itemsize
    is_small = size < _MAPPED_BYTES
    data: Any = os.pread(descriptor, size, 0) if is_small else MappedFile(descriptor, size)
    return np.frombuffer(data, dtype, stored["count"], _HEADER_BYTES)
