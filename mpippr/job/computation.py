"""Driving an engine to its end, with a checkpoint from time to time."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpippr.accuracy.sample import Checked
from mpippr.cluster.budget import return_free_memory
from mpippr.cluster.group import Group
from mpippr.cluster.stopping import TIME_LIMIT, Stop
from mpippr.cluster.threads import Threads
from mpippr.graph.ownership import Ownership
from mpippr.job.check import caution_for, take_stored_rows
from mpippr.job.engines import prepare_engine
from mpippr.job.parameters import Parameters
from mpippr.job.prepare import Loaded, stoppable
from mpippr.job.report import Report, Statistics
from mpippr.job.request import Request
from mpippr.merge.settings import REVISION
from mpippr.results.arrays import ArrayWriter, find_damage, read_into
from mpippr.results.manifest import Manifest, Piece, State
from mpippr.results.shards import ShardWriter
from mpippr.results.store import Store
from mpippr.scores.engine import TICK, Progress, VertexArray
from mpippr.support.errors import Stopped, warn
from mpippr.support.files import must_last, writing

# If saving is slow, checkpoints are spaced out so that they take one part in so many of the time.
_WORK_FOR_A_SAVE = 20
_MANY_SHARDS = 256  # from so many on, rewriting the manifest takes longer than a small save
_BYTES = np.dtype("u1")
_RUN_BYTES = 1 << 22  # are written or read at once: enough to share, and still in the cache


class Computation:
    """Makes the rows that a loaded graph's manifest still lacks. Every method is collective."""

    def __init__(
        self, request: Request, group: Group, stop: Stop, report: Report, statistics: Statistics
    ) -> None:
        self._request, self._group, self._stop = request, group, stop
        self._report, self._statistics = report, statistics

    def prepare(self, loaded: Loaded) -> None:
        """Build the engine, or refuse. Nothing is written."""
        self._manifest, self._ownership = loaded.manifest, loaded.graph.ownership
        self._targets = loaded.targets.size
        if loaded.parameters.merging:
            self._drop_other_revision(loaded.manifest)
        group, report, statistics = self._group, self._report, self._statistics
        with stoppable(group, self._stop), statistics.stage("tables"):
            self._prepared = prepare_engine(loaded, self._request, group, report, statistics)
            group.barrier()
        if not loaded.parameters.merging:
            self._report_choice()
        report.plan(self._prepared.plan, loaded.budget, group.size)

    def make_rows(self, store: Store) -> None:
        """Write shards to `store.folder`, and commit them. The caller has let go of the graph."""
        manifest, (engine, _, threads, sample, _) = self._manifest, self._prepared
        self._store, self._rows_before = store, manifest.sources_done
        self._checkpoints = ResultCheckpoints(
            store, manifest, self._ownership, self._group, threads
        )
        self._writer = ShardWriter(store.folder, manifest.shards, threads)
        self._checked: Checked | None = None
        if sample and self._group.rank == 0:
            take_stored_rows(sample, store.folder, manifest.shards)
        return_free_memory()
        with threads:
            try:
                with (
                    stoppable(self._group, self._stop),
                    self._statistics.stage("tables"),
                    self._report.showing_progress(),
                ):
                    engine.start(self._checkpoints)
                self._drive()
            finally:
                self._writer.discard()
                self._report.end_progress()
        if self._parameters.merging:
            self._report_choice()
        if self._checked and self._group.rank == 0:
            sizes = self._ownership.vertices, self._targets
            if caution := caution_for(self._checked, self._parameters, *sizes):
                warn(caution)

    def _drive(self) -> None:
        engine, total = self._prepared.engine, self._manifest.sources
        start, busy = engine.progress(), True
        next_save = self._commit(start, finished=False) if must_last.get() else math.inf
        self._report.progress(start, self._rows_before, total)
        while busy:
            with self._statistics.stage("walk"):
                busy = engine.advance(min(TICK, self._request.checkpoint_seconds), self._take_rows)
                progress, reason = engine.progress(), self._stop.reason
                # However short its time limit, a job saves something new, so that jobs add up.
                if reason == TIME_LIMIT and not progress.rows and progress.steps == start.steps:
                    reason = ""
                due, stopping = self._group.maxima(time.monotonic() >= next_save, bool(reason))
            self._report.progress(progress, self._rows_before, total)
            if due or stopping or not busy:
                next_save = self._commit(progress, finished=not busy)
            if stopping and busy:
                raise self._stopped(reason, progress)

    def _take_rows(self, rows: np.ndarray, scores: np.ndarray) -> None:
        with self._statistics.stage("write"):
            self._writer.append(rows, scores)
        if self._prepared.sample:
            self._prepared.sample.take(rows, scores)

    def _commit(self, progress: Progress, finished: bool) -> float:
        """Save what is done. Returns the time of the next checkpoint."""
        began, manifest, engine = time.monotonic(), self._manifest, self._prepared.engine
        if self._rows_before + progress.rows == manifest.sources:
            self._judge_rankings()
        with self._statistics.stage("write"):
            shards = self._writer.flush()
            engine.save(self._checkpoints)
            if finished:
                manifest.state = None
            figures = self._statistics.snapshot(engine.counters(), self._group)
            checked = self._checked._asdict() if self._checked else None
            manifest.run = {"threads": 1} | figures | {"checked": checked}
            self._store.commit(manifest, shards)
        now, interval = time.monotonic(), self._request.checkpoint_seconds
        # Each checkpoint adds shards to the manifest, so an interval of 0 cannot be kept for long.
        many_shards = self._group.any(len(manifest.shards) >= _MANY_SHARDS)
        slowest_save = max(interval, 1.0) if many_shards else interval
        return now + max(interval, _WORK_FOR_A_SAVE * min(now - began, slowest_save))

    def _judge_rankings(self) -> None:
        """Once, when all rows are there."""
        if self._prepared.sample:
            with self._statistics.stage("check"):
                self._checked = self._prepared.sample.judge()
            self._prepared = self._prepared._replace(sample=None)

    @property
    def _parameters(self) -> Parameters:
        """With the effort that has been chosen."""
        return Parameters.stored(self._manifest.parameters)

    def _report_choice(self) -> None:
        goal, parameters = self._prepared.goal, self._parameters
        if goal is None:
            return
        if parameters.merging:
            self._report.chosen(f"width {parameters.merging.width:,}", goal)
        else:
            self._report.chosen(f"{parameters.walking.walks:,} walks", goal)
        if goal.shortfall and self._group.rank == 0:
            warn(goal.shortfall)

    def _drop_other_revision(self, manifest: Manifest) -> None:
        """The rows and bounds of another revision of merging do not go with ours."""
        earlier = self._statistics.earlier
        if earlier and earlier.get("revision") != REVISION:
            manifest.shards, manifest.state = [], None
            manifest.arrays.pop("bounds", None)
            self._report.note(
                "a release that merges in another way began this result, so the rounds begin again"
            )

    def _stopped(self, reason: str, progress: Progress) -> Stopped:
        saved = f"{self._rows_before + progress.rows:,} of {self._manifest.sources:,} sources"
        if progress.doing and progress.steps:
            saved += f" and the work up to {progress.doing}"
        return Stopped(
            f"stopped by {max(self._group.allgather(reason))}, with {saved} saved in "
            f"{self._request.out}. Run this again to go on."
        )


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
