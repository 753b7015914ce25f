"""A run or a refresh: claim the directory, load, take up what is there, and drive an engine."""

import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpippr.cluster.budget import format_size
from mpippr.cluster.group import Group
from mpippr.cluster.stopping import Stop
from mpippr.job import prepare
from mpippr.job.computation import Computation
from mpippr.job.prepare import Loaded, guarded, stoppable
from mpippr.job.report import Report, Statistics
from mpippr.job.request import Request, describe_kept, request_again
from mpippr.results.kept import require_kept
from mpippr.results.manifest import OVERWRITE, REFRESH, Manifest
from mpippr.results.reader import Reader
from mpippr.results.store import Damage, Store, differences
from mpippr.support.errors import ResourceError, ResultError, Stopped, warn
from mpippr.support.records import ROW, SCORE
from mpippr.update.change import refuse_during_overwrite
from mpippr.update.reloading import load_kept_graph

_NOTHING_SAVED = Damage(vertices=True, graph=False, shards=0)
# These parts of a graph's description change with its arcs.
_COUNTS = ("edges_read", "vertices", "arcs", "merged_repeats", "self_loops", "dead_ends", "labels")
# Rows whose mean length is this share of top-k were cut by it, and so will grow with it.
_FULL = 0.9
_VERTEX_BYTES = 16  # a label and a degree


def compute_result(graph: Any, request: Request, group: Group, stop: Stop) -> None:
    """Collective. Finish the result at `request.out`, or raise the same exception on all ranks."""
    stop.deadline = time.monotonic() + request.time_limit
    with guarded(group), Store.claimed(request.out, group) as store:
        job = Job(request, store, group, stop, OVERWRITE)
        job.finish(lambda: prepare.read(graph, request, group, stop))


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

    def finish(self, read: Callable[[], prepare.Input]) -> None:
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
        computation.make_rows(store)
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


def refresh_result(_graph: Any, request: Request, group: Group, stop: Stop) -> None:
    """Collective. It has the arguments of `compute_result`, but its graph is in `request.out`."""
    stop.deadline = time.monotonic() + request.time_limit
    with guarded(group):
        require_kept(Reader(request.out), "a refresh")  # before the claim makes a directory
        with Store.claimed(request.out, group) as store:
            if unfinished := store.unfinished_replacement():
                refuse_during_overwrite(request.out, unfinished[0])
            reader = _reader_of(store)
            if not reader.manifest.changes and not _is_damaged(store):
                store.tidy(reader.manifest)
                Report(silent=request.quiet or group.rank > 0).already_complete(request.out)
                return
            again = request_again(reader, request)
            Job(again, store, group, stop, REFRESH).finish(
                lambda: _read_kept_graph(store, again, group)
            )


def _reader_of(store: Store) -> Reader:
    """Collective. Every rank must see the manifest that rank 0 sees under the claim."""
    reader, expected = Reader(store.folder), store.previous()
    if reader.manifest != expected:
        raise ResultError(
            f"{store.folder}: one rank does not yet see its latest update. Run this again."
        )
    return reader


def _is_damaged(store: Store) -> bool:
    """Collective."""
    manifest: Manifest | None = store.previous()
    return manifest is None or any(store.drop_damaged(manifest))


def _read_kept_graph(store: Store, request: Request, group: Group) -> prepare.Input:
    """Collective. Today's graph, described as the run's own was, but with today's counts."""
    reader = _reader_of(store)
    budget, demand, threads = prepare.limits_of(request, group)
    graph = load_kept_graph(reader, group, budget, demand, with_changes=True, threads=threads)
    counts = {name: graph.summary[name] for name in _COUNTS}
    description = reader.manifest.graph | counts
    description |= {
        "fingerprint": graph.fingerprint,
        "weighted": description["weighted"] or group.any(len(graph.weights)),
        "first_edge": None,
        "notes": ["refreshed from the kept graph and its changes"],
    }
    return prepare.Input(graph, budget, threads, description)


def require_room(folder: Path, old: Manifest, new: Manifest, keep_graph: bool) -> None:
    """Refuse a replacement that is not likely to fit, and warn of one that may not.

    The old rows show how long the new ones will be. What `new` lists is on the disk already.
    """
    vertices, top_k = new.graph["vertices"], new.parameters["top_k"]
    old_length = sum(shard["scores"]["count"] for shard in old.shards) / old.sources
    longest = min(top_k, vertices) if top_k else old_length
    was_cut = old_length >= _FULL * (old.parameters["top_k"] or vertices)
    likely_length = longest if was_cut else min(longest, old_length)

    fixed = 0 if new.arrays else _VERTEX_BYTES * vertices
    if keep_graph and new.kept is None:
        fixed += 8 * vertices + (12 if new.graph["weighted"] else 4) * new.graph["arcs"]
    state = 0
    if new.is_merged and new.state is None:
        state = (8 * min(new.parameters["width"], vertices) + 24) * vertices
    rows = new.sources - new.sources_done
    likely = int(fixed + rows * (ROW.itemsize + SCORE.itemsize * likely_length))
    most = int(fixed + state + rows * (ROW.itemsize + SCORE.itemsize * longest))

    free = shutil.disk_usage(folder).free
    if likely > free:
        raise ResourceError(
            f"{folder}: the disk cannot hold both the old result and the new one, which needs "
            f"about {format_size(likely)} of space where {format_size(free)} is free. "
            "Free some space, and run this again. The old result is as it was."
        )
    if most > free:
        warn(
            f"{folder}: the new result and its checkpoints may need up to {format_size(most)} "
            f"beside the old one, and {format_size(free)} is free."
        )


@contextmanager
def keeping_nothing() -> Iterator[None]:
    """For a job whose directory goes with it."""
    try:
        yield
    except Stopped as error:
        cause = re.split(r", with |\. ", str(error))[0]
        error.args = (f"{cause}. Nothing is kept. Give `out` a directory to be able to go on.",)
        raise
