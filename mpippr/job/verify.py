"""A stored result against exact scores of a sample of its sources, on any number of ranks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpippr.accuracy.exact import TOLERANCE, Iteration, Solver, rounding_error
from mpippr.accuracy.ranking import Quality, mean_quality, quality
from mpippr.accuracy.references import neighbors_of
from mpippr.accuracy.verdict import Verdict
from mpippr.cluster.budget import Budget
from mpippr.cluster.cores import threads_for
from mpippr.cluster.group import Group
from mpippr.cluster.memory import default_budget
from mpippr.cluster.stopping import Stop
from mpippr.cluster.threads import Threads
from mpippr.graph.load import load_graph
from mpippr.graph.model import Graph
from mpippr.job.parameters import Parameters
from mpippr.job.prepare import guarded, stoppable
from mpippr.job.report import Report
from mpippr.job.request import Request
from mpippr.read.options import ReadOptions
from mpippr.read.spool import spooled
from mpippr.results.reader import Reader
from mpippr.support.display import counted
from mpippr.support.errors import InputError, ResultError
from mpippr.update.reloading import load_kept_graph

# A dense row is looked at in slices of so many vertices, which take a few megabytes.
_SLICE = 1 << 18


class _Row(NamedTuple):
    """One stored row against the exact one."""

    exact: np.ndarray  # of each stored score, and of each covered one that is missing
    estimated: np.ndarray
    error: float  # the largest of any score
    quality: Quality | None


@dataclass(frozen=True)
class Verification:
    """The task of comparing the result at `request.out`. Rankings leave out the source itself."""

    sample: int
    k: int
    seed: int
    partial: bool
    graph_is_given: bool  # by the user. If not, a kept graph serves.

    def __call__(self, source: Any, request: Request, group: Group, stop: Stop) -> Verdict | None:
        """Collective. Read the graph as the run did, and compare. Rank 0 gets the verdict."""
        report = Report(silent=group.rank > 0)
        with (
            guarded(group),
            stoppable(group, stop),
            report.showing_progress(),
            threads_for(request.threads, group) as threads,
        ):
            reader = Reader(request.out, self.partial)
            budget = Budget(request.memory) if request.memory else default_budget(group)
            if reader.manifest.kept and not self.graph_is_given:
                graph = load_kept_graph(reader, group, budget, threads=threads)
            else:
                graph = _graph_of(reader, source, budget, group, stop, threads)
            parameters = Parameters.stored(reader.manifest.parameters)
            sources = group.bcast(self._draw(reader) if group.rank == 0 else None)
            filters, k = parameters.filters, self.k
            if filters.top_k is not None:
                holds_source = not filters.exclude_self and reader.allows(sources).any()
                k = min(k, filters.top_k - 1 if holds_source else filters.top_k)
            solver = Solver(graph, parameters.definition, budget, group, threads)
            rows = list(_compare(reader, solver, parameters, sources, k))
        return _verdict(reader, parameters, sources, rows, k) if group.rank == 0 else None

    def _draw(self, reader: Reader) -> np.ndarray:
        if not len(reader.sources):
            raise ResultError(f"{reader.folder}: has no rows yet. Repeat the `mpippr run` command.")
        rng, count = np.random.default_rng(self.seed), min(self.sample, len(reader.sources))
        return np.sort(rng.choice(reader.sources, count, replace=False))


def _graph_of(
    reader: Reader, source: Any, budget: Budget, group: Group, stop: Stop, threads: Threads
) -> Graph:
    stored = reader.manifest.graph
    with spooled(source, reader.folder, group, stop) as readable:
        options = ReadOptions.from_stored(stored["read_options"])
        graph = load_graph(readable, options, group, budget, threads=threads)
    if graph.fingerprint != stored["fingerprint"]:
        remedy = f"Give {stored['name']}, unchanged."
        if reader.manifest.kept:
            remedy = "Give no GRAPH, since the result keeps its own."
        raise InputError(
            f"{graph.summary['name']}: is not the graph that {reader.folder} came from. {remedy}"
        )
    return graph


def _compare(
    reader: Reader, solver: Solver, parameters: Parameters, sources: np.ndarray, k: int
) -> Iterator[_Row]:
    """Collective. The rows on rank 0, which gets only the exact scores that matter."""
    group = solver.group
    for current in solver.iterations(sources):
        current.step_to(solver.last_step)
        totals = current.totals()
        for lane, source in enumerate(current.sources.tolist()):
            row = group.bcast(_stored_row(reader, source) if group.rank == 0 else None)
            slices = _filtered_scores(reader, solver, current, lane, totals[lane], parameters)
            ours = [_that_matter(*part, row, parameters.guarantee.delta, k) for part in slices]
            if parts := [part for theirs in group.gather(ours) for part in theirs]:
                listed, exact = map(np.concatenate, zip(*parts, strict=True))
                yield _compare_row(source, row, listed, exact, parameters, k)


def _filtered_scores(
    reader: Reader,
    solver: Solver,
    current: Iteration,
    lane: int,
    total: float,
    parameters: Parameters,
) -> Iterator[tuple[int, np.ndarray]]:
    """Collective. Each slice's first vertex and scores, with 0 for what the filters leave out."""
    ownership, source = solver.graph.ownership, int(current.sources[lane])
    left_out = np.array([source] if parameters.filters.exclude_self else [], np.int64)
    if parameters.filters.exclude_neighbors:
        left_out = np.append(left_out, neighbors_of(source, solver.graph, solver.group))
    for start in range(0, ownership.local_vertices, _SLICE):
        first, scores = ownership.first + start, current.scores(lane, total, start, start + _SLICE)
        scores *= reader.allows(np.arange(first, first + len(scores)))
        scores[_within(left_out, first, len(scores))] = 0
        yield first, scores


