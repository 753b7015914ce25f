"""Streaming one rank's finished rows into shards."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpippr.cluster.threads import Threads
from mpippr.results.arrays import ArrayWriter
from mpippr.results.manifest import Shard
from mpippr.support.files import must_last, sync, writing
from mpippr.support.records import ROW, SCORE

SHARD_BYTES = 64 << 20  # few files even for a billion rows, and little to redo if one is damaged
# So many go to the disk while the next are computed. That takes it a few ms, which is worth a call.
_SYNC_BYTES = 8 << 20


class _Run(NamedTuple):
    """Rows that go to one shard. A row's `end` counts from the first of these scores."""

    rows: np.ndarray
    scores: np.ndarray


class _OpenShard:
    """The two files of a shard, under temporary names."""

    def __init__(self, folder: Path, first: int) -> None:
        self.first = self._end = first
        self.synced_bytes = 0
        self._rows = ArrayWriter(folder, ROW)
        try:
            self._scores = ArrayWriter(folder, SCORE)
        except BaseException:
            self._rows.discard()
            raise

    @property
    def nbytes(self) -> int:
        return self._rows.count * ROW.itemsize + self._scores.count * SCORE.itemsize

    def append(self, run: _Run, threads: Threads | None = None) -> None:
        """Uses up the run's rows."""
        run.rows["end"] += self._scores.count
        self._rows.append(run.rows)
        self._scores.append(run.scores, threads)
        self._end = int(run.rows["source"][-1]) + 1

    def sync(self) -> None:
        sync(self._scores.file.fileno())

    def publish(self) -> Shard:
        # Names follow from contents, so a stray rank of a dead job cannot replace another's shard.
        name = f"shard-{self.first:010}-{self._end:010}-{self._rows.crc32 ^ self._scores.crc32:08x}"
        rows = self._rows.finish(f"{name}.rows.npy")
        scores = self._scores.finish(f"{name}.scores.npy")
        return Shard(first=self.first, end=self._end, rows=rows, scores=scores)

    def discard(self) -> None:
        self._rows.discard()
        self._scores.discard()


class ShardWriter:
    """Takes rows in source order. No shard that it makes overlaps one of `existing`.

    A file takes one write at a time, so threads write different shards side by side. With several
    threads, one more waits for the disk, so that they need not.
    """

    def __init__(self, folder: Path, existing: Sequence[Shard], threads: Threads) -> None:
        self._folder, self._threads = folder, threads
        self._fences = np.array([*(shard["first"] for shard in existing), 2**32])
        self._open: list[_OpenShard] = []  # between two calls there is one at most
        self._closed: list[Shard] = []
        self._waits_apart = threads.count > 1 and must_last.get()
        self._waiter = ThreadPoolExecutor(1, "mpippr_disk")
        self._waiting: Future[None] | None = None

    def append(self, rows: np.ndarray, scores: np.ndarray) -> None:
        """Add rows, whose `end` counts from the first of these scores."""
        with writing(self._folder):
            while len(rows):
                rows, scores = self._fill_some_shards(rows, scores)

    def flush(self) -> list[Shard]:
        """Close the open shard. Returns those that were closed since the last call."""
        with writing(self._folder):
            self._close(len(self._open))
            self._wait()
        closed, self._closed = self._closed, []
        return closed

    def discard(self) -> None:
        """Drop the open shards, and end."""
        self._waiter.shutdown()
        while self._open:
            self._open.pop().discard()

    def _fill_some_shards(self, rows: np.ndarray, scores: np.ndarray) -> _Run:
        """Write to a shard for each thread at most. Returns the rows that are left."""
        if self._open and rows["source"][0] >= self._fence_after(self._open[0]):
            self._close(1)
        rest = _Run(rows, scores)
        runs: list[_Run] = []
        while len(rest.rows) and len(runs) < self._threads.count:
            if len(runs) == len(self._open):
                self._open.append(_OpenShard(self._folder, int(rest.rows["source"][0])))
            shard = self._open[-1]
            run, rest = _split(rest, self._fence_after(shard), SHARD_BYTES - shard.nbytes)
            runs.append(run)
        if len(runs) == 1:
            shard.append(runs[0], self._threads)
        else:
            self._threads.map(lambda at: self._open[at].append(runs[at]), range(len(runs)))
        if full := len(self._open) - (shard.nbytes < SHARD_BYTES):
            self._close(full)
        elif shard.nbytes >= shard.synced_bytes + _SYNC_BYTES:
            self._sync_early(shard)
        return rest

    def _fence_after(self, shard: _OpenShard) -> int:
        """The first source of the next existing shard."""
        return int(self._fences[self._fences.searchsorted(shard.first)])

    def _sync_early(self, shard: _OpenShard) -> None:
        if self._waits_apart and (self._waiting is None or self._waiting.done()):
            self._wait()
            shard.synced_bytes, self._waiting = shard.nbytes, self._waiter.submit(shard.sync)

    def _close(self, count: int) -> None:
        """Publish the first few of the open shards, now or while the next are computed."""
        self._wait()
        shards, self._open = self._open[:count], self._open[count:]
        if self._waits_apart and sum(shard.nbytes for shard in shards) >= _SYNC_BYTES:
            self._waiting = self._waiter.submit(self._publish, shards)
        else:
            self._publish(shards)

    def _wait(self) -> None:
        """For what the disk is doing. Raises its error."""
        waiting, self._waiting = self._waiting, None
        if waiting:
            waiting.result()

    def _publish(self, shards: list[_OpenShard]) -> None:
        try:
            self._closed += [shard.publish() for shard in shards]
        finally:
            for shard in shards:
                shard.discard()


def _split(run: _Run, fence: int, room: int) -> tuple[_Run, _Run]:
    """The rows below a source, up to the one that fills so many bytes, and the others."""
    rows, scores = run
    nbytes = ROW.itemsize * np.arange(1, len(rows) + 1) + SCORE.itemsize * rows["end"]
    count = min(int(rows["source"].searchsorted(fence)), int(nbytes.searchsorted(room)) + 1)
    end, later = rows["end"][count - 1], rows[count:].copy()
    later["end"] -= end
    return _Run(rows[:count].copy(), scores[:end]), _Run(later, scores[end:])
