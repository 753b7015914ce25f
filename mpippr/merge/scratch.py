"""The memory in which one thread merges. ext/merge/sums.pxd says what each part is for."""

from typing import NamedTuple

import numpy as np

from mpippr.support.arrays import HUGE_PAGE, aligned_zeros, zeros_on_huge_pages
from mpippr.support.offsets import offsets_of
from mpippr.support.records import SCORE

ALL_HASHED = 1 << 62  # as `dense_from`
_SLACK, _AHEAD = 16, 32  # MP_SLACK and MP_AHEAD of ext/merge/merge_types.h
_SKETCH_CELLS = 1 << 16  # as in ext/merge/sums.pxd
_TERM = np.dtype("V16")
_CACHED_BYTES = 1 << 19  # so few stay in the cache on any pages
_SORTING_BYTES = 1 << 19  # of a `Finisher`, and of the columns in `sum_rows`


class Scratch(NamedTuple):
    """A list is two rows, of targets and of levels. What a way of summing does not use is empty."""

    dense_from: int
    dense: np.ndarray
    sketch: np.ndarray
    table: np.ndarray
    found: np.ndarray
    best: np.ndarray
    passed: np.ndarray
    terms: np.ndarray
    carry: np.ndarray


class ScratchSizes(NamedTuple):
    """What the arrays of a `Scratch` must hold."""

    dense_from: int  # a sum with so many entries is dense, and a shorter one hashed
    vertices: int
    targets: int
    entries: int  # the most in one merge
    piece_arcs: int
    carry: int

    @property
    def nbytes(self) -> int:
        """The memory of one thread."""
        arrays = sum(_bytes_of(count, dtype) for count, dtype in self._arrays())
        return _SORTING_BYTES + arrays + (HUGE_PAGE if arrays > _CACHED_BYTES else 0)

    def allocate(self) -> Scratch:
        """For one thread. The arrays lie end to end, each from the start of a cache line."""
        starts = offsets_of(np.array([_bytes_of(count, dtype) for count, dtype in self._arrays()]))
        zeros = zeros_on_huge_pages if starts[-1] > _CACHED_BYTES else aligned_zeros
        memory = zeros(int(starts[-1]), np.dtype("u1"))
        dense, sketch, table, *lists, terms, carry = (
            memory[start : start + count * dtype.itemsize].view(dtype)
            for start, (count, dtype) in zip(starts, self._arrays(), strict=False)
        )
        found, best, passed = (items.reshape(2, -1) for items in lists)
        return Scratch(self.dense_from, dense, sketch, table, found, best, passed, terms, carry)

    def _arrays(self) -> list[tuple[int, np.dtype]]:
        distinct, floats, words = min(self.entries, self.targets), np.dtype("f4"), np.dtype("u4")
        sums = sketch = table = passed = 0
        if self.dense_from > 0:
            # A table is at most half full, and an eighth while that fits the cache.
            passed = min(self.entries, self.dense_from)
            hashed = min(passed, self.targets)
            cells = max(2 * hashed, min(8 * hashed, 1 << 16), 64)
            sketch, table = _SKETCH_CELLS, 1 << (cells - 1).bit_length()
        if self.dense_from <= self.entries:
            sums = self.vertices + _SLACK
        passed = max(passed, distinct)  # it also holds the keys for sorting
        return [
            (sums, floats),
            (sketch, floats),
            (table, SCORE),
            *[(2 * _SLACK * (size // _SLACK + 2), words) for size in (distinct, distinct, passed)],
            (2 * self.piece_arcs + _AHEAD, _TERM),
            (self.carry, SCORE),
        ]


def _bytes_of(count: int, dtype: np.dtype) -> int:
    """In whole cache lines."""
    return 64 * -(-count * dtype.itemsize // 64)
