"""What every reader gives: a description of its part of the input, then blocks of edges."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpippr.support.errors import InputError
from mpippr.support.labels import INTEGER, Labels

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
    library_bytes: int = 0  # the memory that the library which reads it takes, and keeps

    @property
    def likely_edges(self) -> int:
        """About how many edges it has, for progress and early refusal. A line takes 12 bytes."""
        return self.entries or self.size // 12 + 1

    def cut(self, share: Share) -> list[Share]:
        """The share in stretches that threads can read side by side."""
        return [share]

    @abstractmethod
    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        """The edges of a share, in order. Raises `Fault`."""

    def isolated(self) -> Iterator[Labels]:
        """Vertices that may have no edge, other than those of `ranges`."""
        return iter(())

    def explain(self, fault: Fault) -> InputError:
        """The message for a fault in this part."""
        return InputError(f"{self.name}: {fault.detail}")
