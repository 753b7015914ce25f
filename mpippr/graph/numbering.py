"""Numbering the vertices in label order, with no rank holding all the labels.

The first pass over the input gives each block to `count`. Then `finish` numbers the labels, and the
second pass gives each block to `ask`. Any thread may call `count` and `ask`. What they cannot do
without other ranks, they return, and the main thread passes that on to `settle` and `answer`.

There are two ways to do it: dense_ids.py for integers that lie close together, and hashed_labels.py
for all other labels.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from mpippr.read.reading import Block
from mpippr.support.labels import Labels


class Extent(NamedTuple):
    """What has been counted so far, on all ranks."""

    vertices: int  # at least
    most_vertices: int  # that the whole input can have, if its rest is like this
    text_bytes: int  # of their labels
    counting_bytes: int  # that the fullest rank needs until `finish` ends
    lasting_bytes: int  # that it needs in the second pass


class Census(NamedTuple):
    """This rank's run of the sorted labels, which may be empty."""

    labels: Labels
    arcs: np.ndarray  # int64, from each of them, with repeats
    first: int  # the vertex that has the first of them
    vertices: int  # on all ranks


class Numbered(NamedTuple):
    """A block with vertex numbers in place of its labels."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray


class UnknownLabel(Exception):
    """The second pass has met a label that the first did not."""


class Numbering(Protocol):
    """The methods that take no block are collective."""

    def count(self, block: Block) -> Any:
        """Note a block's labels and arcs. Returns None, or what is left for `settle`."""

    def settle(self, left: list[Any]) -> None:
        """Complete the counting of a round."""

    def extent(self) -> Extent:
        """What has been counted."""

    def finish(self) -> Census:
        """Number the labels."""

    def ask(self, block: Block) -> Any:
        """The `Numbered` block on a single rank. On several, something for `answer`."""

    def answer(self, asked: list[Any]) -> list[Numbered]:
        """Complete the numbering of a round's blocks, on several ranks."""


def found(numbers: np.ndarray | None) -> np.ndarray:
    """What a kernel's `find` gave, if it found all."""
    if numbers is None:
        raise UnknownLabel
    return numbers
