"""Streaming one rank's finished rows into shards."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from mpippr.cluster.threads import Threads
from mpippr.results.arrays import ArrayWriter
from mpippr.results.manifest import Shard
from mpippr.support.files import must_last, sync, writing
from mpippr.support.records import ROW, SCORE

SHARD_BYTES = 64 << 20  # few files even for a billion rows, and little to redo if one is damaged
# So many go to the disk while the next are computed. That takes it a few ms, which is worth a call.
_SYNC_BYTES = 8 << 20


class ShardWriter:
    """Takes rows in source order. No shard that it makes overlaps one of `existing`.

    With several threads, one more waits for the disk, so that they need not.
    """

    def __init__(self, folder: Path, existing: Sequence[Shard], threads: Threads) -> None:
        self._folder, self._threads = folder, threads
        self._fences = np.array([*(shard["first"] for shard in existing), 2**32])
        self._open: list[ArrayWriter] = []
        self._first = self._end = self._synced_bytes = 0
        self._closed: list[Shard] = []
        self._waits_apart = threads.count > 1 and must_last.get()
        self._waiter = ThreadPoolExecutor(1, "mpippr_disk")
        self._waiting: Future[None] | None = None

    def append(self, rows: np.ndarray, scores: np.ndarray) -> None:
        """Add rows, whose `end` counts from the first of these scores."""
        start = 0
        with writing(self._folder):
            while len(rows):
                if not self._open:
                    self._first = int(rows["source"][0])
                    for dtype in (ROW, SCORE):
                        self._open.append(ArrayWriter(self._folder, dtype))
                row_file, score_file = self._open
                fence = self._fences[self._fences.searchsorted(self._first)]
                count = rows["source"].searchsorted(fence)
                ours, rows = rows[:count].copy(), rows[count:]
                if count:
                    end = int(ours["end"][-1])
                    ours["end"] += score_file.count - start
                    row_file.append(ours)
                    score_file.append(scores[start:end], self._threads)
                    start, self._end = end, int(ours["source"][-1]) + 1
                size = row_file.count * ROW.itemsize + score_file.count * SCORE.itemsize
                if len(rows) or size >= SHARD_BYTES:
                    self._close(later=size >= _SYNC_BYTES)
                elif size >= self._synced_bytes + _SYNC_BYTES:
                    self._sync_early(size)

    def flush(self) -> list[Shard]:
        """Close the open shard. Returns those that were closed since the last call."""
        with writing(self._folder):
            self._close()
        closed, self._closed = self._closed, []
        return closed

    def discard(self) -> None:
        """Drop the open shard, and end."""
        self._waiter.shutdown()
        while self._open:
            self._open.pop().discard()

    def _sync_early(self, size: int) -> None:
        if self._waits_apart and (self._waiting is None or self._waiting.done()):
            self._synced_bytes, descriptor = size, self._open[1].file.fileno()
            self._wait()
            self._waiting = self._waiter.submit(sync, descriptor)

    def _close(self, later: bool = False) -> None:
        self._wait()
        if not self._open:
            return
        files, self._open, self._synced_bytes = self._open, [], 0
        if later and self._waits_apart:
            self._waiting = self._waiter.submit(self._publish, self._first, self._end, *files)
        else:
            self._publish(self._first, self._end, *files)

    def _wait(self) -> None:
        """For what the disk is doing. Raises its error."""
        waiting, self._waiting = self._waiting, None
        if waiting:
            waiting.result()

    def _publish(self, first: int, end: int, rows: ArrayWriter, scores: ArrayWriter) -> None:
        # Names follow from contents, so a stray rank of a dead job cannot replace another's shard.
        name = f"shard-{first:010}-{end:010}-{rows.crc32 ^ scores.crc32:08x}"
        try:
            stored = rows.finish(f"{name}.rows.npy"), scores.finish(f"{name}.scores.npy")
        finally:
            rows.discard()
            scores.discard()
        self._closed.append(Shard(first=first, end=end, rows=stored[0], scores=stored[1]))
