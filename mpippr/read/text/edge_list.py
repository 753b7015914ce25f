"""Reading a text file whose layout is known, and putting its faults into words."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from mpippr._ext import parse
from mpippr.read.options import DELIMITERS
from mpippr.read.parts import WHOLE, Edges, Fault, Mode, Part, Share, quoted
from mpippr.read.sharing import Job
from mpippr.read.streams import PlainFile, Stream, stretches
from mpippr.support.errors import InputError
from mpippr.support.labels import Labels

LONGEST_LIST = 8 << 20  # bytes in a line of --format adjacency or edge-index
_PARSED_EDGES = 1 << 15  # at a time. They are still in the core's cache when they are counted.


@dataclass(frozen=True)
class Layout:
    """Where the edges of a text file are. Columns count from 0."""

    start: int = 0  # the position of the first edge
    delimiter: str = " "
    width: int = 2
    source: int = 0
    target: int = 1
    weight: int | None = None
    direction: int | None = None  # Gephi's Type
    attribute: str | None = None  # the weight's key, if the third field is a dictionary
    decimal: str | None = None
    doubts_points: bool = False  # whether to look out for points that may mark thousands
    notes: int | None = None  # the column from which on a record may have any number of fields
    numeric_notes: bool = False  # whether notes need no word to show that they are notes
    comments: str = "#%"
    header: tuple[bytes, ...] = ()  # source, target and weight, to pass over where they repeat
    ranges: tuple[tuple[int, int], ...] = ()  # the lowest and highest source, and target


_LIST = "If each line is a source and all its targets, pass --format adjacency."
_QUOTES = "the quotes in {line} do not pair up. Close each, and double those inside a field."
_NOT_AN_ID = "{culprit} is not a vertex id: {ids}."
_MESSAGES = {
    "too few fields": "{line} has fewer than {width} fields{separated}. "
    "Mend the line, or give the right --delimiter. " + _LIST,
    "too many fields": "{line} has more than {width} fields{separated}. "
    "Quote labels that hold the delimiter, name each column in a header, or give the right "
    "--delimiter. " + _LIST,
    "no weight": "{line} has fewer than {width} fields{separated}, and so no weight. "
    "Fill it in, or pass --unweighted.",
    "open quote": _QUOTES,
    "stray quote": _QUOTES,
    "long line": f"the line is longer than the limit of {parse.MAX_LINE:,} bytes. "
    "Write one edge a line or, for longer lines, pass --format adjacency or --format edge-index.",
    "long list": f"the line is longer than the limit of {LONGEST_LIST:,} bytes. "
    "Write one edge a line.",
    "long row": f"the row is longer than the limit of {parse.MAX_LINE:,} bytes. "
    "Write one edge a line.",
    "short row": "this row is shorter than another. Give each row one item an edge.",
    "uneven row": "{line} does not have the {detail} entries of a row of this matrix. Mend it.",
    "not square": "the matrix is not square. "
    "If its rows and columns are different things, pass --bipartite.",
    "unknown row": "no column of the matrix has the label {culprit} of this row. "
    "If rows and columns are different things, pass --bipartite.",
    "no counts": "{line} is not the first line of METIS: the numbers of vertices and edges, and "
    "perhaps a code such as 011. Mend it, or give another --format.",
    "extra line": "the first line of this METIS file counts only {detail} vertices. Mend either.",
    "unpaired weight": "a neighbour in {line} lacks the weight that the first line of this METIS "
    "file announces. Mend either.",
    "long label": f"a label is longer than the limit of {parse.MAX_LABEL:,} bytes. Shorten it.",
    "empty label": "{line} has an empty source or target. Fill it in or remove the line.",
    "missing label": "{line} has a missing value among numeric ids. Fill it in or remove the line.",
    "binary": "a label holds a NUL byte. If this is text, give its --encoding.",
    "encoding": "the label {culprit} is not valid {encoding}. "
    "Give the file's encoding, for example --encoding cp1252.",
    "bad weight": "the weight {culprit} is not a finite number. "
    "Mend it, choose another --weight-column, or pass --unweighted.",
    "extreme weight": "the weight {culprit} is outside the range of 64-bit floating point. "
    "Scale the weights.",
    "ambiguous weight": "the comma in the weight {culprit} could mark decimals or thousands. "
    "Give the decimal mark: --decimal , or --decimal .",
    "ambiguous point": "the point in the weight of {line} is read as a decimal mark, but could "
    "mark thousands. Give the decimal mark: --decimal , or --decimal .",
    "negative weight": "the weight {culprit} is negative. "
    "Pass --negative drop to leave such edges out, or --unweighted to ignore weights.",
    "bad type": "the Type {culprit} is neither Directed nor Undirected. Mend the line.",
    "out of range": _NOT_AN_ID,
    "numeral": _NOT_AN_ID,
    "word": _NOT_AN_ID,
    "header": "{line} could be a header or an edge. Pass --header or --no-header.",
    "commented edge": "{line} could be a comment or an edge. "
    "Pass --comments '' to read it as an edge, or --comments '#%' to skip it.",
}


@dataclass
class TextFile(Part):
    """A file of one edge a line."""

    stream: Stream = field(kw_only=True)
    layout: Layout = Layout()
    drop_negative: bool = False
    ids: str = ""  # what the declared ids are, for messages

    @property
    def delimiter_name(self) -> str:
        """`comma`, or `'::'`."""
        delimiter = self.stream.separator.decode() or self.layout.delimiter
        return {mark: name for name, mark in DELIMITERS.items()}.get(delimiter, repr(delimiter))

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        for job in self.jobs(share, mode):
            yield from job.blocks()

    def jobs(self, share: Share, mode: Mode) -> Iterator[Job]:
        """A share as pieces of text that threads can parse, each with a parser of its own."""
        layout, stream, of_thread = self.layout, self.stream, threading.local()

        def edges_in(position: int, text: bytes | memoryview) -> Iterator[Edges]:
            if not hasattr(of_thread, "parser"):
                of_thread.parser = parse.Parser(
                    layout, mode.kind, mode.multiline, self.drop_negative, _PARSED_EDGES
                )
            start = max(0, layout.start - position)
            return self.parsed(of_thread.parser, text, start, position.__add__)

        def edges_at(file: PlainFile, stretch: range) -> Iterator[Edges]:
            return edges_in(*file.lines_in(stretch))

        if stream.seekable and not mode.multiline and share != WHOLE:
            file = PlainFile(stream)
            for stretch in stretches(share):
                yield Job(stretch.start, len(stretch) / self.size, partial(edges_at, file, stretch))
            return
        whole_records = None
        if mode.multiline:
            delimiter, comments = ord(layout.delimiter), layout.comments.encode()
            whole_records = partial(parse.whole_records, delimiter=delimiter, comments=comments)
        read, counted = deque([0], maxlen=1), 0  # bytes of the file itself
        for position, text in stream.blocks(share, whole_records, on_read=read.append):
            yield Job(position, (read[0] - counted) / self.size, partial(edges_in, position, text))
            counted = read[0]

    @staticmethod
    def parsed(
        parser: parse.Parser, text: bytes | memoryview, done: int, position: Callable[[int], int]
    ) -> Iterator[Edges]:
        """The edges in `text[done:]`. `position` gives the place in the file of one in the text."""
        while done < len(text):
            start, done = done, parser.parse(text, done)
            yield Edges(
                Labels(*parser.column(0)),
                Labels(*parser.column(1)),
                *parser.edges(),
                position(start),
                parser.dropped,
                {name: position(place) for name, place in parser.oddities.items()},
            )
            if parser.fault:
                raise Fault(position(done), parser.fault, parser.culprit.decode(errors="replace"))

    def explain(self, fault: Fault) -> InputError:
        if fault.name not in _MESSAGES:
            return super().explain(fault)
        number, line = self.stream.line_at(fault.position)
        delimiter = self.delimiter_name
        message = _MESSAGES[fault.name].format(
            line=quoted(line),
            culprit=quoted(fault.detail),
            width=self.layout.width,
            detail=fault.detail,
            separated=f" separated by {delimiter}s"
            if delimiter.isalpha()
            else f" separated by {delimiter}",
            encoding=self.stream.encoding.upper(),
            ids=self.ids,
        )
        return InputError(f"{self.name}:{number}: {message}")
