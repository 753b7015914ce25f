"""Joining a rank's small shards, so that the number of files follows the size of a result.

Each checkpoint closes a shard on every rank. Left alone, a long job on a thousand ranks would have
hundreds of thousands of files, and a manifest that takes seconds to write.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mpippr.results.arrays import ArrayWriter, Stored, find_damage, read_into
from mpippr.results.manifest import Shard, ShardChange, parts_of
from mpippr.results.shards import SHARD_BYTES
from mpippr.support.files import writing
from mpippr.support.records import ROW, SCORE

#: Fewer shards than this cost nothing to list or to open, so copying them would not pay.
MANY_SHARDS = 256
# A shard takes in the one before it if that is at most so many times as large. Sizes then fall
# geometrically, so both a rank's small shards and the copies of a row grow only as a logarithm.
_GROWTH = 2
# Items are copied so many at a time, which takes at most 1 MiB of memory.
_COPIED_ITEMS = 1 << 16


class OwnShards:
    """The shards that one rank has written in this job, in order."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._shards: list[Shard] = []

    def add(self, new: list[Shard], listed: Sequence[Shard], join: bool) -> ShardChange:
        """Take the shards of a checkpoint, and perhaps make one of the last few.

        `listed` holds at least the shards of earlier jobs, which may lie between ours.
        """
        shards, committed = self._shards, len(self._shards)
        shards += new
        start = self._first_to_join(listed) if join and new else len(shards)
        if len(shards) - start < 2 or any(map(self._is_damaged, shards[start:])):
            return ShardChange(new, [])
        dropped = [shard["first"] for shard in shards[start:committed]]
        with writing(self._folder):
            shards[start:] = [_joined(self._folder, shards[start:])]
        return ShardChange(shards[min(start, committed) :], dropped)

    def _first_to_join(self, listed: Sequence[Shard]) -> int:
        start, size = len(self._shards) - 1, _size(self._shards[-1])
        while start > 0:
            before = self._shards[start - 1]
            fits = _size(before) <= min(_GROWTH * size, SHARD_BYTES - size)
            if not fits or _has_between(listed, before, self._shards[start]):
                break
            start, size = start - 1, size + _size(before)
        return start

    def _is_damaged(self, shard: Shard) -> bool:
        """Such a shard must keep its old checksum, by which the next job will find the damage."""
        return any(find_damage(self._folder, *part) for part in parts_of(shard))


def _size(shard: Shard) -> int:
    return sum(stored["count"] * dtype.itemsize for stored, dtype in parts_of(shard))


def _has_between(listed: Sequence[Shard], one: Shard, following: Shard) -> bool:
    place = bisect_left(listed, one["end"], key=lambda shard: shard["first"])
    return place < len(listed) and listed[place]["first"] < following["first"]


def _joined(folder: Path, shards: Sequence[Shard]) -> Shard:
    writers: list[ArrayWriter] = []
    try:
        for dtype in (ROW, SCORE):
            writers.append(ArrayWriter(folder, dtype))
        rows, scores = writers
        for shard in shards:
            for items in _read(folder, shard["rows"], ROW):
                items["end"] += scores.count
                rows.append(items)
            for items in _read(folder, shard["scores"], SCORE):
                scores.append(items)
        first, end = shards[0]["first"], shards[-1]["end"]
        name = f"shard-{first:010}-{end:010}-{rows.crc32 ^ scores.crc32:08x}"
        stored = rows.finish(f"{name}.rows.npy"), scores.finish(f"{name}.scores.npy")
        return Shard(first=first, end=end, rows=stored[0], scores=stored[1])
    finally:
        for writer in writers:
            writer.discard()


def _read(folder: Path, stored: Stored, dtype: np.dtype) -> Iterator[np.ndarray]:
    for start in range(0, stored["count"], _COPIED_ITEMS):
        items = np.empty(min(_COPIED_ITEMS, stored["count"] - start), dtype)
        read_into(folder, stored, start * dtype.itemsize, items.view(np.uint8))
        yield items
