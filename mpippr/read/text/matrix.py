"""Matrices as text: dense ones, with or without labels, and those of Matrix Market."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from mpippr._ext import parse
from mpippr.read import columns
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault, Mode, Share
from mpippr.read.streams import UNIT, Stream
from mpippr.read.text.edge_list import Layout, TextFile
from mpippr.read.text.restated import ONE, ZERO, Restated, Run
from mpippr.read.text.sample import (
    Row,
    Sample,
    cells_of,
    decimal_mark,
    encoded,
    is_number,
    may_mark_thousands,
)
from mpippr.support.errors import InputError

_ZEROS = {b"", b"0", b"0.0"}
_BANNER = re.compile(r"%+\s*Matrix\s?Market\b(.*)", re.IGNORECASE)
_REFUSALS = {
    "vector": "a vector is not a graph. Give a matrix",
    "complex": "a complex matrix is not a graph. Write its magnitudes as a real matrix",
    "hermitian": "a complex matrix is not a graph. Write its magnitudes as a real matrix",
    "skew-symmetric": "a skew-symmetric matrix has a negative weight for each positive one. "
    "Write the edges that you want as a general matrix",
    "array": "a dense (array) matrix is not read. Write it in the coordinate format",
}
_KNOWN = {"matrix", "coordinate", "real", "double", "integer", "pattern", "general", "symmetric"}
_KNOWN |= {"unsigned-integer", "sparse"}


@dataclass
class MatrixFile(Restated):
    """Rows are counted from the top, so every rank goes through all lines, and parses its share."""

    delimiter: str = " "
    targets: list[bytes] = field(default_factory=list)  # the label of each column
    labelled_rows: bool = False
    square: bool = True

    def runs(self, share: Share, mode: Mode) -> Iterator[Run]:
        row, place = 0, self.start
        targets = [_quoted(label) for label in self.targets]
        known = set(self.targets)
        for index, block in enumerate(self.blocks()):
            for place, line in self.lines(*block):
                if not line.strip(b' \t"' + self.delimiter.encode()):
                    continue
                if self.square and row == len(targets):
                    raise Fault(place, "not square")
                if share.takes(index):
                    if len(line) > parse.MAX_LINE:
                        raise Fault(place, "long row")
                    cells = cells_of(line, self.delimiter)
                    source = self.targets[row] if self.square else b"%d" % row
                    if self.labelled_rows:
                        source = cells.pop(0)
                    if self.square and source not in known:
                        raise Fault(place, "unknown row", source.decode(errors="replace"))
                    if len(cells) < len(targets) or any(cells[len(targets) :]):
                        raise Fault(place, "uneven row", str(len(targets)))
                    yield from self._row(place, _quoted(source) + UNIT, targets, cells, row == 0)
                row += 1
        if self.square and row < len(targets):
            raise Fault(place, "not square")

    def _row(
        self, place: int, start: bytes, targets: list[bytes], cells: list[bytes], first: bool
    ) -> Iterator[Run]:
        mark = ord(self.layout.decimal or ".")
        for target, cell in zip(targets, cells, strict=False):
            value = 0 if cell in _ZEROS else parse.weight(cell, mark)
            if value != 0:
                kept = self.weighted or value is None
                yield Run(place, start + target + (UNIT + cell + b"\n" if kept else ONE))
        for target in targets if first else targets[:1]:
            yield Run(place, start + target + ZERO, 1)


def is_labelled(rows: list[Row]) -> bool:
    """Whether the first row and the first column hold the same labels, around numbers."""
    if len(rows) < 3:
        return False
    head, body = rows[0].fields, [row.fields for row in rows[1:]]
    has_corner = max(map(len, body)) <= len(head)
    names, sources = head[1:] if has_corner else head, {row[0] for row in body}
    if (has_corner and is_number(head[0])) or not sources <= set(names):
        return False
    # A few edges from pandas, with columns 0, 1, 2, look the same.
    if columns.are_placeholders(names) and len(names) <= 4 and is_number(names[0]):
        return False
    return (
        len(sources) == len(body) >= min(len(names), 20)
        and (has_corner or not is_number(head[0]) or len(names) > 4)
        and all(not cell or is_number(cell) for row in body[:20] for cell in row[1:20])
    )


def describe(
    stream: Stream, sample: Sample, delimiter: str, rows: list[Row], options: ReadOptions
) -> MatrixFile:
    """Find the labels, if there are any. Without them the vertices count from 0."""
    head, has_header = rows[0].fields, options.header
    if has_header is None:
        worded = any(cell and not is_number(cell) for cell in head[1:])
        is_corner = not head[0] and (len(rows) == len(head) or options.bipartite)
        has_header = len(rows) > 1 and bool(worded or is_corner or is_labelled(rows))
    body = rows[1:] if has_header else rows
    file = MatrixFile(stream.path, "matrix", options=options, stream=stream, delimiter=delimiter)
    cells = [cell for row in body[:20] for cell in row.fields[1:50]]
    file.prepare(sample, rows[0].end if has_header else rows[0].position, decimal_mark(cells))
    doubts_points = may_mark_thousands(cells, delimiter, file.layout.decimal)
    file.layout = replace(file.layout, doubts_points=doubts_points)
    file.square, file.weighted = not options.bipartite, not options.unweighted
    file.states_direction = True
    _find_labels(file, rows, has_header)
    return file


def _find_labels(file: MatrixFile, rows: list[Row], has_header: bool) -> None:
    """Give the file the labels of its columns, and say whether its rows begin with theirs."""
    head, last = rows[0].fields, rows[-1].fields
    width = max((len(row.fields) for row in (rows[1:] if has_header else rows)), default=0)
    if has_header:
        file.format = "matrix with labels"
        file.labelled_rows = (
            not head[0] or width > len(head) or not is_number(last[0]) or is_labelled(rows)
        )
        has_corner = file.labelled_rows and width <= len(head)
        file.targets = [encoded(name) for name in (head[1:] if has_corner else head)]
        if len(set(file.targets)) < len(file.targets):
            raise file.error("two columns have the same label. Rename one.")
    elif last[0] and not is_number(last[0]):
        if len(rows) != width - 1:
            raise file.error(
                "the rows of the matrix have labels, but its columns have none. "
                "Add a header that names them."
            )
        file.labelled_rows, file.targets = True, [encoded(row.fields[0]) for row in rows]
    else:
        file.targets = [b"%d" % column for column in range(width)]


def _quoted(label: bytes) -> bytes:
    return b'"%s"' % label.replace(b'"', b'""') if b'"' in label else label


def inspect_market(stream: Stream, sample: Sample, options: ReadOptions) -> TextFile | None:
    """Describe a Matrix Market file, or return None if the file is not one."""
    path = stream.path
    file = TextFile(path, "", options=options, stream=stream)
    file.drop_negative = options.negative == "drop"
    banner = next(filter(None, map(_BANNER.match, sample.preamble[:5])), None)
    if banner is None or not (words := banner[1].lower().replace(",", " ").split()):
        if re.search(r"\.mtx(\.\w+)?$", path, re.IGNORECASE):
            raise InputError(
                f"{path}:1: the %%MatrixMarket banner is missing, so a size line cannot be told "
                "from an edge. Add the banner, or rename the file if it is a plain edge list."
            )
        return None
    if not {"matrix", "vector", "coordinate"} & set(words[:2]):
        return None  # a comment that speaks of the format
    for word in words:
        if word not in _KNOWN:
            reason = _REFUSALS.get(word, f"{word!r} in the banner is not known. Mend the banner")
            raise InputError(f"{path}:1: {reason}.")

    rows = sample.rows(" ")
    if not rows or [bool(re.fullmatch("[0-9]{1,30}", f)) for f in rows[0].fields] != [True] * 3:
        line = stream.line_at(rows[0].position)[0] if rows else 1
        raise InputError(f"{path}:{line}: expected the size line: rows, columns and entries.")
    height, width, file.entries = map(int, rows[0].fields)
    file.undirected, pattern = "symmetric" in words, "pattern" in words
    if file.undirected and (height != width or options.bipartite):
        raise InputError(
            f"{path}:1: a symmetric matrix must be square, and cannot be --bipartite. "
            "Write it as a general matrix."
        )
    file.declare_shape((height, width), 1)
    file.format = f"Matrix Market ({' '.join(words[2:])})"
    file.weighted = not pattern and not options.unweighted
    file.ids = f"the size line allows rows 1 to {height} and columns 1 to {width}. Mend either"
    file.layout = Layout(
        start=rows[0].end,
        width=2 if pattern else 3,
        weight=2 if file.weighted else None,
        decimal=options.decimal or ".",
        ranges=((1, height), (1, width)),
    )
    return file
