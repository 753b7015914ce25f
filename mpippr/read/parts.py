"""What every reader gives: a description of its part of the input, then blocks of edges."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpippr.read.options import ReadOptions
from mpippr.support.errors import InputError
from mpippr.support.labels import INTEGER, Labels
from mpippr.support.records import MAX_VERTICES

BLOCK_EDGES = 1 << 16


def quoted(text: str) -> str:
    """A piece of the input, for a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


class Edges(NamedTuple):
    """A block of edges. Its arrays may be reused once the next block is asked for."""

    source: Labels
    target: Labels
    weight: np.ndarray | float
    undirected: np.ndarray | bool = False
    position: int = 0  # of the block in its part
    dropped: int = 0  # negative weights that were made zero
    oddities: dict[str, int] | None = None  # see ext/read/parse.pyx
    lone: int = 0  # edges of weight zero that are not in the input, and only name vertices


@dataclass
class Fault(Exception):
    """Something unreadable at `position` of a part. Of all ranks' faults, the first is reported."""

    position: int
    name: str
    detail: str = ""

    def __reduce__(self) -> tuple[type, tuple[int, str, str]]:
        return Fault, (self.position, self.name, self.detail)


def damaged(what: str, error: Exception) -> Fault:
    """The fault of a file that its library cannot read. Any other fault in it comes first."""
    reason = " ".join(str(error).split())
    return Fault(2**62, "archive", f"the {what} is cut off or damaged ({reason}). Copy it again.")


class Totals(NamedTuple):
    """What is known of a part once all ranks have read it."""

    edges: int
    ids_overlap: bool  # whether the range of the sources meets that of the targets


class Doubt(NamedTuple):
    """A reason to think that a part is not read as the user meant. See doubts/table.py."""

    kind: str
    text: str
    refuses: bool = False
    explains: bool = False  # whether it is the likely cause of a fault, or of an odd shape
    only_if: Callable[[Totals], bool] | None = None


class Mode(NamedTuple):
    """What all ranks assume of the input. A fault that disproves it makes them start again."""

    kind: int = INTEGER
    multiline: bool = False


class Share(NamedTuple):
    """A rank's share of a part: from `start` to `end` of `size` units."""

    start: int
    end: int
    size: int

    def of(self, count: int) -> range:
        """This rank's run of `count` items."""
        return range(self.start * count // self.size, self.end * count // self.size)

    def takes(self, block: int) -> bool:
        """Whether this rank has a block of a part that can only be read from its beginning."""
        # Multiples of the golden ratio spread evenly, however many blocks there turn out to be.
        place = (block * 0x9E3779B97F4A7C15 % 2**64) * self.size >> 64
        return self.start <= place < self.end


WHOLE: Share = Share(0, 1, 1)


@dataclass
class Part(ABC):
    """A file, or an object in memory, as far as a look at its beginning tells."""

    name: str
    format: str
    size: int = 1
    options: ReadOptions = field(default=ReadOptions(), kw_only=True)
    columns: dict[str, str] = field(default_factory=dict)  # role -> the column that has it
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    names: list[str] | None = None  # of all columns, if it has a header
    doubts: list[Doubt] = field(default_factory=list)
    weighted: bool = False
    undirected: bool = False
    bipartite: bool = False
    states_direction: bool = False  # whether its format says which way each edge goes
    lists_vertices: bool = False  # whether it declares each vertex, apart from the edges
    called_undirected: bool = False  # by a comment, which is only a hint
    other_columns: dict[int, list[str]] = field(default_factory=dict)  # a few values, by place
    kind: int = INTEGER
    ranges: tuple[range, range] | None = None  # all the ids of sources and of targets, if declared
    restated: bool = False  # whether its lines are something other than edges
    entries: int | None = None  # if declared
    rows: int = 0  # of a table, if it says so
    stretch: int | None = None  # the rows that a thread should take at a time, if it can
    library_bytes: int = 0  # the memory that the library which reads it takes, and keeps

    @property
    def likely_edges(self) -> int:
        """About how many edges it has, for progress and early refusal. A line takes 12 bytes."""
        return self.entries or self.rows or self.size // 12 + 1

    def cut(self, share: Share) -> list[Share]:
        """The share in stretches that threads can read side by side."""
        if not self.stretch or not share.of(self.rows):
            return [share]
        ours, rows = share.of(self.rows), self.rows
        return [Share(a, min(a + self.stretch, ours.stop), rows) for a in ours[:: self.stretch]]

    @abstractmethod
    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        """The edges of a share, in order. Raises `Fault`."""

    def declare_shape(self, shape: tuple[int, ...], base: int) -> None:
        """Take the vertices of a matrix whose indices count from `base`."""
        options = self.options
        if len(shape) != 2:
            raise self.error("a vector is not a graph. Give a matrix.")
        height, width = shape
        self.refuse_column_flags("a matrix")
        if options.format not in (None, "matrix"):
            raise self.error("is a matrix. Drop --format.")
        if height != width and not options.bipartite:
            raise self.error(
                f"the matrix is {height} x {width}, not square. "
                "If its rows and columns are different things, pass --bipartite."
            )
        if options.vertices is not None and (base or options.vertices < height):
            raise self.error(
                f"the matrix declares the vertices {base} to {height - 1 + base} itself. "
                "Drop --vertices."
            )
        if (height + width if options.bipartite else height) > MAX_VERTICES:
            raise self.error(
                f"the declared size, {height} x {width}, passes the limit of "
                f"{MAX_VERTICES:,} vertices. Check it, or give the edges as a list."
            )
        self.ranges = range(base, base + height), range(base, base + width)
        self.states_direction = True  # a matrix has an entry for each direction
        self.weighted = not options.unweighted

    def refuse_column_flags(self, what: str) -> None:
        """Refuse the column flags, since this part has no columns."""
        if self.options.columns != (None,) * 3:
            raise self.error(f"{what} has no columns to choose. Drop the column flags.")

    def isolated(self) -> Iterator[Labels]:
        """Vertices that may have no edge, other than those of `ranges`."""
        return iter(())

    def error(self, text: str) -> InputError:
        """A refusal of this part."""
        return InputError(f"{self.name}: {text}")

    def explain(self, fault: Fault) -> InputError:
        """The message for a fault in this part."""
        return self.error(fault.detail)
