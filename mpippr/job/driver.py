"""A run: claim the directory, load, take up what is there, and walk with checkpoints."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpippr.cluster.budget import return_free_memory
from mpippr.cluster.group import Group
from mpippr.cluster.stopping import Stop
from mpippr.errors import ResourceError, Stopped
from mpippr.job.prepare import lay_terrain, load_problem
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.job.statistics import Statistics
from mpippr.results.manifest import Manifest
from mpippr.results.shards import ShardWriter
from mpippr.results.store import Store
from mpippr.walk.plan import Plan
from mpippr.walk.supersteps import Walker

TICK = 0.1  # seconds of walking between looks at the clock and the signals


def run(graph: Any, request: Request, group: Group, stop: Stop) -> None:
    """Collective. Finish the result at `request.out`, or raise the same exception on all ranks."""
    stop.deadline = time.monotonic() + request.time_limit
    with guarded(group), Store.claimed(request.out, group) as store:
        _Job(request, store, group, stop).run(graph)


@contextmanager
def guarded(group: Group) -> Iterator[None]:
    """Collective. `Group.together`, with words for a failed allocation."""
    try:
        with group.together():
            yield
    except MemoryError:
        raise ResourceError(
            "a rank ran out of memory. Set --memory to what each rank really has, or use more "
            "nodes, and run this again."
        ) from None


@contextmanager
def stoppable(group: Group, stop: Stop) -> Iterator[None]:
    """Within the block, which has nothing to save, a request to stop ends the next collective."""

    def watch() -> None:
        if reason := stop.reason:
            raise Stopped(f"stopped by {reason} before the walks began. Run this again to go on.")

    group.watch = watch
    try:
        yield
    finally:
        group.watch = None


class _Job:
    def __init__(self, request: Request, store: Store, group: Group, stop: Stop) -> None:
        self.request, self.store, self.group, self.stop = request, store, group, stop
        self.report = Report(silent=request.quiet or group.rank > 0)
        self.statistics = Statistics()

    def run(self, source: Any) -> None:
        request, store, group, stage = self.request, self.store, self.group, self.statistics.stage
        if not store.locked:
            self.report.note(f"{store.folder} has no file locks: start no second job on it")
        old = None if request.overwrite else store.previous()
        with stoppable(group, self.stop), stage("load"):
            problem = load_problem(source, request, group, self.report)
        manifest, intact = problem.manifest, False
        if old is not None:
            intact, damaged = store.check(old, manifest)
            if intact and old.complete:
                self.report.already_complete(store.folder)
                return
            manifest.arrays, manifest.shards, self.statistics.earlier = (
                old.arrays,
                old.shards,
                old.run,
            )
            self.report.resuming(manifest.sources_done, manifest.sources, damaged)
        with stoppable(group, self.stop), stage("tables"):
            terrain, plan = lay_terrain(problem, request.gamma, group)
            group.highest()
        self.report.plan(plan, problem.budget, group.size)

        with stage("write"):
            if old is None:
                store.clear()
            if not intact:
                manifest.arrays = store.write_vertices(problem.graph, terrain.allowed)
        sources, parameters = problem.sources_left(manifest.shards), problem.parameters
        del problem
        return_free_memory()
        with stage("walk"):
            walker = Walker(terrain, sources, parameters, plan, group)
        self.walk(walker, plan, manifest)
        self.report.finished(store.folder, self.statistics.elapsed)

    def walk(self, walker: Walker, plan: Plan, manifest: Manifest) -> None:
        group, stage, interval = self.group, self.statistics.stage, self.request.checkpoint_seconds
        writer, before = ShardWriter(self.store.folder, manifest.shards), manifest.sources_done

        def sink(rows: np.ndarray, scores: np.ndarray) -> None:
            with stage("write"):
                writer.append(rows, scores)

        def commit() -> float:
            with stage("write"):
                shards = writer.flush()
                manifest.run = self.statistics.snapshot(walker, plan, group)
                self.store.commit(manifest, shards, sweep=True)
            return time.monotonic() + interval

        try:
            checkpoint, busy = commit(), True
            self.report.progress(before, manifest.sources)
            while busy:
                with stage("walk"):
                    busy = walker.advance(min(TICK, interval), sink)
                    done = before + int(group.sum(walker.tally.done))
                    due, stopping = group.highest(
                        time.monotonic() >= checkpoint, bool(self.stop.reason)
                    )
                self.report.progress(done, manifest.sources)
                if due or stopping or not busy:
                    checkpoint = commit()
                if stopping and done < manifest.sources:
                    raise Stopped(
                        f"stopped by {max(group.allgather(self.stop.reason))}, with {done:,} of "
                        f"{manifest.sources:,} sources saved in {self.store.folder}. "
                        "Run the same command again to go on."
                    )
        finally:
            writer.discard()
            self.report.end_progress()
