"""All stored rows at once, among today's vertices in label order, and their export."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from mpippr.results import origin
from mpippr.results.exports import files
from mpippr.results.reader import BLOCK_SCORES, Block, Reader
from mpippr.results.vertices import Vertices
from mpippr.support.errors import InputError
from mpippr.support.files import writing
from mpippr.support.labels import Labels
from mpippr.support.offsets import offsets_of


class LabelledRows:
    """The `Rows` of an export. Here a vertex's number is its place among today's labels."""

    def __init__(self, reader: Reader, vertices: Vertices) -> None:
        self.reader, self._naming = reader, vertices
        self.vertices, self.entries = len(vertices), reader.entries

    @cached_property
    def labels(self) -> Labels:
        """All labels, ascending."""
        return self._naming.take(self._order) if self._naming.new_count else self.reader.labels

    @cached_property
    def places(self) -> np.ndarray:
        """The place among `labels` of each vertex, as queries number them."""
        places = np.empty(self.vertices, np.uint32)
        places[self._order] = np.arange(self.vertices, dtype=np.uint32)
        return places

    @cached_property
    def sources(self) -> np.ndarray:
        """The vertices that have a row, ascending."""
        sources = self.reader.sources
        return np.sort(self.places[sources]) if self._naming.new_count else sources

    @cached_property
    def label_array(self) -> np.ndarray:
        """`labels` as int64, or as `str` objects. Read-only."""
        return _frozen(self.labels.to_numpy())

    @cached_property
    def source_array(self) -> np.ndarray:
        """The labels of `sources`, likewise."""
        return _frozen(self._named(self.sources))

    def array(self, name: str) -> np.ndarray:
        """An array with an item for each vertex, which is 0 for the new ones."""
        stored = self.reader.array(name)
        if not self._naming.new_count:
            return stored
        items = np.zeros(self.vertices, stored.dtype)
        items[self.places[: len(stored)]] = stored
        return items

    def blocks(self, size: int = BLOCK_SCORES) -> Iterator[Block]:
        """All rows in order, in blocks of at most `size` scores, or else of one row."""
        if self._keeps_order:
            return map(self._renumbered, self.reader.blocks(size))
        return self.whole().split(size)

    def whole(self) -> Block:
        """All rows, in memory."""
        block = self._renumbered(self.reader.whole())
        if self._keeps_order:
            return block
        order = block.sources.argsort()
        lengths = block.lengths[order]
        offsets = offsets_of(lengths)
        shifts = (block.offsets[order] - offsets[:-1]).repeat(lengths)
        return Block(block.sources[order], offsets, block.scores[shifts + np.arange(len(shifts))])

    def columns(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source label, the target label and the score of each entry of a block."""
        sources = self._named(block.sources).repeat(block.lengths)
        return sources, self._named(block.scores["target"]), block.scores["score"].copy()

    @property
    def _keeps_order(self) -> bool:
        """False once integer labels have become text, which sorts in another way."""
        return self._naming.is_text == self.reader.labels.is_text

    @cached_property
    def _order(self) -> np.ndarray:
        everyone = np.arange(self.vertices)
        return self._naming.take(everyone).order() if self._naming.new_count else everyone

    def _renumbered(self, block: Block) -> Block:
        if not self._naming.new_count:
            return block
        scores = block.scores.copy()
        scores["target"] = self.places[scores["target"]]
        return Block(self.places[block.sources], block.offsets, scores)

    def _named(self, vertices: np.ndarray) -> np.ndarray:
        labels = self.labels
        if labels.is_text and ("label_array" in vars(self) or len(vertices) > len(labels)):
            return self.label_array[vertices]  # shares each string among its uses
        return labels.take(vertices).to_numpy()


def export(rows: LabelledRows, name: str, per_source: bool, verbatim: bool) -> None:
    """Write one file, but never over the graph, or else a directory with one for each source."""
    path, reader = Path(name), rows.reader
    if per_source:
        files.per_source(rows, path, verbatim)
        return
    if name == "-":
        reader.hold()  # what has been printed cannot be taken back
    else:
        with writing(path):
            if origin.is_graph(reader, path, lambda: _reads_as_graph(reader, path)):
                raise InputError(
                    f"{path}: is the graph that the result came from, or stands in its place. "
                    "Choose another name."
                )
    files.to_file(rows, name, verbatim)


def _reads_as_graph(reader: Reader, path: Path) -> bool | None:
    from mpippr.update.edges import is_the_graph  # most exports need no reader of graphs

    return is_the_graph(reader, path)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
