"""The vertices that --sources and --targets choose."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from mpippr.cluster.group import Group
from mpippr.graph.label_lists import LabelList
from mpippr.graph.model import Graph
from mpippr.read.files import require_file
from mpippr.read.limits import limited
from mpippr.read.parts import BLOCK_EDGES
from mpippr.support.display import nearest
from mpippr.support.errors import InputError

SIDES = ("left", "right")


class Selection(NamedTuple):
    """A set of vertices, the same on every rank."""

    size: int
    bitmap: np.ndarray | None = None  # vertex v is bit v % 8 of byte v // 8; None for all

    @property
    def signature(self) -> str:
        """Tells this set from any other."""
        if self.bitmap is None:
            return "all"
        return f"{self.size} vertices ({hashlib.sha256(self.bitmap.data).hexdigest()[:16]})"

    def between(self, first: int, end: int) -> np.ndarray:
        """Whether each vertex of a range is chosen."""
        if self.bitmap is None:
            return np.ones(end - first, bool)
        bits = np.unpackbits(self.bitmap[first // 8 : (end + 7) // 8], bitorder="little")
        return bits[first % 8 :][: end - first].view(bool)


def is_file(choice: Any) -> bool:
    """Whether a choice names a file, and not a side or the labels themselves."""
    return isinstance(choice, os.PathLike) or (isinstance(choice, str) and choice not in SIDES)


def select(flag: str, choice: Any, graph: Graph, encoding: str | None, group: Group) -> Selection:
    """Collective. All vertices (None), a side, the labels in a file, or the labels given."""
    if choice is None:
        return Selection(graph.vertices)
    bitmap = np.zeros((graph.vertices + 7) // 8, np.uint8)
    naming = _Naming(graph, group)
    if is_file(choice):
        require_file(path := os.fsdecode(choice))
        blocks = LabelList(path, naming, encoding=encoding, warns=group.rank == 0).vertices()
    elif isinstance(choice, str):
        blocks = _side(flag, choice, graph)
    else:
        blocks = _given(flag, choice, naming)
    with limited(group.watch):
        for vertices in blocks:
            np.bitwise_or.at(bitmap, vertices >> 3, (1 << (vertices & 7)).astype(np.uint8))
    ones = np.array([byte.bit_count() for byte in range(256)], np.uint8)
    size = int(ones[bitmap].sum(dtype=np.int64))
    if size == 0:
        where = os.fsdecode(choice) if is_file(choice) else flag
        raise InputError(f"{where}: no labels found. Give at least one, and one a line.")
    return Selection(size, bitmap if size < graph.vertices else None)


def _side(flag: str, side: str, graph: Graph) -> Iterator[np.ndarray]:
    if graph.left is None:
        raise InputError(
            f"{flag} {side} needs a bipartite graph. Pass --bipartite or, for a file, ./{side}."
        )
    vertices = range(graph.left) if side == "left" else range(graph.left, graph.vertices)
    for start in vertices[::BLOCK_EDGES]:
        yield np.arange(start, min(start + BLOCK_EDGES, vertices.stop))


def _given(flag: str, labels: Iterable[Any], naming: "_Naming") -> Iterator[np.ndarray]:
    rest = iter(labels)
    while block := list(islice(rest, BLOCK_EDGES)):
        vertices = naming.find(block)
        if vertices.min() < 0:
            raise InputError(f"{flag}: {naming.unknown(str(block[vertices.argmin()]))}")
        yield vertices


class _Naming:
    """The labels of a graph, of which each rank holds a run. All methods are collective."""

    def __init__(self, graph: Graph, group: Group) -> None:
        self._graph, self._group, self.is_text = graph, group, graph.labels.is_text

    def find(self, names: list[Any]) -> np.ndarray:
        return self._graph.find(names, self._group)

    def nearest(self, name: str) -> str | None:
        return nearest(name, filter(None, self._group.allgather(self._graph.labels.nearest(name))))

    def unknown(self, name: str) -> str:
        near = self.nearest(name)
        hint = "" if near is None else f"Did you mean {near!r}? "
        form = "" if self._graph.left is None else ", as left:ID or right:ID"
        return (
            f"{name[:80]!r} is not a vertex of {self._graph.summary['name']}. "
            f"{hint}Give one label of the graph at a time{form}, or remove it."
        )
