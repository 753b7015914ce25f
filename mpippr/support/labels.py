"""A column of labels, all integers or all text, without a Python object for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mpippr._ext import labels as kernels
from mpippr._ext.parse import label_kind
from mpippr.support.display import nearest
from mpippr.support.offsets import offsets_of

#: The kinds of label, narrowest first: 7 or 7.0; 007 or 7.5; anything else.
INTEGER, NUMERAL, WORD = range(3)
_NEIGHBOURS = 2000  # labels on either side of a guess that are compared with it


@dataclass(frozen=True)
class Labels:
    """Integer labels are `values` (int64), and `offsets` is None.

    Text label i is the UTF-8 bytes `values[offsets[i]:offsets[i + 1]]`. Text is ordered bytewise.
    """

    values: np.ndarray
    offsets: np.ndarray | None = None

    @staticmethod
    def empty(text: bool) -> Labels:
        """No labels."""
        return Labels.of_bytes([]) if text else Labels(np.empty(0, np.int64))

    @staticmethod
    def of_bytes(texts: Sequence[bytes]) -> Labels:
        """Text labels from their UTF-8 bytes."""
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        return Labels.of_lengths(np.frombuffer(b"".join(texts), np.uint8), lengths)

    @staticmethod
    def of_lengths(data: np.ndarray, lengths: np.ndarray) -> Labels:
        """Text labels that lie end to end in `data`."""
        return Labels(data, offsets_of(lengths))

    @staticmethod
    def joined(runs: Sequence[Labels]) -> Labels:
        """One run after another. All are integers, or all are text."""
        values = np.concatenate([run.values for run in runs])
        lengths = [np.diff(run.offsets) for run in runs if run.offsets is not None]
        return Labels.of_lengths(values, np.concatenate(lengths)) if lengths else Labels(values)

    def __len__(self) -> int:
        return len(self.values) if self.offsets is None else len(self.offsets) - 1

    @property
    def is_text(self) -> bool:
        """Whether the labels are text."""
        return self.offsets is not None

    @property
    def nbytes(self) -> int:
        """The memory that the labels take."""
        return self.values.nbytes + (0 if self.offsets is None else self.offsets.nbytes)

    def take(self, chosen: np.ndarray) -> Labels:
        """The labels at the chosen places."""
        if self.offsets is None:
            return Labels(self.values.take(chosen))
        chosen = np.ascontiguousarray(chosen, np.uint32)
        return Labels(*kernels.take_text(self.values, self.offsets, chosen, b""))

    def between(self, start: int, end: int) -> Labels:
        """The labels from `start` to before `end`, which may be past the last."""
        if self.offsets is None:
            return Labels(self.values[start:end])
        offsets = self.offsets[start : end + 1]
        return Labels(self.values[offsets[0] : offsets[-1]], offsets - offsets[0])

    def same_as(self, others: Labels) -> np.ndarray:
        """For each place, whether another column of this kind has the same label there."""
        if self.offsets is None or others.offsets is None:
            return self.values == others.values
        return kernels.same_text(self.values, self.offsets, others.values, others.offsets)

    def as_text(self, prefix: bytes = b"") -> Labels:
        """The labels as text, each behind `prefix`."""
        if self.offsets is None:
            return Labels(*kernels.spell_integers(self.values)).as_text(prefix)
        if not prefix:
            return self
        everyone = np.arange(len(self), dtype=np.uint32)
        return Labels(*kernels.take_text(self.values, self.offsets, everyone, prefix))

    def tolist(self) -> list[Any]:
        """The labels as `int` or `str`."""
        if self.offsets is None:
            return self.values.tolist()
        data = self.values.tobytes()
        return [data[start:end].decode() for start, end in pairwise(self.offsets.tolist())]

    def to_numpy(self) -> np.ndarray:
        """The labels as int64, or as `str` objects."""
        return np.array(self.tolist(), object) if self.is_text else self.values

    def hashes(self) -> np.ndarray:
        """A 64-bit hash of each label."""
        if self.offsets is None:
            return kernels.hash_integers(self.values)
        return kernels.hash_text(self.values, self.offsets)

    def order(self) -> np.ndarray:
        """The places of the labels, lowest label first."""
        if self.offsets is None:
            return self.values.argsort()
        return kernels.sort_text(self.values, self.offsets)

    def search(self, keys: Labels) -> tuple[np.ndarray, np.ndarray]:
        """For each key: how many of these sorted labels are below it, and whether it is one."""
        if self.offsets is not None and keys.offsets is not None:
            return kernels.search_text(self.values, self.offsets, keys.values, keys.offsets)
        places = self.values.searchsorted(keys.values)
        return places, self.values.searchsorted(keys.values, "right") > places

    def find(self, labels: Iterable[object]) -> np.ndarray:
        """The place of each label among these sorted ones, or -1. `7` and `"7"` are the same."""
        texts = encoded(list(map(str, labels)))
        if self.is_text:
            places, found = self.search(Labels.of_bytes(texts))
        else:
            values, is_integer = as_integers(texts)
            places, found = self.search(Labels(values))
            found &= is_integer
        return np.where(found, places, -1)

    def nearest(self, label: str) -> str | None:
        """The most similar of these sorted labels. Only those that begin in a like way are read."""
        bare = label.strip(" \t'\"")[:200]
        guesses = [bare, bare.upper(), bare.lower(), bare.title(), bare.lstrip("0+")]
        guesses += [f"left:{bare}", f"right:{bare}"]
        for guess, place in zip(guesses, self.find(guesses), strict=True):
            if place >= 0:
                return guess
        if not self.is_text:
            return None
        places = self.search(Labels.of_bytes(encoded(guesses)))[0].astype(np.int64)
        near = np.unique(places[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS))
        return nearest(bare, self.take(near[(near >= 0) & (near < len(self))]).tolist())


def as_integers(texts: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """The integer that each text spells, as 7 and 7.0 do, and whether it spells one."""
    kinds, values = np.array(list(map(label_kind, texts)), np.int64).reshape(-1, 2).T
    return np.ascontiguousarray(values), kinds == INTEGER


def encoded(labels: list[str]) -> list[bytes]:
    """UTF-8. An ASCII locale hands over the other bytes of an argument as lone surrogates."""
    try:
        return [label.encode("utf-8", "surrogateescape") for label in labels]
    except UnicodeEncodeError:
        return [label.encode("utf-8", "surrogatepass") for label in labels]
