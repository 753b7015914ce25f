"""From the labels that a user gives to vertices, in a whole graph or on one side of it."""

from functools import cached_property
from numbers import Real
from typing import Any, Protocol

import numpy as np

from mpippr.results.reader import Reader
from mpippr.results.vertices import Names, Vertices, integers_behind, whole_numbers
from mpippr.support.errors import InputError
from mpippr.support.labels import Labels, as_integers, encoded

SIDES = ("left", "right")


class Naming(Protocol):
    """The names of all vertices, or of one side of a bipartite graph."""

    @property
    def bitmap(self) -> np.ndarray | None:
        """The vertices that have a name here. None for all."""

    def __len__(self) -> int: ...

    def find(self, names: Names) -> np.ndarray:
        """The vertex of each name, as int64, or -1."""

    def take(self, vertices: np.ndarray) -> Labels:
        """The name of each vertex."""

    def unknown(self, name: str) -> str:
        """Say that no vertex has a name, and what to give instead."""


class Side:
    """The `Naming` of a side. Its ids are integers if all spell one and were not given as text."""

    def __init__(self, reader: Reader, vertices: Vertices, name: str) -> None:
        self._reader, self._vertices, self._name = reader, vertices, name
        self._prefix = f"{name}:".encode()

    def __len__(self) -> int:
        return len(self._old) + len(self._new)

    @property
    def members(self) -> np.ndarray:
        """Its vertices, ascending."""
        return np.append(np.arange(self._old.start, self._old.stop), self._new)

    @cached_property
    def bitmap(self) -> np.ndarray:
        """Its vertices, among all."""
        is_member = np.zeros(len(self._vertices), bool)
        is_member[self._old.start : self._old.stop] = is_member[self._new] = True
        return bitmap_of(is_member)

    @cached_property
    def is_text(self) -> bool:
        """Whether the ids are text."""
        if self._name in self._reader.manifest.graph.get("text_sides", ()):
            return True
        labels, old = self._reader.labels, self._old
        assert labels.offsets is not None
        runs = [Labels(labels.values, labels.offsets[old.start : old.stop + 1])]
        runs.append(self._vertices.take(self._new))
        return any(integers_behind(run, len(self._prefix)) is None for run in runs)

    def find(self, names: Names) -> np.ndarray:
        """The vertex of each id, or -1."""
        integers = whole_numbers(names)
        if integers is not None:
            return self._search(Labels(integers))
        texts = encoded(list(map(str, names)))
        if self.is_text:
            return self._search(Labels.of_bytes(texts))
        integers, is_integer = as_integers(texts)
        return np.where(is_integer, self._search(Labels(integers)), -1)

    def take(self, vertices: np.ndarray) -> Labels:
        """The id of each of its vertices."""
        labels, skip = self._vertices.take(vertices), len(self._prefix)
        if not self.is_text and (integers := integers_behind(labels, skip)) is not None:
            return Labels(integers)
        assert labels.offsets is not None
        in_prefixes = (labels.offsets[:-1, None] + np.arange(skip)).ravel()
        lengths = np.diff(labels.offsets) - skip
        return Labels.of_lengths(np.delete(labels.values, in_prefixes), lengths)

    def unknown(self, name: str) -> str:
        """Say that this side lacks an id, and what to give instead."""
        graph, prefix = self._reader.manifest.graph["name"], self._prefix.decode()
        lacks = f"{name[:200]!r} is not on the {self._name} side of {graph}."
        meant = self._vertices.nearest(prefix + name.removeprefix(prefix)) or ""
        if meant.startswith(prefix) and (self.is_text or name.startswith(prefix)):
            return f"{lacks} Did you mean {meant.removeprefix(prefix)!r}?"
        (example,) = self.take(self.members[:1]).tolist()
        return f"{lacks} Ids are as the graph has them, such as {example!r}."

    def _search(self, ids: Labels) -> np.ndarray:
        return self._vertices.search(ids.as_text(self._prefix))

    @cached_property
    def _old(self) -> range:
        """Its vertices among those of the stored rows, where the left side comes first."""
        left = int(self._reader.labels.search(Labels.of_bytes([b"right:"]))[0][0])
        return range(left) if self._name == "left" else range(left, self._reader.vertices)

    @cached_property
    def _new(self) -> np.ndarray:
        new = self._vertices.new
        assert new.offsets is not None
        is_ours = new.values[new.offsets[:-1]] == self._prefix[0]
        return np.flatnonzero(is_ours) + self._vertices.old_count


def vertices_of(naming: Naming, names: Names, skip: bool = False) -> np.ndarray:
    """The vertex of each name. One that the graph lacks is refused or, with `skip`, gives -1."""
    vertices = naming.find(names)
    if len(vertices) and vertices[vertices.argmin()] < 0:  # quicker than `min`
        name = names[int(vertices.argmin())]
        if isinstance(name, bool | np.bool_):
            raise InputError(f"{name} is no label. For a mask, give `result.labels[mask]`.")
        if not skip:
            raise InputError(naming.unknown(str(name)))
    return vertices


def vertex_of(naming: Naming, name: Any, skip: bool = False) -> int:
    """The same for one name."""
    vertex = naming.find([name]).item()
    if vertex < 0 and not skip:
        raise InputError(naming.unknown(str(name)))
    return vertex


def names_of(given: Any, naming: Naming) -> tuple[Names, tuple[int, ...]]:
    """One name or an array of them, flat, and its shape. A tuple that was a node is one name."""
    is_one = isinstance(given, str | bytes) or not hasattr(given, "__iter__")
    if isinstance(given, tuple | frozenset):
        is_one = naming.find([given])[0] >= 0
    if is_one:
        return [given], ()
    if hasattr(given, "__array__"):
        array = np.asarray(given)
        return array.ravel(), array.shape
    names = list(given)
    return names, (len(names),)


def distinct_vertices(naming: Naming, given: Any, keyword: str, skip: bool = False) -> np.ndarray:
    """The vertices of one label or of several, ascending. `keyword` names the argument."""
    names = names_of(given, naming)[0]
    values = np.asarray(names if len(names) > 2 and isinstance(names[0], Real) else [])
    if is_mask(values) and (len(values) == len(naming) or values.min() < values.max()):
        raise InputError(
            f"`{keyword}` takes labels, not a mask. Give `result.labels[mask > 0]` or, if these "
            "are labels, give each once."
        )
    vertices = vertices_of(naming, names, skip)
    return np.unique(vertices[vertices >= 0])


def is_mask(values: np.ndarray) -> bool:
    """Whether these are truth values, or zeros and ones that are not just the labels 0 and 1."""
    if values.dtype.kind not in "iuf":
        return values.dtype.kind == "b"
    has_repeats = len(values) > 2 or (len(values) == 2 and values[0] == values[1])
    return has_repeats and values[0] in (0, 1) and bool(((values == 0) | (values == 1)).all())


def bitmap_of(is_chosen: np.ndarray) -> np.ndarray:
    """Vertex v is bit v % 8 of byte v // 8."""
    return np.packbits(is_chosen, bitorder="little")
