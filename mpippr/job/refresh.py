"""A refresh: a run on the kept graph and its changes, which replaces the result when it ends."""

import time
from typing import Any

from mpippr.cluster.group import Group
from mpippr.cluster.stopping import Stop
from mpippr.job import prepare
from mpippr.job.driver import Job
from mpippr.job.guards import guarded
from mpippr.job.keeping import request_again
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.results.kept import require_kept
from mpippr.results.manifest import REFRESH, Manifest
from mpippr.results.reader import Reader
from mpippr.results.store import Store
from mpippr.support.errors import ResultError
from mpippr.update.change import refuse_during_overwrite
from mpippr.update.reloading import load_kept_graph

_COUNTS = ("edges_read", "vertices", "arcs", "merged_repeats", "self_loops", "dead_ends", "labels")


def refresh(_graph: Any, request: Request, group: Group, stop: Stop) -> None:
    """Collective. It has the arguments of `driver.run`, but its graph is in `request.out`."""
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
            Job(again, store, group, stop, REFRESH).run(lambda: _read(store, again, group))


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


def _read(store: Store, request: Request, group: Group) -> prepare.Input:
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
