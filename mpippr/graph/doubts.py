"""Warnings that a graph's shape gives about the way that it was read.

Directed graphs such as food webs have the same shapes. So these doubts never change the reading
and never refuse, and one flag ends them.
"""

import math
from typing import NamedTuple

from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.model import Graph
from mpippr.graph.shape import MOSTLY, Shape, count_sources, measure_one_way
from mpippr.read import columns
from mpippr.read.reading import Input
from mpippr.support.errors import warn

MIN_EDGES = 50  # a smaller graph is too small to tell
_MIN_LABELS = 12  # a column with fewer values may be ratings, which meet the lowest ids by chance

_UNDIRECTED = "If each edge goes both ways, pass --undirected."
_BIPARTITE = (
    "If sources and targets are different things, as users and items are, pass --bipartite."
)
_DIRECTED = "If the edges go one way, pass --directed."


class Clues(NamedTuple):
    """What the reader saw, apart from the edges."""

    called_undirected: bool  # by a comment
    named_apart: bool  # whether the ends are named as different things
    other_columns: dict[int, list[str]]  # some values of the columns that might be the targets


def clues_of(source: Input) -> Clues | None:
    """The clues in an input, or None if a flag or its format has settled its direction."""
    if source.options.directed or source.options.undirected or source.bipartite:
        return None
    if any(part.undirected or part.states_direction for part in source.parts):
        return None
    first = source.parts[0]
    names = [first.columns.get(role, "") for role in ("source", "target")]
    chose_targets = source.options.target_column is not None
    return Clues(
        called_undirected=first.called_undirected,
        named_apart=source.options.format != "edges" and columns.are_different_things(*names),
        other_columns={} if chose_targets else first.other_columns,
    )


def warn_of_shape(graph: Graph, clues: Clues, group: Group, threads: Threads | None = None) -> None:
    """Collective. Warn if the graph looks undirected, or two-mode, or its targets look wrong."""
    # In a dense table of two kinds of id, most edges have a reverse by chance.
    shape = measure_one_way(graph, group, 1 if _has_collisions(graph, clues) else MOSTLY, threads)
    if shape is None:
        return
    doubt = (
        _called_undirected(shape, clues)
        or _wrong_targets(graph, shape, clues, group)
        or _one_step(graph, shape, clues)
        or _few_mutual_links(graph, shape, clues)
    )
    if doubt and group.rank == 0:
        warn(f"{graph.summary['name']}: {doubt} {_DIRECTED}")


def _has_collisions(graph: Graph, clues: Clues) -> bool:
    """An id at both ends of an edge, under names of different things, tells even in a few rows."""
    return clues.named_apart and graph.summary["self_loops"] > 0


def _called_undirected(shape: Shape, clues: Clues) -> str | None:
    if not clues.called_undirected or shape.mutual >= MOSTLY:
        return None
    return f"a comment calls the graph undirected, but most edges have no reverse. {_UNDIRECTED}"


def _wrong_targets(graph: Graph, shape: Shape, clues: Clues, group: Group) -> str | None:
    """Collective. The targets are like ids of edges, and another column is like the sources."""
    if shape.sampled < MIN_EDGES or shape.sole < 0.8 or shape.onward > 0.45:
        return None
    for place, labels in clues.other_columns.items():
        if len(labels) >= _MIN_LABELS and 3 * count_sources(graph, labels, group) >= len(labels):
            return (
                f"the targets are nearly all different, and column {place + 1} holds labels of "
                f"the sources. If that is the target, pass --target-column {place + 1}. "
                + _UNDIRECTED
            )
    return None


def _one_step(graph: Graph, shape: Shape, clues: Clues) -> str | None:
    size, has_unused_columns = shape.sampled, bool(graph.summary["unused_columns"])
    if has_unused_columns:  # two columns of few values, taken for the ends, make only a few arcs
        size = graph.summary["edges_read"]
    if shape.onward > 0 or size < MIN_EDGES:
        return None
    finding = "no target is ever a source, so every walk ends after one step."
    if not shape.is_exact:
        finding = "hardly any target is ever a source, so walks end after one step."
    remedies = [_UNDIRECTED, _BIPARTITE]
    if any(has_unused_columns or len(some) >= _MIN_LABELS for some in clues.other_columns.values()):
        remedies.append("If other columns are the ends, give --source-column and --target-column.")
    return " ".join([finding, *remedies])


def _few_mutual_links(graph: Graph, shape: Shape, clues: Clues) -> str | None:
    """Most directed graphs have far more mutual links than chance gives."""
    if shape.sampled < MIN_EDGES and (shape.mutual >= MOSTLY or not _has_collisions(graph, clues)):
        return None
    limit, remedies = 1.3 * shape.chance + 0.002, _UNDIRECTED
    if clues.named_apart or _has_two_kinds_of_id(graph, shape):
        # Ids that collide do make mutual links by chance, so allow for two standard errors.
        limit += 2 * math.sqrt(2 * shape.chance / shape.sampled)
        remedies = f"{_BIPARTITE} {_UNDIRECTED}"
    if shape.mutual > limit:
        return None
    return (
        f"{shape.mutual:.1%} of the edges have a reverse, and chance alone gives "
        f"{shape.chance:.1%}. So each link may be listed only once. {remedies}"
    )


def _has_two_kinds_of_id(graph: Graph, shape: Shape) -> bool:
    """Whether the sources and the targets seem to be named or numbered each on their own."""
    if shape.ascending in (0, 1):
        return False  # as in an undirected graph that has the lower id first
    if shape.onward < 0.05:
        return True
    shorter, longer = sorted((shape.source_span, shape.target_span))
    is_numbered = not graph.labels.is_text
    return is_numbered and (shorter < 0.9 * longer or graph.summary["self_loops"] > 0)
