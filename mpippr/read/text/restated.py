"""Text of another layout, restated as an edge list, so that one parser checks all labels."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import NamedTuple

from mpippr._ext import parse
from mpippr.read.parts import BLOCK_EDGES, WHOLE, Edges, Fault, Mode, Share
from mpippr.read.streams import UNIT
from mpippr.read.text.edge_list import LONGEST_LIST, Layout, TextFile
from mpippr.read.text.sample import Sample, lines_of

ONE, ZERO = UNIT + b"1\n", UNIT + b"0\n"
_BATCH_BYTES = 1 << 18


class Run(NamedTuple):
    """Lines of source, target and weight, all from the line at `position`."""

    position: int
    text: bytes
    lone: int = 0  # how many of them only name vertices


def runs_of(position: int, source: bytes, targets: Iterator[bytes]) -> Iterator[Run]:
    """The edges from a source, a few at a time, or else the source alone."""
    start, count, lone = source + UNIT, 1 + _BATCH_BYTES // (len(source) + 64), True
    while some := list(islice(targets, count)):
        lone = False
        yield Run(position, start + (ONE + start).join(some) + ONE)
    if lone:
        yield Run(position, start + source + ZERO, 1)


@dataclass
class Restated(TextFile):
    """`layout` is that of the runs. `start` and `comments` are those of the file."""

    restated: bool = True
    start: int = 0
    comments: str = ""

    def prepare(self, sample: Sample, start: int, decimal: str | None = None) -> None:
        """Take what all layouts have in common from the flags."""
        self.refuse_column_flags(f"--format {self.options.format or 'matrix'}")
        self.start, self.comments = start, sample.comments
        sample.tell_direction(self)
        self.drop_negative = self.options.negative == "drop"
        decimal = self.options.decimal or decimal
        self.layout = Layout(0, UNIT.decode(), width=3, weight=2, decimal=decimal, comments="")

    @abstractmethod
    def runs(self, share: Share, mode: Mode) -> Iterator[Run]:
        """The edges of a share, in order. Raises `Fault`."""

    def blocks(self, share: Share = WHOLE) -> Iterator[tuple[int, bytes]]:
        """As `Stream.blocks`, with room for a line that lists very many targets."""
        return self.stream.blocks(share, longest=LONGEST_LIST)

    def lines(self, position: int, text: bytes) -> Iterator[tuple[int, bytes]]:
        """The lines of a block that hold data, with their positions."""
        for place, line in lines_of(position, text, self.comments):
            if len(line) > LONGEST_LIST - 8:  # what was cut there may have lost a byte-order mark
                raise Fault(place, "long list")
            if place >= self.start:
                yield place, line

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        parser = parse.Parser(self.layout, mode.kind, False, self.drop_negative, BLOCK_EDGES)
        for batch in _batches(self.runs(share, mode)):
            text = b"".join(run.text for run in batch)
            ends = list(accumulate(len(run.text) for run in batch))
            lone = sum(run.lone for run in batch)

            def place(offset: int, batch: list[Run] = batch, ends: list[int] = ends) -> int:
                return batch[bisect_right(ends, offset)].position

            for edges in self.parsed(parser, text, 0, place):
                yield edges._replace(lone=lone)
                lone = 0


def _batches(runs: Iterator[Run]) -> Iterator[list[Run]]:
    batch, size = [], 0
    try:
        for run in runs:
            batch.append(run)
            size += len(run.text) + 32
            if size > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
    except Fault:
        yield batch  # which may hold an earlier fault
        raise
    yield batch
