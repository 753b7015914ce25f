"""A model of what ranks send to each other, and its check against real runs.

The model knows three numbers of a graph, and the figures of one run on 2 ranks.
"""

import math
from typing import NamedTuple

import numpy as np
from probe import probed
from scipy.optimize import brentq

from mpippr.merge.plan import _STAGING_PER_PEER, COPY_BYTES
from mpippr.support.records import SCORE, VISIT, WALK
from mpippr.walk import plan


class Graph(NamedTuple):
    """Its k-th largest degree is the largest over a power of k, and its arcs lead anywhere."""

    vertices: int
    arcs: int
    largest_degree: int

    @staticmethod
    def of(info):
        return Graph(info["vertices"], info["arcs"], info["largest_degree"])

    def degrees(self):
        """Some degrees, and how many vertices have each."""
        edges = np.unique(np.geomspace(1, self.vertices + 1, 2000).round())
        places, counts = (edges[:-1] + edges[1:] - 1) / 2, np.diff(edges)
        power = brentq(lambda x: self.largest_degree * places**-x @ counts - self.arcs, 0, 9)
        return self.largest_degree * places**-power, counts

    def distinct(self, arcs):
        """How many vertices so many arcs lead to."""
        degrees, counts = self.degrees()
        return -np.expm1(-degrees * arcs / self.arcs) @ counts


class Traffic(NamedTuple):
    """Of one rank."""

    nbytes: float
    messages: float
    fetch_bytes: float = 0


def merge_model(run, graph, ranks):
    """A rank fetches each row that it merges, unless it owns it or still has a copy.

    It drops all copies when their room is full, and each one when its row has changed, once a
    round. Besides, some vectors travel, with an item for each ghost.
    """
    probe, foreign, arcs = run["probe"], 1 - 1 / ranks, graph.arcs / ranks
    batch = probe["batch_entries"] / 2
    staging = max(probe["staging_entries"] / 2, _STAGING_PER_PEER * ranks)
    ghosts, measured = foreign * graph.distinct(arcs), Graph.of(run)
    room = max(run["copy_limit"] / SCORE.itemsize, probe["copy_entries"] / 2)
    room /= run["parameters"]["width"]  # in rows of the last rounds, which hold most entries
    window = arcs  # so many arcs are merged from one dropping of the copies to the next
    if ghosts > room:
        window = brentq(lambda some: foreign * graph.distinct(some) - room, 0, arcs)
    entries = arcs * run["merged_entries"] / run["arcs"]
    fetch_bytes = SCORE.itemsize * entries * foreign * graph.distinct(window) / window
    ghost_bytes = (run["message_bytes"] - probe["fetch_bytes"]) / measured.distinct(run["arcs"] / 2)

    vectors = (run["messages"] - probe["fetch_messages"]) / 2
    batches = run["classes_merged"] + entries / batch
    turns = batches + fetch_bytes / (SCORE.itemsize * staging)
    messages = (ranks - 1) * (vectors + batches + turns)
    return Traffic(fetch_bytes + ghost_bytes * ghosts, messages, fetch_bytes)


def walk_model(run, walks, ranks, threads=1, table_bytes=0):
    """Each step lands on a random rank. A walk that goes on travels there, and its visit home.

    Each thread sends walks and visits to each other rank in a superstep.
    """
    alpha, foreign = run["parameters"]["alpha"], 1 - 1 / ranks
    steps = walks / ranks * run["steps"] / run["walks_started"]
    nbytes = steps * foreign * ((1 - alpha) * WALK.itemsize + VISIT.itemsize)
    for_tables = min(table_bytes / (threads * plan._TABLE_BYTES_PER_WALK), plan._LARGE_FLIGHT)
    flight = max(plan.FLIGHT, for_tables, plan._FLIGHT_PER_PEER * ranks)
    supersteps = walks / (ranks * threads * alpha * flight) + math.log(flight) / alpha
    return Traffic(nbytes, supersteps * threads * 2 * (ranks - 1))


def merging(bench, graph, ranks, copy_bytes=COPY_BYTES):
    info = probed(bench, graph, ranks, copy_bytes, estimator="merge")
    return info | {"copy_limit": copy_bytes}


def walking(bench, graph, ranks, sources):
    """Without copies of tables, since a very large graph has room for next to none."""
    return probed(bench, graph, ranks, sources=bench.spread(graph, sources).tolist(), copy_memory=0)


def traffic(bench):
    """Counts are valid with more ranks than cores. Times would not be."""
    counts = (2, 4) if bench.quick else (2, 4, 8, 16, 32)
    # With the least room for copies of rows, a small graph behaves like a very large one.
    for title, copy_bytes in (("room for all copies", COPY_BYTES), ("little room for copies", 0)):
        runs = [merging(bench, "small", ranks, copy_bytes) for ranks in counts]
        models = [merge_model(runs[0], Graph.of(runs[0]), ranks) for ranks in counts]
        _compare(bench, f"Merging on small, with {title}", "arcs", runs, models)
    runs = [walking(bench, "small", ranks, 6000) for ranks in counts]
    models = [walk_model(runs[0], runs[0]["walks_started"], ranks) for ranks in counts]
    _compare(bench, "Walks on small", "steps", runs, models)


def _compare(bench, title, unit, runs, models):
    rows = [
        {
            "ranks": run["ranks"],
            f"bytes / {unit}": run["message_bytes"] / run[unit],
            "model / measured bytes": model.nbytes * run["ranks"] / run["message_bytes"],
            "messages a rank": run["messages"] / run["ranks"],
            "model / measured messages": model.messages * run["ranks"] / run["messages"],
            "imbalance": run["imbalance"],
        }
        for run, model in zip(runs, models, strict=True)
    ]
    bench.table(title, rows)
