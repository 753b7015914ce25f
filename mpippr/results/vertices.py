"""Today's vertices of a result, and their labels.

The vertices of the stored rows are numbered in label order. Those that updates have added follow
them, in the order in which they came.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from mpippr._ext.ids import parse_ids
from mpippr.results import changes
from mpippr.results.reader import Reader
from mpippr.support.labels import Labels

Names = Sequence[Any] | np.ndarray


class Vertices:
    """Finds a vertex by its label, and a label by its vertex."""

    bitmap = None

    def __init__(self, reader: Reader) -> None:
        self._reader, self.old_count = reader, reader.vertices
        self.new_count = reader.manifest.changes["new_vertices"] if reader.manifest.changes else 0

    def __len__(self) -> int:
        return self.old_count + self.new_count

    @property
    def is_text(self) -> bool:
        """Whether the labels are text. One new label that is no integer makes them all so."""
        return self.new.is_text if self.new_count else self._reader.labels.is_text

    @cached_property
    def new(self) -> Labels:
        """The labels that updates have added."""
        reader = self._reader
        runs = [changes.read_labels(reader, batch) for batch in changes.stored_batches(reader)]
        texts = Labels.joined([Labels.empty(text=True), *runs])
        integers = None if reader.labels.is_text else integers_behind(texts, 0)
        return texts if integers is None else Labels(integers)

    def find(self, names: Names) -> np.ndarray:
        """The vertex of each label, as int64, or -1."""
        vertices = _find(self._reader.labels, names)
        if self.new_count and len(vertices) and vertices.min() < 0:
            (lacking,) = (vertices < 0).nonzero()
            if isinstance(names, np.ndarray):
                rest: Names = names[lacking]
            else:
                rest = [names[place] for place in lacking.tolist()]
            labels, numbers = self._sorted_new
            places = _find(labels, rest)
            vertices[lacking] = np.where(places < 0, -1, numbers[places])
        return vertices

    def search(self, labels: Labels) -> np.ndarray:
        """The same for a column of labels, with no Python object for each if the kinds agree."""
        old = self._reader.labels
        if not labels.is_text and not old.is_text:
            return self.find(labels.values)
        if not old.is_text:
            return self.find(labels.tolist())
        labels = labels.as_text()
        places, found = old.search(labels)
        vertices = np.where(found, places.astype(np.int64), -1)
        if self.new_count and not found.all():
            new, numbers = self._sorted_new
            places, found = new.search(labels)
            vertices[found] = numbers[places[found]]
        return vertices

    def take(self, vertices: np.ndarray) -> Labels:
        """The label of each vertex."""
        old = self._reader.labels
        if not self.new_count:
            return old.take(vertices)
        is_new = vertices >= self.old_count
        if not is_new.any():
            return old.take(vertices).as_text() if self.is_text else old.take(vertices)
        runs = [old.take(vertices[~is_new]), self.new.take(vertices[is_new] - self.old_count)]
        if self.is_text:
            runs[0] = runs[0].as_text()
        places = np.empty(len(vertices), np.int64)
        places[is_new.argsort(kind="stable")] = np.arange(len(vertices))
        return Labels.joined(runs).take(places)

    def nearest(self, name: str) -> str | None:
        """The most similar label."""
        meant = self._reader.labels.nearest(name)
        return meant or (self._sorted_new[0].nearest(name) if self.new_count else None)

    def unknown(self, name: str) -> str:
        """Say that the graph lacks a label, and what to give instead."""
        lacks = f"{name[:200]!r} is not a vertex of {self._reader.manifest.graph['name']}."
        if meant := self.nearest(name):
            return f"{lacks} Did you mean {meant!r}?"
        example = str(self.take(np.arange(1)).tolist()[0])
        return f"{lacks} Labels are as the graph has them, such as {example!r}."

    @cached_property
    def _sorted_new(self) -> tuple[Labels, np.ndarray]:
        """The new labels in order, and the vertex of each."""
        order = self.new.order().astype(np.int64)
        return self.new.take(order), order + self.old_count


def is_bipartite(reader: Reader) -> bool:
    """Whether the labels are `left:ID` and `right:ID`."""
    graph = reader.manifest.graph
    return graph["direction"].startswith("bipartite") or bool(graph["read_options"]["bipartite"])


def whole_numbers(names: Names) -> np.ndarray | None:
    """The names as int64, if all are integers by their type."""
    if isinstance(names, np.ndarray):
        is_whole = names.dtype.kind in "iu" and np.can_cast(names.dtype, np.int64)
    else:
        is_whole = set(map(type, names)) <= {int, np.int64, np.int32}
    if is_whole:
        with suppress(OverflowError):
            return np.asarray(names, np.int64)
    return None


def integers_behind(labels: Labels, prefix: int) -> np.ndarray | None:
    """The integers that text labels spell after so many bytes, if all do."""
    assert labels.offsets is not None
    integers = np.empty(len(labels), np.int64)
    return integers if parse_ids(labels.values, labels.offsets, prefix, integers) else None


def _find(labels: Labels, names: Names) -> np.ndarray:
    """`Labels.find`, but integers are not spelled out."""
    keys = None if labels.is_text else whole_numbers(names)
    if keys is None:
        return labels.find(names).astype(np.int64, copy=False)
    places = labels.values.searchsorted(keys)
    places[labels.values.take(places, mode="clip") != keys] = -1
    return places
