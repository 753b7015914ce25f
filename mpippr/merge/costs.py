"""What merging costs beside the walks. The unit is the time that one entry takes to merge."""

from mpippr.cluster.budget import Budget
from mpippr.graph.demand import Size
from mpippr.graph.model import Graph
from mpippr.merge.plan import ROW_ARCS, least_engine_bytes
from mpippr.merge.settings import default_width
from mpippr.scores.definition import Definition, Guarantee

_STEP = 3  # a walk's step misses the cache, while entries are read in runs
_PASSES = 3  # all merges together read about so many full rows for each arc, on real graphs
_CLEARLY = 3  # times as fast: these estimates may be off by nearly as much
_BOUND_AT_WIDTH_1 = 0.3  # over alpha. Real graphs stay below this, so few rows would need walks.


def walks_cost_more(steps: float, graph: Graph, width: int) -> bool:
    """Whether so many steps take longer than merging at a width."""
    live = graph.vertices - graph.summary["dead_ends"]
    entries = _PASSES * min(width, graph.vertices) * (graph.arcs + 2 * ROW_ARCS * live)
    return _STEP * steps > entries


def beats_walks(
    steps: float,
    graph: Graph,
    definition: Definition,
    guarantee: Guarantee,
    top_k: int | None,
    budget: Budget,
) -> bool:
    """Whether merging should keep the guarantee, fit, and be much faster than so many steps."""
    if top_k is None or (width := default_width(top_k)) < top_k:
        return False
    ranks = len(graph.ownership.bounds) - 1
    local, weights = graph.vertices // ranks, graph.arcs * graph.summary["weighted"] // ranks
    size = Size(graph.arcs // ranks, weights, local, graph.vertices)
    need = size.graph_bytes + least_engine_bytes(size, width)
    return (
        walks_cost_more(steps / _CLEARLY, graph, width)
        and _BOUND_AT_WIDTH_1 / (definition.alpha * width) <= guarantee.error
        and need <= budget.for_data
    )
