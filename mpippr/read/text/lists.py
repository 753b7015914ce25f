"""Text whose lines are not edges: adjacency lists, and a row of sources above one of targets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, product, zip_longest

from mpippr.read import columns
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault, Mode, Share
from mpippr.read.streams import UNIT, Stream
from mpippr.read.text.restated import ONE, Restated, Run, runs_of
from mpippr.read.text.sample import ROWS, Sample
from mpippr.support.errors import InputError

_QUOTED = rb'"(?:[^"]|"")*"'
_AFTER_SOURCE = re.compile(rb"^(?:(\d+):|([^\t,;|]*?)(?::(?=[\s\[]|$)|\s*[-=]>))")
_BRACKETED = re.compile(rb"[\[({].*[\])}]\s*$")
_NO_SOURCE = re.compile(rb' *(?:"")?[,;|]')
_GAP = re.compile(rb"(?:^|[,;|]) *[,;|] *[^,;| ]")
_ID = re.compile(rb"[A-Za-z_-]*\d+")
_SHORT = 1 << 16


@dataclass(frozen=True)
class Splitter:
    """Finds the labels in a line. Those in quotes keep them, for the parser."""

    pattern: re.Pattern[bytes]
    marked: bool  # a colon or an arrow follows the source
    spaced: bool  # spaces separate labels

    def __call__(self, line: bytes) -> Iterator[bytes]:
        if self.spaced:
            line = line.replace(b"\xc2\xa0", b" ")
        if self.marked:
            line = _AFTER_SOURCE.sub(rb"\1\2" + UNIT, line)
        if len(line) < _SHORT:
            return iter(self.pattern.findall(line))
        return (found[0] for found in self.pattern.finditer(line))

    @staticmethod
    def of(lines: list[bytes], delimiter: str | None) -> "Splitter":
        """The one under which sources differ most, and most targets are sources or like them."""
        marked = all(map(_AFTER_SOURCE.match, lines))
        given = b" \t" if delimiter == " " else (delimiter or "").encode()
        found = [mark for mark in (b"\t", b",", b";", b"|") if any(mark in line for line in lines)]
        punctuation = b"".join(found)
        choices = [given] if given else [punctuation, *found, b" \t", punctuation + b" \t"]
        choices = [marks for marks in choices if marks]
        if marked and not given:
            choices.append(b",")
        if any(map(_BRACKETED.search, lines)):
            choices += [marks + b"[](){}'" for marks in choices]
        splitters = []
        choices += [marks + b'"' for marks in choices]
        for is_marked, marks in product(sorted({marked, False}, reverse=True), choices):
            other = b"[^%s]" % re.escape(marks + UNIT)
            label = b"[^%s]%s*" % (re.escape(marks + UNIT + b" "), other)
            pattern = label if b'"' in marks else _QUOTED + b"|" + label
            splitters.append(
                Splitter(pattern=re.compile(pattern), marked=is_marked, spaced=b" " in marks)
            )
        return max(splitters, key=lambda splitter: splitter._fit(lines))

    def _fit(self, lines: list[bytes]) -> tuple[bool, float]:
        rows = [[label.strip(b'" ') for label in islice(self(line), 50)] for line in lines]
        sources = {label for row in rows for label in row[:1]}
        targets = [label for row in rows for label in row[1:]]
        are_ids = all(map(_ID.fullmatch, sources))
        known = sum(label in sources or bool(are_ids and _ID.fullmatch(label)) for label in targets)
        return 2 * len(targets) >= len(rows), len(sources) * known / max(1, len(targets))


@dataclass
class AdjacencyFile(Restated):
    """Each line is a source and then its targets."""

    split: Splitter = field(kw_only=True)

    def runs(self, share: Share, mode: Mode) -> Iterator[Run]:
        for position, text in self.blocks(share):
            for place, line in self.lines(position, text):
                labels = self.split(line)
                if source := next(labels, None):
                    if _NO_SOURCE.match(line) or (line[:1] == b"\t" and not self.split.spaced):
                        raise Fault(place, "empty label")
                    yield from runs_of(place, source, labels)


@dataclass
class EdgeIndexFile(Restated):
    """A line of sources, a line of targets, and perhaps a line of weights."""

    split: Splitter = field(kw_only=True)

    def long_lines(self) -> list[tuple[int, bytes]]:
        """The two or three lines, with their positions."""
        lines = chain.from_iterable(self.lines(*block) for block in self.blocks())
        rows = list(islice(lines, 4))
        if len(rows) not in (2, 3):
            raise self.error(
                "--format edge-index needs a row of sources, a row of targets and "
                "at most a row of weights. Give another --format."
            )
        return rows

    def runs(self, share: Share, mode: Mode) -> Iterator[Run]:
        if not share.takes(0):
            return
        rows = self.long_lines()[: 3 if self.weighted else 2]
        for place, line in rows:
            if _GAP.search(line):
                raise Fault(place, "empty label")
        for edge in zip_longest(*(self.split(line) for _, line in rows)):
            if None in edge:
                raise Fault(rows[edge.index(None)][0], "short row")
            yield Run(rows[0][0], UNIT.join(edge) + (b"\n" if self.weighted else ONE))


def inspect(stream: Stream, sample: Sample, options: ReadOptions) -> Restated | None:
    """Describe a file of --format adjacency or edge-index, or return None if it has no line."""
    declared = sample.take_hint()
    placed = list(islice(sample.lines(), ROWS))
    if not placed:
        return None
    # A long line is cut at a place where a label ends.
    lines = [line if len(line) < 2000 else line[:2000].rstrip(b"0123456789") for _, line in placed]
    delimiter = UNIT.decode() if stream.separator else options.delimiter or declared
    header = options.header
    if header is None:
        names = re.findall(r"[\w-]+", lines[0].decode(errors="replace"))
        header = len(names) == 2 and all(
            columns.is_column_name(name.removesuffix("s")) for name in names
        )
    start = placed[0][0]
    if header:
        start, lines = start + len(placed[0][1]), lines[1:]
    split = Splitter.of(lines, delimiter)
    if options.format == "adjacency":
        _refuse_weighted_targets(stream.path, lines, split)
        lists = AdjacencyFile(
            stream.path, "adjacency list", options=options, stream=stream, split=split
        )
        lists.prepare(sample, start)
        return lists
    what = "rows of sources and targets"
    file = EdgeIndexFile(stream.path, what, options=options, stream=stream, split=split)
    file.prepare(sample, start)
    file.weighted = len(file.long_lines()) == 3 and not options.unweighted
    return file


def _refuse_weighted_targets(path: str, lines: list[bytes], split: Splitter) -> None:
    targets = [label for line in lines for label in islice(split(line), 1, 50)]
    pairs = [re.fullmatch(rb"([^:]+):\d[\d.e-]*", label) for label in targets]
    sources = {label for line in lines for label in islice(split(line), 1)}
    if all(pairs) and any(pair and pair[1] in sources for pair in pairs):
        raise InputError(
            f"{path}: targets such as {targets[0].decode(errors='replace')!r} carry "
            "weights, which an adjacency list cannot. Write one edge a line."
        )
