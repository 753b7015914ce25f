"""A few facts about the shape of a whole graph, from a sample of its arcs.

The sample is drawn by place in the sorted list of all arcs, and ranks add up only integers. So the
facts are the same on any number of ranks, and their memory does not grow with the graph.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpippr._ext import shape as kernels
from mpippr._ext.labels import hash_integers
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.model import Graph

SAMPLE_ARCS = 8192
#: If this share of the arcs has a reverse, the graph is not a list of links that are given once.
MOSTLY = 0.5
_PIECE = 1 << 19  # arcs. Fewer do not repay the table that a thread makes for them.


class Shape(NamedTuple):
    """The shares are those of the sampled arcs (u, v). Self-loops count nowhere."""

    sampled: int
    is_exact: bool  # whether the sample is all arcs
    mutual: float  # the share for which (v, u) is an arc too
    chance: float  # what that share would be if the arcs were dealt out at random
    onward: float  # the share for which v is the source of an arc
    sole: float  # the share for which no other arc leads to v
    ascending: float  # the share for which u comes before v in the order of the labels
    source_span: int  # the number of vertices from the lowest source to the highest
    target_span: int


def measure_one_way(
    graph: Graph, group: Group, limit: float = MOSTLY, threads: Threads | None = None
) -> Shape | None:
    """Collective. The shape of a graph, or None if a share `limit` of its arcs have a reverse."""
    sources, targets = _sample_arcs(graph, group)
    if not len(sources):
        return None
    mutual = float(_are_arcs(graph, targets, sources, group).mean())
    if mutual >= limit:
        return None
    vertices, places = np.unique([sources, targets], return_inverse=True)
    at_source, at_target = places.reshape(2, -1)
    loops = _are_arcs(graph, vertices, vertices, group)
    out_degrees = _out_degrees(graph, vertices, group) - loops
    in_degrees = _in_degrees(graph, vertices, group, threads or Threads()) - loops
    arcs = graph.arcs - graph.summary["self_loops"]
    expected_reverses = out_degrees[at_target] / arcs * in_degrees[at_source]
    return Shape(
        sampled=len(sources),
        is_exact=len(sources) == arcs,
        mutual=mutual,
        chance=float(np.minimum(expected_reverses, 1).mean()),
        onward=float(np.mean(out_degrees[at_target] > 0)),
        sole=float(np.mean(in_degrees[at_target] == 1)),
        ascending=float(np.mean(sources < targets)),
        source_span=int(np.ptp(sources)) + 1,
        target_span=int(np.ptp(targets)) + 1,
    )


def count_sources(graph: Graph, labels: Sequence[str], group: Group) -> int:
    """Collective. How many of these labels are those of vertices that have an out-arc."""
    vertices = graph.find(labels, group)
    return int(np.count_nonzero(_out_degrees(graph, vertices, group)))


def _sample_arcs(graph: Graph, group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Collective. One arc from each of many equal stretches of all arcs, less the self-loops."""
    count = min(SAMPLE_ARCS, graph.arcs)
    bounds = np.arange(count + 1) * graph.arcs // max(count, 1)
    draws = hash_integers(np.arange(count)) % np.diff(bounds).astype(np.uint64)
    arcs_before = sum(group.allgather(len(graph.targets))[: group.rank])
    places = bounds[:-1] + draws.astype(np.int64) - arcs_before
    is_local = (places >= 0) & (places < len(graph.targets))
    rows = graph.offsets.searchsorted(places[is_local], "right") - 1
    ends = np.zeros((2, count), np.int64)
    ends[:, is_local] = graph.ownership.first + rows, graph.targets[places[is_local]]
    sources, targets = group.sum(ends)
    return sources[sources != targets], targets[sources != targets]


def _are_arcs(graph: Graph, sources: np.ndarray, targets: np.ndarray, group: Group) -> np.ndarray:
    """Collective. 1 for each pair that is an arc, and 0 for the others."""
    is_local, rows = _local_rows(graph, sources)
    found = np.zeros(len(sources), np.int64)
    found[is_local] = kernels.has_arcs(graph.offsets, graph.targets, rows, targets[is_local])
    return group.sum(found)


def _out_degrees(graph: Graph, vertices: np.ndarray, group: Group) -> np.ndarray:
    """Collective. The number of arcs from each vertex. It is 0 for a vertex of -1."""
    is_local, rows = _local_rows(graph, vertices)
    degrees = np.zeros(len(vertices), np.int64)
    degrees[is_local] = graph.offsets[rows + 1] - graph.offsets[rows]
    return group.sum(degrees)


def _in_degrees(graph: Graph, vertices: np.ndarray, group: Group, threads: Threads) -> np.ndarray:
    """Collective. The number of arcs to each of some distinct vertices."""
    pieces = np.array_split(graph.targets, min(threads.count, len(graph.targets) // _PIECE + 1))
    return group.sum(sum(threads.map(lambda some: kernels.count_arcs_into(some, vertices), pieces)))


def _local_rows(graph: Graph, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the vertices this rank owns, and their rows."""
    is_local = (vertices >= graph.ownership.first) & (vertices < graph.ownership.end)
    return is_local, vertices[is_local] - graph.ownership.first
