"""How a run of walks could be much faster."""

from collections.abc import Iterator

from mpippr.job.prepare import Loaded
from mpippr.merge.costs import beats_walks

_LONG_RUN_STEPS = 5e7  # about a second


def hints_for(loaded: Loaded) -> Iterator[str]:
    """Lines for the user, about a run of walks."""
    parameters, graph = loaded.parameters, loaded.graph
    definition, top_k = parameters.definition, parameters.filters.top_k
    live = 1 - graph.summary["dead_ends"] / graph.vertices  # a dead end needs no walks
    steps = live * loaded.sources.size * parameters.walking.walks / definition.alpha
    if steps < _LONG_RUN_STEPS:
        return
    if beats_walks(steps, graph, definition, parameters.guarantee, top_k, loaded.budget):
        yield "--estimator merge should be several times faster here, with the same guarantee"
