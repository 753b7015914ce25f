"""A run: claim the directory, load, take up what is there, and drive an engine."""

import time
from collections.abc import Callable
from typing import Any

from mpippr.cluster.group import Group
from mpippr.cluster.stopping import Stop
from mpippr.job import prepare
from mpippr.job.computation import Computation
from mpippr.job.guards import guarded, stoppable
from mpippr.job.keeping import describe_kept
from mpippr.job.prepare import Loaded
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.job.space import require_room
from mpippr.job.statistics import Statistics
from mpippr.results.manifest import OVERWRITE, Manifest
from mpippr.results.store import Damage, Store, differences
from mpippr.support.errors import ResultError, warn

_NOTHING_SAVED = Damage(vertices=True, graph=False, shards=0)


def run(graph: Any, request: Request, group: Group, stop: Stop) -> None:
    """Collective. Finish the result at `request.out`, or raise the same exception on all ranks."""
    stop.deadline = time.monotonic() + request.time_limit
    with guarded(group), Store.claimed(request.out, group) as store:
        job = Job(request, store, group, stop, OVERWRITE)
        job.run(lambda: prepare.read(graph, request, group, stop))


class Job:
    """Every method is collective. A finished result stays whole until a new one replaces it."""

    def __init__(
        self, request: Request, store: Store, group: Group, stop: Stop, replacement: str
    ) -> None:
        """`replacement` is the name of the job's manifest while the old result stands."""
        self.request, self.store, self.group, self.stop = request, store, group, stop
        self.replacement = replacement
        self.report = Report(silent=request.quiet or group.rank > 0)
        self.statistics = Statistics()

    def run(self, read: Callable[[], prepare.Input]) -> None:
        """Compute what is lacking for the graph that `read` gives."""
        with self.report.showing_progress():
            self._compute(read)

    def _compute(self, read: Callable[[], prepare.Input]) -> None:
        request, store, group, stage = self.request, self.store, self.group, self.statistics.stage
        if not store.locked:
            warn(f"{store.folder} has no file locks: start no second job on it")
        current = store.previous(unless_damaged=request.overwrite)
        with stoppable(group, self.stop), stage("load"):
            loaded = prepare.settle(read(), request, group, self.report)
        loaded, earlier = self._choose_earlier(loaded, current)
        self.report.guarantee(loaded.parameters, loaded.sources.size)
        manifest = loaded.manifest
        damage = _NOTHING_SAVED if earlier is None else self._take_up(earlier, manifest)
        if earlier is not None and earlier.complete and not damage.vertices:
            self._complete(loaded, earlier, damage, was_result=earlier is current)
            return
        if earlier is not None:
            self.report.resuming(manifest.sources_done, manifest.sources, damage.shards)

        replaced = current if current and current.complete and current is not earlier else None
        if earlier is None and replaced is not None:
            store.drop_replacement()
        if replaced is not None and group.rank == 0:
            require_room(store.folder, replaced, manifest, request.keep_graph)
        computation = Computation(request, group, self.stop, self.report, self.statistics)
        computation.prepare(loaded)

        with stage("write"):
            if earlier is None and replaced is None:
                store.clear()
            elif earlier is None:
                store.begin_replacement(self.replacement)
                store.commit(manifest, [])  # from here on, a repeat needs no --overwrite
            if damage.vertices:
                manifest.arrays = store.write_vertices(loaded.graph, loaded.targets.bitmap)
            self._keep_graph(loaded, manifest, damage)
        del loaded
        computation.run(store)
        store.replace(manifest)
        self.report.finished(store.folder, self.statistics.elapsed, manifest.run)

    def _choose_earlier(
        self, loaded: Loaded, current: Manifest | None
    ) -> tuple[Loaded, Manifest | None]:
        """Find the work that this job goes on with, if any. Refuses another job's result."""
        if unfinished := self.store.unfinished_replacement():
            name, manifest = unfinished
            resumed = prepare.going_on_from(loaded, manifest)
            if not differences(manifest, resumed.manifest):
                self.store.begin_replacement(name)
                return resumed, manifest
        if current is None:
            return loaded, None
        if self.request.overwrite and (current.complete or current.changes):
            return loaded, None
        resumed = prepare.going_on_from(loaded, current)
        if not (changes := differences(current, resumed.manifest)):
            return resumed, current
        if self.request.overwrite:
            return loaded, None
        raise ResultError(
            f"{self.store.folder}: holds a result of another job: {'; '.join(changes)}. "
            "Repeat that job, choose another -o, or pass --overwrite."
        )

    def _take_up(self, earlier: Manifest, manifest: Manifest) -> Damage:
        """Move into the new manifest all that an earlier job saved, and that is still whole."""
        damage = self.store.drop_damaged(earlier)
        if self.request.overwrite and not self.request.keep_graph:
            earlier.kept = None
        manifest.arrays, manifest.shards = earlier.arrays, earlier.shards
        manifest.state, manifest.run = earlier.state, earlier.run
        manifest.kept, manifest.changes = earlier.kept, earlier.changes
        self.statistics.earlier = earlier.run
        if earlier.changes and self.group.rank == 0:
            warn(
                f"{self.store.folder}: has been updated since this run, and keeps those changes. "
                "To compute its rows for them, refresh it. To drop them, pass --overwrite."
            )
        return damage

    def _keep_graph(self, loaded: Loaded, manifest: Manifest, damage: Damage) -> bool:
        """Store the graph if it is wanted and lacking. Returns whether it was."""
        if manifest.kept is None and self.request.keep_graph:
            manifest.kept = describe_kept(loaded.graph, manifest, self.request)
        elif manifest.kept is None or not damage.graph:
            return False
        manifest.kept["pieces"] = self.store.write_graph(loaded.graph)
        return True

    def _complete(
        self, loaded: Loaded, earlier: Manifest, damage: Damage, was_result: bool
    ) -> None:
        """Finish a job whose rows are all there."""
        added_graph = self._keep_graph(loaded, earlier, damage)
        if added_graph or not was_result:
            self.store.commit(earlier, [])
            self.store.replace(earlier)
            self.report.finished(self.store.folder, self.statistics.elapsed, earlier.run)
        else:
            self.store.tidy(earlier)
            self.report.already_complete(self.store.folder)
