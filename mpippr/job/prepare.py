"""The stages before an engine works: load the graph, and settle the parameters.

They have nothing to save, so a failure or a signal simply ends them on all ranks.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mpippr.cluster.budget import Budget
from mpippr.cluster.cores import threads_for
from mpippr.cluster.group import Group
from mpippr.cluster.memory import default_budget
from mpippr.cluster.stopping import TIME_LIMIT, Stop
from mpippr.cluster.threads import Threads
from mpippr.graph.demand import Demand
from mpippr.graph.load import load_graph
from mpippr.graph.model import Graph
from mpippr.graph.selection import SIDES, Selection, select
from mpippr.job.parameters import Parameters
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.merge.plan import demand_of
from mpippr.read.inputs import describe_input, paths_of
from mpippr.read.limits import limited
from mpippr.read.objects import from_object
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Mode
from mpippr.read.spool import spooled
from mpippr.results.manifest import Manifest
from mpippr.support.errors import ResourceError, Stopped
from mpippr.walk.plan import engine_bytes

# A reader ends a round every tenth of a second, so one that takes this long is giving no edges.
_STALLED_SECONDS = 1.0


@dataclass
class Loaded:
    """What is to be computed, and within how much memory."""

    graph: Graph
    parameters: Parameters
    sources: Selection
    targets: Selection
    budget: Budget
    threads: Threads
    manifest: Manifest  # with no rows yet


class Input(NamedTuple):
    """A graph that has been read, and what a manifest says of it."""

    graph: Graph
    budget: Budget
    threads: Threads
    description: dict[str, Any]


def limits_of(request: Request, group: Group) -> tuple[Budget, Demand, Threads]:
    """Collective. The memory that there is, what the engine will want of it, and the threads."""
    budget = Budget(request.memory) if request.memory else default_budget(group)
    merging = request.scoring.settle(1).merging
    if merging:
        demand = demand_of(merging.width)
    else:
        demand = Demand(engine_bytes=engine_bytes, copy_bytes=request.tuning.copy_memory)
    return budget, demand, threads_for(request.threads, group)


def read(source: Any, request: Request, group: Group, stop: Stop) -> Input:
    """Collective. Read the graph that the user gave."""
    budget, demand, threads = limits_of(request, group)
    paths, options = paths_of(source), request.reading
    with spooled(source, request.out, group, stop) as readable:
        if options.bipartite and paths is None and readable is not None:
            with limited(group.watch, budget, group.size):
                readable = from_object(readable, options)  # once, for both looks at it
        graph = load_graph(readable, options, group, budget, demand, threads)
        sides = {"text_sides": text_sides(readable, options, group)} if options.bipartite else {}
    identity = {
        "fingerprint": graph.fingerprint,
        "files": [os.path.realpath(path) for path in paths or () if os.path.exists(path)],
        "read_options": options.as_stored(),
    }
    return Input(graph, budget, threads, graph.summary | identity | sides)


def settle(given: Input, request: Request, group: Group, report: Report) -> Loaded:
    """Collective. Fix the parameters, the sources and the targets for a graph."""
    graph = given.graph
    report.graph(given.description)
    budget = replace(given.budget, library_bytes=graph.library_bytes)
    parameters = request.scoring.settle(graph.vertices)
    sources = select("--sources", request.sources, graph, request.reading.encoding, group)
    targets = select("--targets", request.targets, graph, request.reading.encoding, group)
    chosen = {"sources": sources.signature, "targets": targets.signature}
    manifest = Manifest(given.description, parameters.values() | chosen, sources.size)
    return Loaded(graph, parameters, sources, targets, budget, given.threads, manifest)


def going_on_from(loaded: Loaded, earlier: Manifest) -> Loaded:
    """The same job, with the parameters that an earlier one chose for itself."""
    parameters = loaded.parameters.going_on_from(earlier.parameters)
    values = loaded.manifest.parameters | parameters.values()
    return replace(
        loaded, parameters=parameters, manifest=replace(loaded.manifest, parameters=values)
    )


def text_sides(graph: Any, options: ReadOptions, group: Group) -> list[str]:
    """Collective. The sides whose column has a type of text. In a text file, none has a type."""
    paths = paths_of(graph)
    if paths is not None and not all(path.lower().endswith(".parquet") for path in paths):
        return []
    is_text = [False, False]
    with limited(group.watch):
        source = describe_input(graph, options, group)
        for index, share in source.shares[:1]:
            part = source.parts[index]
            if edges := next(iter(part.read(share, Mode(part.kind))), None):
                is_text = [edges.source.is_text, edges.target.is_text]
    return [side for side, found in zip(SIDES, group.maxima(*is_text), strict=True) if found]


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
    """Within the block, which has nothing to save, a signal ends the next collective.

    The time limit does not, or a job whose loading takes longer would never get anywhere. It only
    ends a reader that keeps asking whether to stop, but gives no edges.
    """
    roll_calls, since = -1, 0.0

    def watch() -> None:
        nonlocal roll_calls, since
        reason = stop.reason
        if reason and reason != TIME_LIMIT:
            raise Stopped(
                f"stopped by {reason} before the computing began. Run this again to go on."
            )
        if roll_calls != group.roll_calls:
            roll_calls, since = group.roll_calls, time.monotonic()
        elif reason and time.monotonic() - since > _STALLED_SECONDS:
            raise Stopped(
                f"stopped by {reason} before the computing began, with nothing saved. "
                "The input is slow to read, so allow more time."
            )

    group.watch = watch
    try:
        yield
    finally:
        group.watch = None
