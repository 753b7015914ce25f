"""The check that every run makes of its own rankings, and the samples that --ndcg chooses by."""

from pathlib import Path

import numpy as np

from mpippr.accuracy import goal as goals
from mpippr.accuracy.exact import Solver
from mpippr.accuracy.references import DEPTH, solve_references
from mpippr.accuracy.sample import Checked, RowSample, draw_sources
from mpippr.cluster.group import Group
from mpippr.job.parameters import Parameters
from mpippr.job.report import describe_check
from mpippr.merge.settings import MAX_WIDTH, default_width
from mpippr.results.arrays import Stored, map_items
from mpippr.results.manifest import Shard, parts_of
from mpippr.scores.engine import Problem
from mpippr.support.errors import ResourceError, warn

# Rankings below this are poor whatever effort the user chose.
_POOR_NDCG = 0.95
# Merging at its default width, or a greater one, is expected to reach this.
_POOR_MERGED_NDCG = 0.99
# On a dense graph a few rows have most of the loss, so the check's few sources can show three times
# the mean. This leaves room for that.
_ADVISED_NDCG = 0.998
# What a reference's last move may cost in NDCG. tests/bench/check.py shows how true that makes it.
_TOLERANCE = 5e-4
# Rows from n walks lose 2 / n or more, so with few walks a rougher reference is as telling.
_TOLERANCE_FOR_A_WALK, _ROUGHEST = 0.5, 2e-3
_TINY_GRAPH = 2 * DEPTH  # vertices. The top k is most of such a graph, and says little.
# The advice for poor rankings: factors that each cut the loss about tenfold, and the default width.
_MORE_WIDTH, _MORE_WALKS = 4, 10
_LEAST_WIDTH = 128


def solve_samples(
    problem: Problem, parameters: Parameters, count: int, choosing: bool, group: Group
) -> tuple[RowSample | None, goals.Goal | None]:
    """Collective. The sample of `count` sources that reports and, if `choosing`, the goal.

    This comes before the engine is built, while its memory is free.
    """
    seed, ndcg = parameters.walking.seed, parameters.ndcg if choosing else None
    sources = draw_sources(problem, count, seed, from_end=False, group=group)
    if not len(sources) and not ndcg:
        return None, None
    try:
        solver = Solver(problem.graph, problem.definition, problem.budget, group, problem.threads)
    except ResourceError as error:
        if ndcg:
            raise
        if group.rank == 0:
            warn(f"the rankings are not checked: {error}")
        return None, None

    def sample_of(sources: np.ndarray, tolerance: float) -> RowSample:
        depth = min(DEPTH, problem.targets, problem.graph.vertices - 1)
        references = solve_references(solver, problem.rows, sources, depth, tolerance)
        return RowSample(sources, references, group)

    reporting = sample_of(sources, _tolerance_for(parameters)) if len(sources) else None
    if not ndcg:
        return reporting, None
    others = draw_sources(problem, goals.sample_size(ndcg), seed, from_end=True, group=group)
    return reporting, goals.Goal(ndcg, sample_of(others, goals.reference_tolerance(ndcg)))


def _tolerance_for(parameters: Parameters) -> float:
    if parameters.merging or parameters.ndcg:
        return _TOLERANCE
    return min(max(_TOLERANCE, _TOLERANCE_FOR_A_WALK / parameters.walking.walks), _ROUGHEST)


def take_stored_rows(sample: RowSample, folder: Path, shards: list[Shard]) -> None:
    """Give the sample those of its rows that earlier jobs made. Their shards have been checked."""
    for shard in shards:
        low, high = sample.sources.searchsorted([shard["first"], shard["end"]])
        if low < high:
            sample.take(*(_mapped(folder, *part) for part in parts_of(shard)))


def _mapped(folder: Path, stored: Stored, dtype: np.dtype) -> np.ndarray:
    with (folder / stored["file"]).open("rb") as file:
        return map_items(file.fileno(), stored, dtype)


def caution_for(
    checked: Checked, parameters: Parameters, vertices: int, targets: int
) -> str | None:
    """A warning with what will help, if the rankings are poor."""
    merging = parameters.merging
    is_wide = merging is not None and merging.width >= default_width(parameters.filters.top_k)
    expected = _POOR_MERGED_NDCG if is_wide and not parameters.ndcg else _POOR_NDCG
    if checked.ndcg >= expected or vertices < _TINY_GRAPH:
        return None
    if parameters.ndcg:
        remedy = "Ask for a higher --ndcg, or use the other engine."
    elif not merging:
        walks = _MORE_WALKS * parameters.walking.walks
        remedy = f"Raise the effort with --walks {walks}, or use --estimator merge."
    elif is_wide and merging.width < targets:
        # On a dense graph even four times the width may not do, so trials must find it.
        remedy = f"Let --ndcg {_ADVISED_NDCG} choose the width."
    elif merging.width < targets:
        width = min(max(_MORE_WIDTH * merging.width, _LEAST_WIDTH), MAX_WIDTH)
        remedy = f"Raise the effort with --width {width}, or let --ndcg 0.99 choose it."
    else:
        remedy = "Lower --delta, so that the rows settle further and any walks are more."
    return f"the rankings are poor. Checked {describe_check(checked._asdict())}. {remedy}"