def _that_matter(
    first: int, scores: np.ndarray, row: np.ndarray, delta: float, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """The stored targets, and the others that are covered or could be in the top k, with scores."""
    stored, others = _within(row["target"], first, len(scores)), scores.copy()
    others[stored] = 0
    matters = others >= delta
    matters[stored] = True
    matters[np.argpartition(-others, k + 1)[: k + 1] if len(others) > k + 1 else ...] = True
    return first + np.flatnonzero(matters), scores[matters]


def _within(vertices: np.ndarray, first: int, count: int) -> np.ndarray:
    """The places of those of the vertices that are among the `count` from `first` on."""
    places = vertices.astype(np.int64) - first
    return places[(places >= 0) & (places < count)]


def _stored_row(reader: Reader, source: int) -> np.ndarray:
    found = reader.row(source)
    assert found is not None
    return np.array(found[0])


def _compare_row(
    source: int,
    row: np.ndarray,
    listed: np.ndarray,
    truth: np.ndarray,
    parameters: Parameters,
    k: int,
) -> _Row:
    """`truth` has the exact scores of the `listed` vertices, which ascend."""
    guarantee, filters = parameters.guarantee, parameters.filters
    places, scores = listed.searchsorted(row["target"]), row["score"]
    # A covered pair may be missing because of a cut. Then its estimate was at most the cut.
    cut = scores[-1] if len(scores) == filters.top_k else filters.min_score
    unstored = np.delete(truth, places)
    missing = unstored[(unstored >= guarantee.delta) & ((1 - guarantee.epsilon) * unstored > cut)]
    error = abs(truth[places] - scores).max(initial=max(unstored.max(initial=0) - cut, 0))
    gains = np.where((listed != source) & (truth >= max(filters.min_score, TOLERANCE)), truth, 0)
    return _Row(
        exact=np.append(truth[places], missing),
        estimated=np.append(scores, np.full(len(missing), cut)),
        error=float(error),
        quality=quality(places[row["target"] != source], gains, k),
    )


def _verdict(
    reader: Reader, parameters: Parameters, sources: np.ndarray, rows: list[_Row], k: int
) -> Verdict:
    method = counted(parameters.walking.walks, "walk") + " from each"
    bounds = np.full(len(sources), np.inf)
    if parameters.merging:
        method = f"merged at width {parameters.merging.width:,}"
        bounds = reader.array("bounds")[sources]
    merged = np.isfinite(bounds)
    return Verdict(
        guarantee=parameters.guarantee,
        method=method,
        sources=len(sources),
        exact=np.concatenate([row.exact for row in rows]),
        estimated=np.concatenate([row.estimated for row in rows]),
        k=k,
        quality=mean_quality([row.quality for row in rows]),
        row_errors=np.array([row.error for row in rows])[merged],
        row_bounds=bounds[merged],
        solver_error=rounding_error(parameters.definition.alpha),
    )
