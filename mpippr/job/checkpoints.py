"""What an engine stores besides rows: arrays about vertices, and the state of unfinished work."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.ownership import Ownership
from mpippr.results.arrays import ArrayWriter, find_damage, read_into
from mpippr.results.manifest import Manifest, Piece, State
from mpippr.results.store import Store
from mpippr.scores.engine import VertexArray
from mpippr.support.files import writing

_BYTES = np.dtype("u1")
_RUN_BYTES = 1 << 22  # are written or read at once: enough to share, and still in the cache


class ResultCheckpoints:
    """Changes the manifest, which the next commit writes. Every method is collective."""

    def __init__(
        self, store: Store, manifest: Manifest, ownership: Ownership, group: Group, threads: Threads
    ) -> None:
        self._store, self._manifest, self._threads = store, manifest, threads
        self._ownership, self._group = ownership, group

    def keep(self, name: str, share: np.ndarray) -> None:
        """Make an array with an item for each vertex part of the result."""
        self._manifest.arrays[name] = self._store.write_array(name, share)

    def save(self, values: dict[str, Any], arrays: dict[str, VertexArray]) -> None:
        """Replace the state. Each rank writes one file, with its arrays end to end."""
        folder, first, end = self._store.folder, self._ownership.first, self._ownership.end
        with writing(folder):
            writer = ArrayWriter(folder, _BYTES)
            try:
                for array in arrays.values():
                    for run in _runs(array, 0, end - first):
                        writer.append(_bytes_of(np.ascontiguousarray(array[run])), self._threads)
                name = f"state-{first:010}-{end:010}-{writer.crc32:08x}.npy"
                piece = Piece(first=first, end=end, data=writer.finish(name))
            finally:
                writer.discard()
        self._manifest.state = State(
            values=values, layout=_layout(arrays), pieces=self._group.allgather(piece)
        )

    def saved_values(self) -> dict[str, Any] | None:
        """The values of the saved state. A damaged state is dropped."""
        folder = self._store.folder
        damaged = [find_damage(folder, piece["data"], _BYTES) for piece in self._our_pieces()]
        if self._group.any(any(damaged)):
            self._manifest.state = None
        return self._manifest.state["values"] if self._manifest.state else None

    def load(self, arrays: dict[str, VertexArray]) -> None:
        """Fill the arrays from the pieces of any number of ranks."""
        first, end = self._ownership.first, self._ownership.end
        for piece in self._our_pieces():
            low, high, start = max(first, piece["first"]), min(end, piece["end"]), 0
            for array in arrays.values():
                for run in _runs(array, low - first, high - first):
                    items = np.empty((run.stop - run.start, *array.shape[1:]), array.dtype)
                    place = start + (first + run.start - piece["first"]) * _vertex_bytes(array)
                    read_into(self._store.folder, piece["data"], place, _bytes_of(items))
                    array[run] = items
                start += (piece["end"] - piece["first"]) * _vertex_bytes(array)

    def choose(self, parameter: str, value: Any) -> None:
        """Record the value that the engine chose for one of the result's parameters."""
        self._manifest.parameters[parameter] = value

    def _our_pieces(self) -> list[Piece]:
        """Those of the saved state that hold vertices of this rank."""
        first, end = self._ownership.first, self._ownership.end
        pieces = self._manifest.state["pieces"] if self._manifest.state else []
        return [piece for piece in pieces if piece["first"] < end and first < piece["end"]]


def _bytes_of(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)


def _vertex_bytes(array: VertexArray) -> int:
    return array.dtype.itemsize * math.prod(array.shape[1:])


def _runs(array: VertexArray, first: int, end: int) -> Iterator[slice]:
    """The local vertices from `first` to before `end`, a few at a time."""
    step = max(1, _RUN_BYTES // _vertex_bytes(array))
    for start in range(first, end, step):
        yield slice(start, min(start + step, end))


def _layout(arrays: dict[str, VertexArray]) -> list[list[Any]]:
    """The name of each array, and its bytes for a vertex."""
    return [[name, _vertex_bytes(array)] for name, array in arrays.items()]
