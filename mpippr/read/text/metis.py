"""METIS: a line that counts the vertices and edges, and then the neighbours of each vertex."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault, Mode, Share
from mpippr.read.streams import UNIT, Stream
from mpippr.read.text.edge_list import LONGEST_LIST
from mpippr.read.text.restated import ONE, Restated, Run
from mpippr.read.text.sample import Sample, is_comment
from mpippr.support.errors import InputError

_COUNTS = re.compile(rb"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,3}))?)?\s*")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_FIELD = re.compile(rb"\S+")
_JUDGED_FIELDS = 100_000
_SURE_LINKS = 10  # so many that are listed at both ends are no accident
_RUN_FIELDS = 4096


class Counts(NamedTuple):
    """What the first line says."""

    vertices: int
    edges: int
    skipped: int  # the fields that open each line: the vertex's size and its weights
    step: int  # the fields for each neighbour: 2 if it comes with a weight

    @staticmethod
    def of(line: bytes) -> "Counts | None":
        """From `n m [fmt [ncon]]`. The digits of fmt announce sizes, weights and edge weights."""
        found = _COUNTS.fullmatch(line)
        if found is None:
            return None
        sizes, vertex_weights, edge_weights = map(int, (found[3] or b"").zfill(3).decode())
        if vertex_weights:
            vertex_weights = max(1, int(found[4] or 1))
        return Counts(int(found[1]), int(found[2]), sizes + vertex_weights, 1 + edge_weights)


@dataclass
class MetisFile(Restated):
    """A line's place gives its vertex, so every rank counts all lines, and parses its share."""

    counts: Counts = field(kw_only=True)

    def runs(self, share: Share, mode: Mode) -> Iterator[Run]:
        vertex, last = -1, b""  # the line of counts is number 0
        for index, (position, text) in enumerate(self.blocks()):
            if last == b"\r" and text.startswith(b"\n"):  # a line break that was cut in two
                position, text = position + 1, text[1:]
            last = text[-1:]
            for place, line in _lines(position, text, self.comments):
                if place < self.start:
                    continue
                vertex += 1
                if vertex > 0 and share.takes(index):
                    yield from self._neighbours(place, vertex, line)

    def _neighbours(self, place: int, vertex: int, line: bytes) -> Iterator[Run]:
        counts, source = self.counts, b"%d" % vertex + UNIT
        if len(line) > LONGEST_LIST - 8:
            raise Fault(place, "long list")
        if line and vertex > counts.vertices:
            raise Fault(place, "extra line", f"{counts.vertices:,}")
        for fields in _some_fields(line, counts.skipped):
            if len(fields) % counts.step:
                raise Fault(place, "unpaired weight")
            if self.weighted:
                pairs = map(UNIT.join, zip(fields[::2], fields[1::2], strict=True))
                yield Run(place, source + (b"\n" + source).join(pairs) + b"\n")
            else:
                yield Run(place, source + (ONE + source).join(fields[:: counts.step]) + ONE)


def _some_fields(line: bytes, skipped: int) -> Iterator[list[bytes]]:
    """The fields of a line from `skipped` on, a bounded and even number at a time."""
    is_short = len(line) < 16 * _RUN_FIELDS
    fields = line.split() if is_short else (found[0] for found in _FIELD.finditer(line))
    rest = islice(fields, skipped, None)
    while some := list(islice(rest, _RUN_FIELDS)):
        yield some


def _lines(position: int, text: bytes, comments: str) -> Iterator[tuple[int, bytes]]:
    """The trimmed lines that are not comments. A blank one is a vertex without neighbours."""
    for line in _LINE.finditer(text):
        trimmed = line[0].removeprefix(b"\xef\xbb\xbf").strip()
        if not is_comment(trimmed, comments + "\x1a"):
            yield position + line.start(), trimmed


def inspect(stream: Stream, sample: Sample, options: ReadOptions) -> MetisFile | None:
    """Describe a file that is said to be METIS or whose counts show it, or else return None."""
    lines = (line for _, line in _lines(sample.position, sample.text, sample.comments))
    first = next(lines, b"")
    counts = Counts.of(first)
    if options.format == "metis" and counts is None and first:
        raise Fault(sample.position, "no counts")
    if counts is None:
        return None
    if options.format is None and not _is_metis(first, counts, lines, sample.whole):
        return None
    if options.bipartite:
        raise InputError(f"{stream.path}: METIS has one kind of vertex. Drop --bipartite.")
    file = MetisFile(stream.path, "METIS, each link both ways", stream=stream, counts=counts)
    file.options = replace(options, format=None)
    file.declare_shape((counts.vertices,) * 2, 1)
    file.prepare(sample, sample.position, ".")
    file.weighted, file.entries = counts.step == 2 and not options.unweighted, 2 * counts.edges
    file.layout = replace(file.layout, ranges=((1, counts.vertices),) * 2)
    file.ids = f"the first line allows 1 to {counts.vertices}. Mend either"
    return file


def _is_metis(first: bytes, counts: Counts, lines: Iterator[bytes], is_whole: bool) -> bool:
    """Whether the lines fit the counts, and line i names j exactly when line j names i."""
    rows: list[list[int]] = []
    widths, seen = {len(first.split())}, 0
    for line in lines:
        fields = line.split(maxsplit=_JUDGED_FIELDS)
        seen += len(fields) + 1
        if seen > _JUDGED_FIELDS:
            is_whole = False
            break
        row = _neighbours_in(fields, counts)
        if row is None or (fields and len(rows) >= counts.vertices):
            return False
        rows.append(row)
        widths.add(len(fields))
    arcs = {(i, j) for i, row in enumerate(rows, 1) for j in row if j <= len(rows)}
    if any((j, i) not in arcs for i, j in arcs):
        return False
    if len(arcs) >= 2 * _SURE_LINKS:
        return True
    widths.discard(0)
    if not is_whole:
        return len(widths) > 3
    fits = sum(map(len, rows)) == len(arcs) == 2 * counts.edges > 0
    return fits and (len(widths) > 1 or len(rows) > 3)  # three rows of one length may be edges


def _neighbours_in(fields: list[bytes], counts: Counts) -> list[int] | None:
    """None if the fields cannot be a line of this graph."""
    listed = fields[counts.skipped :]
    ids = listed[:: counts.step]
    if len(listed) % counts.step or not all(text.isdigit() and len(text) < 19 for text in ids):
        return None
    row = list(map(int, ids))
    return row if all(1 <= vertex <= counts.vertices for vertex in row) else None
