"""Any text file as blocks of whole UTF-8 lines: decompressed, decoded and cut between ranks."""

import codecs
import os
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from mpippr._ext.parse import MAX_LINE
from mpippr.read.limits import check_stop
from mpippr.read.parts import WHOLE, Fault, Share
from mpippr.read.spool import location
from mpippr.read.text import archives
from mpippr.support.errors import InputError

BLOCK_BYTES = 1 << 20
#: ASCII's unit separator, which stands in for a delimiter of several bytes.
UNIT = b"\x1f"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_USUAL_LINE = 1 << 12  # bytes. So many are read past a stretch, and more only if need be.
_READ_AHEAD = 32 << 20  # bytes. Threads read out of order, so the system does not look ahead.
_BREAK = re.compile(rb"[\r\n]")

# Bytes that do not decode become one that is not UTF-8, which matters only inside a label.
codecs.register_error("mpippr.mark", lambda error: ("\udcff", error.end))  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Stream:
    """A file's text. Positions count its bytes after decompression and conversion to UTF-8."""

    path: str
    compression: str | None = None
    encoding: str = "utf-8"
    separator: bytes = b""  # what `blocks` gives as UNIT and spaces, so that positions stay

    @staticmethod
    def detect(path: str, encoding: str | None) -> "Stream":
        """Find the compression and the encoding from the file's first bytes."""
        compression = archives.compression_of(Stream(path).head())
        try:
            head = Stream(path, compression).head()
        except Fault as fault:
            raise InputError(f"{path}: {fault.detail}") from None
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        if marked is None and encoding in (None, "utf-16"):
            even, odd = head[0::2].count(0), head[1::2].count(0)
            if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
                marked = "utf-16-le" if odd > even else "utf-16-be"
        if encoding in ("utf-8-sig", "utf-16", "utf-32"):
            encoding = "utf-8" if encoding == "utf-8-sig" else f"{encoding}-le"
        return Stream(path, compression, marked or encoding or "utf-8")

    @property
    def seekable(self) -> bool:
        """Whether positions are those of the file itself."""
        return self.compression is None and self.encoding == "utf-8"

    def head(self) -> bytes:
        """The first bytes, decompressed."""
        return next(self._decompressed(512), b"")

    def opening(self) -> bytes:
        """The first few pages of text, or as much as an archive has before it breaks off."""
        try:
            data = next(self._decompressed(1 << 14), b"")
        except Fault:
            data = self.head()
        if self.encoding == "utf-8":
            return data
        return data.decode(self.encoding, "replace").encode(errors="replace")

    def blocks(
        self,
        share: Share = WHOLE,
        whole_records: Callable[[bytes], int] | None = None,
        longest: int = MAX_LINE,
        on_read: Callable[[int], None] | None = None,
    ) -> Iterator[tuple[int, bytes]]:
        """The position and text of each block of a share. Every block ends with a line break.

        Where records may span lines, `whole_records` gives the length of those that are complete.
        The text ends within a line that is far past `longest`, for the caller to refuse.
        Text that can only be read from its beginning all belongs to the share that has that.
        """
        if self.seekable and not whole_records and share != WHOLE:
            file = PlainFile(self)
            for stretch in stretches(share):
                position, text = file.lines_in(stretch, longest)
                if text:
                    yield position, bytes(text)
        elif share.start == 0:
            yield from self._cut(whole_records, longest, on_read)

    def line_at(self, position: int) -> tuple[int, str]:
        """The number and the text of the line that begins at `position`."""
        number, last, line = 1, b"", b""
        try:
            for chunk in self._decoded():
                before = chunk[: max(position, 0)]
                number += before.count(b"\n") + before.count(b"\r") - (last + before).count(b"\r\n")
                last = before[-1:]
                line += chunk[len(before) :][:200]
                position -= len(chunk)
                if len(line) >= 200:
                    break
        except Fault:
            pass  # the archive breaks off later on
        return number, _BREAK.split(line)[0].decode(errors="replace")

    def _cut(
        self,
        whole_records: Callable[[bytes], int] | None,
        longest: int,
        on_read: Callable[[int], None] | None,
    ) -> Iterator[tuple[int, bytes]]:
        position, rest = 0, b""
        for chunk in self._decoded(on_read):
            text = rest + chunk
            size = text.rfind(b"\n") + 1
            size = max(size, text.rfind(b"\r", size) + 1)
            lines = self.separated(text[:size], whole_records is not None)
            if size and whole_records:
                size = whole_records(lines)
            if size:
                yield position, lines[:size]
            position, rest = position + size, text[size:]
            if len(rest) > longest:
                break
        if rest:
            yield position, self.separated(rest, whole_records is not None) + b"\n"

    def separated(self, text: bytes, multiline: bool) -> bytes:
        """The text with UNIT in place of a `separator`, but for within quotes."""
        if not self.separator:
            return text
        filler, mark = UNIT.ljust(len(self.separator)), re.escape(self.separator)
        if b'"' not in text:
            return text.replace(self.separator, filler)
        inside = b'[^"]*' if multiline else b'[^"\r\n]*'
        quoted = b'(?:^|(?<=[\r\n])|(?<=%s)) *(?:"%s")+' % (mark, inside)
        return re.sub(b"(%s)|%s" % (quoted, mark), lambda found: found[1] or filler, text)

    def _decoded(self, on_read: Callable[[int], None] | None = None) -> Iterator[bytes]:
        chunks = archives.chunks(self.path, self.compression, 0, BLOCK_BYTES, on_read)
        if self.encoding == "utf-8":
            return chunks
        texts = codecs.iterdecode(chunks, self.encoding, "mpippr.mark")
        return (text.encode(errors="surrogateescape") for text in texts)

    def _decompressed(self, size: int) -> Iterator[bytes]:
        return archives.chunks(self.path, self.compression, 0, size)


def stretches(share: Share) -> Iterator[range]:
    """A share of a seekable file, in runs of bytes that are worth a block."""
    for start in range(share.start, share.end, BLOCK_BYTES):
        yield range(start, min(start + BLOCK_BYTES, share.end))


class PlainFile:
    """A seekable stream, opened once for any number of threads. It closes when it is dropped."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        with self._reading():
            self._descriptor = os.open(location(stream.path), os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def lines_in(self, stretch: range, longest: int = MAX_LINE) -> tuple[int, bytes | memoryview]:
        """The position and text of the lines that begin in a stretch."""
        origin = max(stretch.start - 1, 0)  # a break just before the stretch begins a line in it
        size = stretch.stop - origin
        with suppress(AttributeError, OSError):  # not every system takes advice
            os.posix_fadvise(self._descriptor, origin + _READ_AHEAD, size, os.POSIX_FADV_WILLNEED)
        for beyond in (_USUAL_LINE, longest + 2):
            data = self._read(origin, size + beyond)
            before = _BREAK.search(data, 0, size - 1)
            if stretch.start and not before:
                return stretch.start, b""
            if last := _BREAK.search(data, size - 1):
                break
        start = before.end() if stretch.start and before else 0
        text = memoryview(data)[start : last.end()] if last else data[start:] + b"\n"
        if self._stream.separator:
            text = self._stream.separated(bytes(text), False)
        return origin + start, text

    def _read(self, start: int, size: int) -> bytes:
        """Fewer bytes only at the end of the file."""
        check_stop()
        data = b""
        with self._reading():
            while more := os.pread(self._descriptor, size - len(data), start + len(data)):
                data += more
        return data

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self._stream.path}: cannot be read: {error.strerror}.") from None
