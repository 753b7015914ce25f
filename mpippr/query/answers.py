"""Answering a query from the stored rows where they suffice, and by steps where they do not."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpippr._ext.push import TargetFilter, TodaysGraph, choose, copy_rows
from mpippr.query import stored
from mpippr.query.options import QueryOptions
from mpippr.query.push import effort_for
from mpippr.query.snapshot import Snapshot
from mpippr.query.stored import NoRow, Ranking
from mpippr.support.errors import warn

_NOTHING = Ranking(np.empty(0, np.uint32), np.empty(0))
_WHOLE = np.ones(1)


class Query:
    """Some options, put to one result. The filters of its run hold as well."""

    def __init__(self, snapshot: Snapshot, options: QueryOptions) -> None:
        self._snapshot, self._options = snapshot, options
        self._beyond_rows = options.allowed is not None and _has_more(
            options.allowed, snapshot.run_targets
        )
        self._has_list = options.allowed is not None or options.excluded is not None
        self._is_filtered = self._has_list or options.exclude_self or options.exclude_neighbors
        #: How many scores make a full answer.
        self._wanted = options.k or 0
        if options.allowed is not None:
            self._wanted = min(self._wanted, options.allowed_count)
        snapshot.warn_if_too_changed()

    @property
    def always_steps(self) -> bool:
        """Whether no stored row can be the answer as it stands."""
        has_tolerance = self._options.tolerance is not None
        return self._snapshot.is_changed or has_tolerance or self._beyond_rows

    def of_source(self, source: int) -> Ranking:
        """The best targets of one source."""
        seeds = np.array([source])
        if self.always_steps:
            return self._step(seeds, _WHOLE)
        try:
            row = stored.of_source(self._snapshot.reader, source)
        except NoRow:
            if not self._snapshot.has_graph:
                raise
            return self._step(seeds, _WHOLE)
        ranking = row.best(self._options.k, self._filter(seeds))
        return self._filled_up(ranking, len(row.targets), seeds, _WHOLE)

    def of_seeds(self, seeds: np.ndarray, weights: np.ndarray) -> Ranking:
        """The best targets of a set of seeds, which ascend."""
        snapshot = self._snapshot
        # Each row then lacks its own neighbours, which the sum of the rows must have in full.
        rows_are_partial = snapshot.parameters["exclude_neighbors"] and len(seeds) > 1
        if self.always_steps or (rows_are_partial and snapshot.has_graph):
            return self._step(seeds, weights)
        try:
            ranking, unfiltered = stored.of_seeds(
                snapshot.reader, seeds, weights, self._options.k, self._filter(seeds)
            )
        except NoRow:
            if not snapshot.has_graph:
                raise
            return self._step(seeds, weights)
        return self._filled_up(ranking, unfiltered, seeds, weights)

    def of_each(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Targets and scores, with a row for each source and -1 and 0 where it has too few.

        A source of -1 has none.
        """
        shape = len(sources), self._options.k or 0
        targets, scores = np.full(shape, -1, np.int64), np.zeros(shape, np.float32)
        (due,) = (sources >= 0).nonzero()
        if not self.always_steps and len(due):
            due = self._copy_rows(sources, due, targets, scores)
        if self.always_steps or len(due):
            push = self._snapshot.borrow_push(self._purpose())
            if self._wanted:
                push.answer_each(sources, due, self._choice(), self._effort(), targets, scores)
            self._snapshot.give_back(push)
        return targets, scores

    def _copy_rows(
        self, sources: np.ndarray, places: np.ndarray, targets: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        """Answer the sources at some places from their rows. Returns the places that need steps."""
        reader, choice, graph = self._snapshot.reader, self._choice(), self._neighbours(seeds=1)
        places = places[sources[places].argsort()]
        lengths = np.full(len(sources), -1, np.int64)
        for run, rows, entries, found in reader.locate(sources[places]):
            copy_rows(rows, entries, found, places[run], choice, graph, targets, scores, lengths)
        lengths = lengths[places]
        is_short = self._is_short(np.count_nonzero(targets >= 0, axis=1)[places], lengths)
        if self._snapshot.has_graph:
            return places[is_short | (lengths < 0)]
        if lengths.min() < 0:
            raise stored.no_row(reader, sources[places[lengths.argmin()]])
        self._warn_if_cut(lengths[is_short].max(initial=0))
        return places[:0]

    def _filled_up(
        self, ranking: Ranking, unfiltered: int, seeds: np.ndarray, weights: np.ndarray
    ) -> Ranking:
        """A stored answer or, if the filters left too little of it and steps find more, theirs."""
        found = len(ranking.targets)
        if not self._is_filtered or found >= self._wanted or not self._is_short(found, unfiltered):
            return ranking
        if not self._snapshot.has_graph:
            self._warn_if_cut(unfiltered)
            return ranking
        stepped = self._step(seeds, weights)
        return stepped if len(stepped.targets) > found else ranking

    def _is_short(self, found: int | np.ndarray, unfiltered: int | np.ndarray) -> np.ndarray:
        """Whether the query's own filters have left too few scores."""
        has_lost = np.logical_or(found < unfiltered, self._options.allowed is not None)
        return np.logical_and(found < self._wanted, has_lost)

    def _warn_if_cut(self, length: int) -> None:
        top_k = self._snapshot.parameters["top_k"]
        if (
            self._has_list
            and top_k is not None
            and top_k <= length < self._snapshot.reader.vertices
        ):
            warn(
                f"the filters leave fewer than {self._wanted} of the {top_k} scores that the run "
                "kept for a source. For more, run with --keep-graph, or raise its --top-k."
            )

    def _step(self, seeds: np.ndarray, weights: np.ndarray) -> Ranking:
        snapshot = self._snapshot
        k = len(snapshot.vertices) if self._options.k is None else self._wanted
        push, ranking = snapshot.borrow_push(self._purpose()), _NOTHING
        if k:
            shares = weights if weights is _WHOLE else weights / weights.sum()
            ranking = Ranking(*push.answer(seeds, shares, self._choice(), k, self._effort()))
        snapshot.give_back(push)
        return ranking

    def _purpose(self) -> str:
        """What the graph is needed for, in case it was not kept."""
        return "a target outside the run's --targets" if self._beyond_rows else "--tolerance"

    def _effort(self) -> tuple[float, ...]:
        return tuple(effort_for(self._snapshot, self._options.tolerance, self._beyond_rows))

    def _choice(self) -> TargetFilter:
        """All filters, those of the query and those of the run."""
        options, run = self._options, self._snapshot.parameters
        allowed, count = options.allowed, options.allowed_count
        if allowed is None:
            allowed, count = self._snapshot.run_targets, self._snapshot.run_target_count
        return TargetFilter(
            allowed,
            count,
            options.excluded,
            options.exclude_self or run["exclude_self"],
            options.exclude_neighbors or run["exclude_neighbors"],
            run["min_score"],
        )

    def _neighbours(self, seeds: int) -> TodaysGraph | None:
        """The graph, if the neighbours of so many seeds must be taken out of their stored rows."""
        are_out = self._snapshot.parameters["exclude_neighbors"] and seeds == 1
        if are_out or not self._options.exclude_neighbors:
            return None
        return self._snapshot.tables("--exclude-neighbors in a query")

    def _filter(self, seeds: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function that says which stored targets pass the query's filters, if it has any."""
        graph = self._neighbours(len(seeds))
        if not self._has_list and graph is None:
            return partial(_are_not, seeds) if self._options.exclude_self else None

        def keep(targets: np.ndarray) -> np.ndarray:
            is_kept, order = np.empty(len(targets), bool), targets.argsort()
            ascending = targets[order].astype(np.int64)
            is_kept[order] = choose(ascending, seeds, self._choice(), graph)
            return is_kept & _are_not(seeds, targets) if self._options.exclude_self else is_kept

        return keep


def _are_not(seeds: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether each target is none of the seeds, which ascend."""
    if len(seeds) == 1:
        return targets != seeds.item()
    return seeds.take(seeds.searchsorted(targets), mode="clip") != targets


def _has_more(bitmap: np.ndarray, other: np.ndarray | None) -> bool:
    """Whether a bitmap has a vertex that the other lacks. None has all."""
    return other is not None and bitmap is not other and bool((bitmap & ~other).any())
