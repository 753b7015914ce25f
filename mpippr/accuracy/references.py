"""The exact best targets of a few sources, which is all that judging their rankings needs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpippr.accuracy.exact import Iteration, Solver
from mpippr.accuracy.ranking import Quality, quality
from mpippr.cluster.group import Group
from mpippr.graph.model import Graph
from mpippr.scores.filters import RowFilter

DEPTH = 32  # the top k that is judged, if rows may be so long
KEPT = 1024  # targets of each reference
# The first look comes when this share of the walks has not stopped. An earlier one seldom agrees
# with the second, and so costs a third.
_WALKS_LEFT = 1 / 3
# Before so many steps, a ranking can stand still only because the mass has not yet spread.
_FEWEST_STEPS = 3
# Walks on a social graph have mixed after so many steps, however small alpha is.
_MOST_FIRST_STEPS = 8
# With fewer arcs than this, many steps cost next to nothing.
_SMALL_GRAPH = 1 << 13
# Whatever alpha is, the scores of most graphs have settled after so many steps.
_MOST_CAREFUL_STEPS = 256
# Pushing so many arcs takes less time than one more look at the rankings.
_TRIVIAL_WORK = 1 << 17
# Mass that has reached less than this share of the vertices, as on a road network, is far from
# mixed. But a step of 16 such sources costs a quarter of a full one at most, so they get more.
_LOCAL_SHARE = 1 / 64
# Their tolerance is so much lower, which takes one or two more looks.
_LOCAL_STRICTNESS = 1 / 25
# Most large graphs need two looks, and some a third. Progress is shown by this guess.
_SHARE_AT_SECOND_LOOK = 0.8
_MARGIN = 1.1  # a score less than so many times --min-score may rightly be missing


class Reference(NamedTuple):
    """What one source's row should hold, without the source itself."""

    source: int
    best: np.ndarray  # targets and scores, the best first. The scores may have any common factor.
    ceiling: float  # no other target has a higher score
    k: int  # the most targets that the row is judged by
    needed: int  # so many of them it must hold

    def judge(self, targets: np.ndarray) -> Quality | None:
        """The quality of a row's targets, the best first. None if there is nothing to find.

        A target that is not among the best gets the ceiling. That is next to nothing unless a great
        many targets are tied, and then it is right.
        """
        targets = targets[targets != self.source][: self.k]
        is_whole = len(targets) >= max(self.needed, 1)
        if is_whole and np.array_equal(targets, self.best["target"][: len(targets)]):
            return Quality(1.0, 1.0, 1.0)  # which spares a tiny graph most of its check
        matches = targets[:, None] == self.best["target"]
        others = len(self.best) + np.arange(len(targets))
        places = np.where(
            matches.any(axis=1), matches.argmax(axis=1) if len(self.best) else 0, others
        )
        exact = np.append(self.best["score"], np.full(len(targets), self.ceiling))
        return quality(places, exact, max(len(targets), self.needed))


def solve_references(
    solver: Solver, rows: RowFilter, sources: np.ndarray, depth: int, tolerance: float
) -> list[Reference]:
    """Collective. The references on rank 0, under the filters of the rows.

    A source's iteration ends once half as many steps again cost its ranking at most `tolerance` of
    its NDCG. So a reference does not depend on which sources are solved with it.
    """
    graph, references = solver.graph, []
    looks = list(_steps_to_look_at(solver, rows.min_score))
    fewest_steps = looks[:2][-1]

    def share_after(steps: float) -> float:
        if steps <= fewest_steps:
            return _SHARE_AT_SECOND_LOOK * steps / fewest_steps
        return 1 - (1 - _SHARE_AT_SECOND_LOOK) * fewest_steps / steps

    for current in solver.iterations(sources):
        left_out = _left_out(current.sources, graph, rows, solver.group)
        lanes = [
            _Lane(int(source), rows, depth, tolerance, graph.vertices) for source in current.sources
        ]
        for look, steps in enumerate(looks):
            current.step_to(steps, share_after)
            is_last = steps == solver.last_step
            least = _least_estimates(current, solver, rows.min_score)
            found = current.best(
                left_out, rows.allowed, max(KEPT, depth) if look or is_last else depth
            )
            for lane, (best, reached), least_needed in zip(lanes, found, least, strict=False):
                lane.look_at(best, reached, least_needed, is_last)
            if not solver.group.any(found and not all(lane.reference for lane in lanes)):
                break
        references += [lane.reference for lane in lanes if lane.reference]
    return references


