"""One-dimensional .npy files that are written as a stream, and checked before they are used."""

import os
import struct
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from mpippr._ext.lookup import MappedFile
from mpippr.cluster.threads import Threads
from mpippr.support.errors import ResultError
from mpippr.support.files import Draft, writing

_HEADER_BYTES = 128
_READ_BYTES = 1 << 20
# A thread checks so many bytes at once. To join their checksum to the others takes 1% as long.
_CHECKED_BYTES = 1 << 19
_CRC32_POLYNOMIAL = 0xEDB88320  # with x^0 in the highest bit, like every polynomial here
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
        """Add items at the end. With `threads`, one writes while the others take the checksum."""
        data = np.ascontiguousarray(items, self._dtype).view(np.uint8).data
        self.count += len(items)
        if threads is None or len(data) < _CHECKED_BYTES:
            self.file.write(data)
            self.crc32 = zlib.crc32(data, self.crc32)
            return
        odd = len(data) % _CHECKED_BYTES
        tasks = [partial(self.file.write, data), partial(zlib.crc32, data[:odd], self.crc32)]
        for start in range(odd, len(data), _CHECKED_BYTES):
            tasks.append(partial(zlib.crc32, data[start : start + _CHECKED_BYTES]))
        _, self.crc32, *later = threads.map(lambda task: task(), tasks)
        for crc32 in later:
            self.crc32 = _product(self.crc32, _power_of_x(8 * _CHECKED_BYTES)) ^ crc32

    def finish(self, name: str) -> Stored:
        """Publish the array under a name."""
        self.file.seek(0)
        self.file.write(header(self._dtype, self.count))
        self.publish(self._folder / name)
        return Stored(file=name, count=self.count, crc32=self.crc32)


def _product(first: int, second: int) -> int:
    """Of two polynomials, modulo that of CRC-32. More bits multiply a checksum by a power of x."""
    product = 0
    for bit in reversed(range(32)):
        if first >> bit & 1:
            product ^= second
        second = second >> 1 ^ _CRC32_POLYNOMIAL * (second & 1)
    return product


@cache
def _power_of_x(exponent: int) -> int:
    if exponent < 32:
        return 1 << 31 - exponent
    half = exponent // 2
    return _product(_power_of_x(half), _power_of_x(exponent - half))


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
            crc32 = zlib.crc32(os.pread(descriptor, _READ_BYTES, start), crc32)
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
