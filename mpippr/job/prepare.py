"""The stages before any walk: load the graph, settle the parameters, build the tables, plan."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mpippr.cluster.budget import Budget, return_free_memory
from mpippr.cluster.group import Group
from mpippr.cluster.memory import default_budget
from mpippr.graph.inputs import paths_of
from mpippr.graph.load import load_graph
from mpippr.graph.model import Graph
from mpippr.graph.selection import Selection, select
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.results.manifest import Manifest, Shard
from mpippr.walk.parameters import Parameters
from mpippr.walk.plan import Plan, make_plan
from mpippr.walk.supersteps import Terrain
from mpippr.walk.tables import build_tables


@dataclass
class Problem:
    """What is to be computed, and within how much memory."""

    graph: Graph
    parameters: Parameters
    sources: Selection
    targets: Selection
    budget: Budget
    manifest: Manifest  # with no rows yet

    def sources_left(self, done: list[Shard]) -> np.ndarray:
        """This rank's sources that have no row in these shards."""
        first = self.graph.first
        left = self.sources.between(first, first + self.graph.local_vertices)
        for shard in done:
            left[max(shard["first"] - first, 0) : max(shard["end"] - first, 0)] = False
        return (np.flatnonzero(left) + first).astype(np.uint32)


def load_problem(source: Any, request: Request, group: Group, report: Report) -> Problem:
    """Collective. Read the graph and the lists of labels, and say what was understood."""
    budget = Budget(request.memory) if request.memory else default_budget(group)
    graph = load_graph(source, request.reading, group, budget)
    budget = replace(budget, library_bytes=graph.library_bytes)
    report.graph(graph.summary)
    parameters = request.walking.settle(graph.vertices)
    sources = select("--sources", request.sources, graph, request.reading.encoding, group)
    targets = select("--targets", request.targets, graph, request.reading.encoding, group)
    report.guarantee(parameters, sources.size)
    identity = {
        "fingerprint": graph.fingerprint,
        "files": [os.path.realpath(path) for path in paths_of(source) or ()],
        "read_options": asdict(request.reading),
    }
    chosen = {"sources": sources.signature, "targets": targets.signature}
    manifest = Manifest(graph.summary | identity, asdict(parameters) | chosen, sources.size)
    return Problem(graph, parameters, sources, targets, budget, manifest)


def lay_terrain(problem: Problem, gamma: int | None, group: Group) -> tuple[Terrain, Plan]:
    """Collective. The tables, and a plan that fits the budget once the problem is let go."""
    graph, parameters = problem.graph, problem.parameters
    return_free_memory()
    terrain = Terrain(
        bounds=graph.bounds,
        tables=build_tables(graph, parameters, group, problem.budget),
        dead_ends=graph.offsets[1:] == graph.offsets[:-1],
        allowed=problem.targets.bitmap,
        neighbors=(graph.offsets, graph.targets) if parameters.exclude_neighbors else None,
    )
    plan = make_plan(parameters, graph.vertices, terrain.nbytes, gamma, group, problem.budget)
    return terrain, plan