class _Lane:
    """Follows one source's ranking until it stands still."""

    def __init__(
        self, source: int, rows: RowFilter, depth: int, tolerance: float, vertices: int
    ) -> None:
        self._source, self._tolerance, self._vertices = source, tolerance, vertices
        self._k = min(depth, rows.most_other_targets(source))
        self._ranking: np.ndarray | None = None
        self._reached = 0
        self.reference: Reference | None = None

    def look_at(self, best: np.ndarray, reached: int, least_needed: float, is_last: bool) -> None:
        if self.reference:
            return
        ceiling = float(best["score"][-1]) if len(best) >= KEPT else 0.0
        needed = min(self._k, int(np.count_nonzero(best["score"] >= least_needed)))
        now = Reference(self._source, best, ceiling, self._k, needed)
        if is_last or self._stands_still(now, reached):
            self.reference = now
        self._ranking, self._reached = best["target"][: self._k], reached

    def _stands_still(self, now: Reference, reached: int) -> bool:
        if self._ranking is None or (len(now.best) < self._k and reached > self._reached):
            return False
        judged = now.judge(self._ranking)
        is_local = reached < _LOCAL_SHARE * self._vertices
        tolerance = self._tolerance * (_LOCAL_STRICTNESS if is_local else 1)
        return judged is None or 1 - judged.ndcg <= tolerance


def _steps_to_look_at(solver: Solver, min_score: float) -> Iterator[int]:
    """Each is half as many again as the one before, and at least two more."""
    arcs, last_step = solver.graph.arcs, solver.last_step
    steps = math.ceil(math.log(_WALKS_LEFT) / math.log1p(-solver.definition.alpha))
    steps = min(max(steps, _FEWEST_STEPS), _MOST_FIRST_STEPS)
    if arcs * last_step < _TRIVIAL_WORK:
        steps = last_step
    elif arcs < _SMALL_GRAPH or min_score:
        # The scores themselves settle by the second look, and not just their order.
        steps = max(steps, min(last_step // 3, _MOST_CAREFUL_STEPS))
    while steps < last_step:
        yield steps
        steps += max(steps // 2, 2)
    yield last_step


def _least_estimates(current: Iteration, solver: Solver, min_score: float) -> list[float]:
    """Collective. For each source, the estimate from which a score is surely stored."""
    if not min_score:
        return [0.0] * len(current.sources)
    definition = solver.definition
    least = _MARGIN * min_score * (1 - definition.alpha + definition.step_zero)
    return (least * current.totals()).tolist()


def _left_out(sources: np.ndarray, graph: Graph, rows: RowFilter, group: Group) -> list[np.ndarray]:
    """Collective. Each source, and its neighbours if the rows leave those out."""
    if rows.offsets is None:
        return [np.array([source]) for source in sources]
    return [np.append(neighbors_of(int(source), graph, group), source) for source in sources]


def neighbors_of(source: int, graph: Graph, group: Group) -> np.ndarray:
    """Collective. The targets of a vertex's arcs, from the rank that owns it."""
    owner = int(graph.ownership.bounds.searchsorted(source, "right")) - 1
    ours = None
    if owner == group.rank:
        start, end = graph.offsets[source - graph.ownership.first :][:2]
        ours = graph.targets[start:end]
    return group.bcast(ours, owner)
