"""The bytes of a file, decompressed. Every stream of an archive is read, or the file is refused."""

import bz2
import importlib
import io
import lzma
import os
import re
import struct
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, cast

from zlib_ng import gzip_ng, zlib_ng

from mpippr.read import limits
from mpippr.read.parts import damaged
from mpippr.read.spool import Inner, location
from mpippr.support.errors import InputError

ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
DAMAGE: tuple[type[Exception], ...] = (
    EOFError,
    OSError,
    zlib.error,
    cast(Any, zlib_ng.error),  # whose stub takes the class for an instance
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_INPUT_BYTES = 1 << 16
_HEADER_BYTES = 64
_USUAL_WINDOW = 8 << 20  # part of the room for work
_LARGEST_WINDOW_LOG = 31


def compression_of(head: bytes) -> str | None:
    """The kind of archive that begins with these bytes."""
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)


def opened(path: str) -> Any:
    """An input as a binary file."""
    if not isinstance(path, Inner):
        return _Watched(location(path))
    if isinstance(path.contents, bytes):
        return io.BytesIO(path.contents)
    file, member = opened(path.outer), path.contents
    if member is None:
        return file
    if member.flag_bits & 1 or member.compress_type not in _ZIP_METHODS:
        file.close()
        raise InputError(f"{path}: is encrypted, or packed in a rare way. Unpack it first.")
    if member.compress_type not in _ZIP_METHODS[:2]:  # zipfile unpacks the others without a bound
        limits.reserve(2 * member.file_size, f"{path}: unpacking this file", "unpack it first")
    # ZipFile would read the list of all members again for each. A member's own header ends with
    # the lengths of its name and of its extra field.
    file.seek(member.header_offset + 26)
    file.seek(sum(struct.unpack("<HH", file.read(4).ljust(4))), io.SEEK_CUR)
    return zipfile.ZipExtFile(file, "r", member, None, close_fileobj=True)


def size_of(path: str) -> int:
    """The number of bytes that `opened` gives."""
    if not isinstance(path, Inner):
        return os.path.getsize(location(path))
    if path.contents is None:
        return size_of(path.outer)
    return len(path.contents) if isinstance(path.contents, bytes) else path.contents.file_size


def chunks(
    path: str,
    compression: str | None,
    start: int,
    size: int,
    on_read: Callable[[int], None] | None = None,
) -> Iterator[bytes]:
    """A file's contents, `size` bytes at a time. Only a plain file can `start` in the middle.

    `on_read` is told how far into the file itself the reading has come.
    """
    damage = DAMAGE
    if compression == "zstd":
        damage += (importlib.import_module(ZSTD).ZstdError,)
    try:
        with opened(path) as raw:
            raw.seek(start)
            file: Any = raw
            if compression == "gzip":
                file = gzip_ng.GzipNGFile(fileobj=io.BufferedReader(raw, _INPUT_BYTES))
            elif compression in _MAGIC:
                file = _Streams(raw, compression, path)
            while chunk := file.read(size):
                limits.check_stop()
                if on_read:
                    on_read(raw.tell())
                yield chunk
    except damage as error:
        if isinstance(error, OSError) and error.errno and not isinstance(path, Inner):
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
        raise damaged(f"{compression or 'zip'} archive", error) from None


class _Watched(io.FileIO):
    """Can be stopped even while the gzip module passes over padding or empty members."""

    def readinto(self, buffer: Any) -> int:
        limits.check_stop()
        return super().readinto(buffer) or 0


class _Streams:
    """Streams end to end. Python's own files take a damaged later one for the end of the data."""

    def __init__(self, file: io.FileIO, compression: str, name: str) -> None:
        self._file, self._compression, self._name = file, compression, name
        self._decoder: Any = None
        self._window = self._produced = 0

    def read(self, size: int) -> bytes:
        pieces = []
        while size:
            limits.check_stop()
            data = b""
            if self._decoder is None or self._decoder.eof:
                if not (data := self._begin()):
                    break
            elif self._decoder.needs_input and not (data := self._file.read(_INPUT_BYTES)):
                raise EOFError("it ends within a stream")
            pieces.append(self._decoder.decompress(data, size))
            size -= len(pieces[-1])
            self._produced += len(pieces[-1])
            # A window takes memory only as it fills.
            limits.reserve(
                min(self._window, self._produced) - _USUAL_WINDOW,
                f"{self._name}: the window of this {self._compression} archive",
                "decompress it first",
                self._window,
            )
        return b"".join(pieces)

    def _begin(self) -> bytes:
        """Make a decoder for the next stream, and return its first bytes, if there is one."""
        data, padding = self._decoder.unused_data if self._decoder else b"", 0
        while True:
            padding += len(data) - len(data := data.lstrip(b"\0"))
            if len(data) >= _HEADER_BYTES or not (more := self._file.read(_INPUT_BYTES)):
                break
            limits.check_stop()
            data += more
        allowed = {"xz": padding % 4 == 0, "bzip2": not data}.get(self._compression)
        if padding and not allowed:
            raise EOFError("zeros follow a stream")
        if data:
            self._decoder, self._window = _decoder(self._compression, data[:_HEADER_BYTES])
            self._produced = 0
        else:
            self._decoder = None
        return data


def _decoder(compression: str, header: bytes) -> tuple[Any, int]:
    """A decoder, and the most past output that it keeps."""
    if compression == "bzip2":
        return bz2.BZ2Decompressor(), 0
    if compression == "xz":
        lzma2 = re.search(rb"\x21\x01([\0-\x28])", header[14:])  # the filter, and its dictionary
        code = lzma2[1][0] if lzma2 else 40
        return lzma.LZMADecompressor(lzma.FORMAT_XZ), (2 | code & 1) << code // 2 + 11
    zstd = importlib.import_module(ZSTD)
    flags, code = header.ljust(6, b"\0")[4:6]
    window = (8 + (code & 7)) << (code >> 3) + 7
    if flags & 0x20:  # a single segment, whose window is its content
        window = int.from_bytes(
            header[5 + (1 << (flags & 3) >> 1) :][: 1 << (flags >> 6)], "little"
        )
    options = {zstd.DecompressionParameter.window_log_max: _LARGEST_WINDOW_LOG}
    return zstd.ZstdDecompressor(options=options), window
