"""Edges as columns, or as a matrix. They are read a block at a time, and never copied whole."""

from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from mpippr.read.parts import BLOCK_EDGES, WHOLE, Edges, Mode, Part, Share
from mpippr.read.typed.values import checked_blocks, detached, rows_of
from mpippr.support.labels import Labels


@dataclass
class Computed:
    """A column whose rows are made only when they are asked for, by `rows(start, end)`."""

    length: int
    rows: Callable[[int, int], Any]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Any:
        return self.rows(*rows.indices(self.length)[:2])


@dataclass
class Arrays(Part):
    """Columns of NumPy or Arrow, or computed ones: source, target, weight and direction."""

    arrays: list[Any] = field(default_factory=list)
    nodes: np.ndarray | None = None
    first_row: int = 0
    step: int = BLOCK_EDGES  # the rows that are read at a time
    dense: str | None = None  # "rows" or "columns", if the one array is those of a dense matrix

    @property
    def likely_edges(self) -> int:
        return len(self.arrays[0]) if self.arrays and isinstance(self.arrays[0], Sized) else 0

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        ours = share.of(len(self.arrays[0]))
        for start in ours[:: self.step]:
            end, position = min(start + self.step, ours.stop), self.first_row + start
            block = [rows_of(array, start, end) for array in self.arrays]
            if self.dense:
                yield from self._entries(block[0], position)
            else:
                yield from checked_blocks(self, position, block)

    def _entries(self, band: np.ndarray, first: int) -> Iterator[Edges]:
        """The edges in some rows or columns of a matrix."""
        major, minor = np.nonzero(band)
        ends = [first + major, minor] if self.dense == "rows" else [minor, first + major]
        weights = band[major, minor] if self.weighted else None
        entries = replace(self, arrays=[*ends, weights], dense=None, step=BLOCK_EDGES)
        entries.first_row = first * band.shape[1]
        return entries.read(WHOLE, Mode())

    def isolated(self) -> Iterator[Labels]:
        if self.nodes is not None:
            nodes = Arrays(self.name, "", arrays=[self.nodes, self.nodes], ranges=self.ranges)
            yield from (edges.source for edges in nodes.read(WHOLE, Mode()))

    def share(self, rank: int, ranks: int) -> "Arrays":
        """An even share of the edges and nodes, to hand to another process."""
        share = Share(rank, rank + 1, ranks)
        rows = share.of(len(self.arrays[0]))
        nodes = share.of(0 if self.nodes is None else len(self.nodes))
        return replace(
            self,
            arrays=[detached(rows_of(array, rows.start, rows.stop)) for array in self.arrays],
            nodes=rows_of(self.nodes, nodes.start, nodes.stop),
            first_row=rows.start,
        )

    def take_sparse(self, storage: str, major: Any, minor: Any, values: Any) -> None:
        """Take the entries of a matrix. Unless it is `coo`, `major` has the offsets of its runs."""
        if storage != "coo":
            offsets = major.astype(np.int64)
            if offsets[0] != 0 or offsets[-1] != len(values) or np.any(offsets[1:] < offsets[:-1]):
                raise ValueError("its offsets do not cover its entries")
            major = Computed(
                len(values), lambda a, b: offsets.searchsorted(np.arange(a, b), "right") - 1
            )
        if not len(major) == len(minor) == len(values):
            raise ValueError("its arrays differ in length")
        present = Computed(len(major), lambda a, b: values[a:b] != 0)
        ends = [minor, major] if storage == "csc" else [major, minor]
        self.arrays = [*ends, values if self.weighted else present]


def objects(items: Sequence[Any]) -> np.ndarray:
    """The items as they are. NumPy would round large integers that stand beside a float."""
    return np.fromiter(items, object, len(items))


def are_uniform(columns: list[Any]) -> bool:
    """Whether the types of the labels are such that each value has one spelling."""
    return all(set(map(type, c)) <= {int, str} for c in columns if c.dtype == object)


def unified(columns: list[Any]) -> list[Any]:
    """Columns of labels in which equal values, such as 1 and 1.0, have one spelling."""
    if are_uniform(columns):
        return columns
    mixed = [column for column in columns if column.dtype.kind == "O"]
    others = [np.unique(column).tolist() for column in columns if column.dtype.kind != "O"]
    spellings: dict[Any, Any] = {}
    is_split = False
    try:
        for item in chain(*mixed, *others):
            known = spellings.setdefault(item, item)
            if known is not item and str(known) != str(item):
                is_split, spellings[item] = True, min(known, item, key=_plainness)
    except TypeError:  # such an item is refused later, with its row
        return columns
    if not is_split:
        return columns
    if all(isinstance(item, int | np.integer) or _is_whole(item) for item in spellings):
        spellings = {item: int(item) for item in spellings}
    spellings = {item: _native(spelling) for item, spelling in spellings.items()}
    return [objects([spellings.get(item, item) for item in column.tolist()]) for column in columns]


def _native(item: Any) -> Any:
    if type(item) is tuple:
        return tuple(map(_native, item))
    return item.item() if isinstance(item, np.integer) else item


def _plainness(item: object) -> tuple[int, str]:
    return len(str(item)), str(item)


def _is_whole(item: object) -> bool:
    return isinstance(item, float | np.floating) and float(item).is_integer()
