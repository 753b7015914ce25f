"""Answering a query from the stored rows where they suffice, and by forward push where not."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpippr._ext.push import ForwardPush, TargetFilter, TodaysGraph, choose, copy_rows
from mpippr.query import stored
from mpippr.query.options import QueryOptions
from mpippr.query.push import Effort, effort_for, push_each, push_one
from mpippr.query.seeds import SeedSets
from mpippr.query.snapshot import Snapshot
from mpippr.query.stored import NoRow, Ranking
from mpippr.support.errors import warn

_WHOLE = np.ones(1)


class Query:
    """Some options, put to one result. The filters of its run hold as well."""

    def __init__(self, snapshot: Snapshot, options: QueryOptions) -> None:
        self._snapshot, self._options = snapshot, options
        self._beyond_rows = options.allowed is not None and _has_more(
            options.allowed, snapshot.run_targets
        )
        #: Whether no stored row can be the answer as it stands.
        self._always_pushes = (
            snapshot.is_changed
            or options.tolerance is not None
            or options.per_degree
            or self._beyond_rows
        )
        count = snapshot.run_target_count if options.allowed is None else options.allowed_count
        #: How many scores make a full answer. 0 if there is no such number.
        self._wanted = min(options.k or 0, count)
        snapshot.warn_if_too_changed()

    def of_source(self, source: int) -> Ranking:
        """The best targets of one source."""
        seeds = np.array([source])
        if self._always_pushes:
            return self._push(seeds, _WHOLE)
        try:
            row = stored.of_source(self._snapshot.reader, source)
        except NoRow:
            if not self._snapshot.has_graph:
                raise
            return self._push(seeds, _WHOLE)
        ranking = row.best(self._options.k, self._keeper(seeds))
        found = len(ranking.targets)
        if found >= self._wanted or not self._is_short(found, len(row.targets)):
            return ranking
        if not self._snapshot.has_graph:
            self._warn_if_cut(len(row.targets))
            return ranking
        pushed = self._push(seeds, _WHOLE)
        return pushed if len(pushed.targets) > found else ranking

    def of_seeds(self, seeds: np.ndarray, weights: np.ndarray) -> Ranking:
        """The best targets of a set of seeds, which ascend."""
        if len(seeds) == 1:
            return self.of_source(seeds.item())
        if self._always_pushes or self._snapshot.has_graph:
            return self._push(seeds, weights)
        reader, k = self._snapshot.reader, self._options.k
        ranking, cut = stored.of_seeds(reader, seeds, weights, k, self._keeper(seeds))
        if self._snapshot.parameters["exclude_neighbors"]:
            warn(
                "each stored row lacks its source's neighbours, so the neighbour of one seed may "
                "come in through another, with only part of its score. Run with --keep-graph."
            )
        elif self._wanted and stored.is_doubtful(ranking, self._wanted, cut):
            warn(
                "the seeds' stored rows are too short for this ranking, so its lower places may "
                "be wrong or missing. Run with --keep-graph, or with a larger --top-k."
            )
        return ranking

    def of_sets(self, sets: SeedSets) -> tuple[np.ndarray, np.ndarray]:
        """Targets and scores, with a row for each set and -1 and 0 where it has too few."""
        sizes, snapshot = np.diff(sets.offsets), self._snapshot
        shape = len(sizes), self._options.k or 0
        targets, scores = np.full(shape, -1, np.int64), np.zeros(shape, np.float32)
        (single,), (due,) = (sizes == 1).nonzero(), (sizes > 1).nonzero()
        if not self._always_pushes and len(single):
            single = self._copy_rows(sets.seeds[sets.offsets[single]], single, targets, scores)
        due = np.append(single, due)
        if self._always_pushes or (snapshot.has_graph and len(due)):
            how = self._filter(), self._effort()
            method = ForwardPush.top_of_each
            due = due if self._wanted else due[:0]
            push_each(snapshot, self._purpose(), method, due, *sets, *how, targets, scores)
            return targets, scores
        for place in due.tolist():
            ours = slice(sets.offsets[place], sets.offsets[place + 1])
            ranking = self.of_seeds(sets.seeds[ours], sets.weights[ours])
            count = len(ranking.targets)
            targets[place, :count], scores[place, :count] = ranking
        return targets, scores

    def of_pair(self, source: int, target: int) -> float:
        """The score of one pair, or 0."""
        if self._always_pushes or self._snapshot.reader.row(source) is None:
            return self.of_pairs(np.array([source]), np.array([target])).item()
        row = stored.of_source(self._snapshot.reader, source)
        found = row.scores[row.targets == target]
        return found.item() if len(found) else 0.0

    def of_pairs(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The score of each pair, or 0. A source whose row does not serve takes one push."""
        snapshot, scores = self._snapshot, np.zeros(len(sources), np.float32)
        is_due = np.ones(len(sources), bool)
        if not self._always_pushes:
            if snapshot.has_graph and snapshot.reader.manifest.sources_done < len(
                snapshot.vertices
            ):
                is_due = ~np.isin(sources, snapshot.reader.sources)
            else:
                return stored.of_pairs(snapshot.reader, sources, targets)
            scores[~is_due] = stored.of_pairs(snapshot.reader, sources[~is_due], targets[~is_due])
        (due,) = is_due.nonzero()
        due = due[sources[due].argsort()]
        distinct, starts = np.unique(sources[due], return_index=True)
        pairs = np.append(starts, len(due)), distinct, targets[due]
        how, found = (self._filter(), self._effort()), np.zeros(len(due), np.float32)
        places = np.arange(len(distinct))
        push_each(snapshot, self._purpose(), ForwardPush.score_each, places, *pairs, *how, found)
        scores[due] = found
        return scores

    def _copy_rows(
        self, sources: np.ndarray, places: np.ndarray, targets: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        """Answer some sources from their rows, at their places. Returns those that need a push."""
        reader, wanted, graph = self._snapshot.reader, self._filter(), self._neighbours(seeds=1)
        order = sources.argsort()
        sources, places = sources[order], places[order]
        lengths = np.full(len(targets), -1, np.int64)
        for run, rows, entries, found in reader.locate(sources):
            copy_rows(rows, entries, found, places[run], wanted, graph, targets, scores, lengths)
        lengths = lengths[places]
        is_short = self._is_short(np.count_nonzero(targets >= 0, axis=1)[places], lengths)
        if self._snapshot.has_graph:
            return places[is_short | (lengths < 0)]
        if lengths.min() < 0:
            raise stored.no_row(reader, sources[lengths.argmin()])
        if is_short.any():
            self._warn_if_cut(lengths[is_short].max())
        return places[:0]

    def _is_short(self, found: int | np.ndarray, stored: int | np.ndarray) -> np.ndarray:
        """Whether a row of so many stored scores has given too few, and there may be more."""
        run = self._snapshot.parameters
        # The run's own filters may leave a row short. Only a long search would show that.
        may_have_more = (
            self._options.allowed is not None
            or self._wanted > (run["top_k"] or self._wanted)
            or (self._snapshot.run_targets is None and not run["min_score"])
        )
        return np.logical_and(found < self._wanted, np.logical_or(found < stored, may_have_more))

    def _warn_if_cut(self, length: int) -> None:
        """For a short answer from a row of this length."""
        snapshot = self._snapshot
        top_k, more = snapshot.parameters["top_k"], "For more, run with --keep-graph"
        if length >= snapshot.run_target_count:
            return
        if top_k is not None and length >= top_k:
            warn(
                f"-k {self._wanted} asks for more than was stored: the run kept only the top "
                f"{top_k} of each source. {more}, or with a larger --top-k."
            )
        elif top_k is None and snapshot.reader.manifest.run.get("keeps_all") is False:
            warn(
                f"-k {self._wanted} asks for more than was stored: the run's rows were too narrow "
                f"to hold all. {more}, or with a larger --width."
            )

    def _push(self, seeds: np.ndarray, weights: np.ndarray) -> Ranking:
        snapshot = self._snapshot
        k = len(snapshot.vertices) if self._options.k is None else self._wanted
        how = self._filter(), self._effort()
        return Ranking(*push_one(snapshot, self._purpose(), seeds, weights, k, *how))

    def _purpose(self) -> str:
        """What the graph is needed for, in case it was not kept."""
        if self._beyond_rows:
            return "a target outside the run's --targets"
        return "--per-degree" if self._options.per_degree else "--tolerance"

    def _effort(self) -> Effort:
        k = None if self._options.k is None else self._wanted
        return effort_for(self._snapshot, k, self._options.tolerance, self._beyond_rows)

    def _filter(self) -> TargetFilter:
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
            options.per_degree,
        )

    def _neighbours(self, seeds: int) -> TodaysGraph | None:
        """The graph, if the neighbours of so many seeds must be taken out of their stored rows."""
        are_out = self._snapshot.parameters["exclude_neighbors"] and seeds == 1
        if are_out or not self._options.exclude_neighbors:
            return None
        return self._snapshot.graph("--exclude-neighbors in a query")

    def _keeper(self, seeds: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function that says which stored targets pass the query's filters, if it has any."""
        options, graph = self._options, self._neighbours(len(seeds))
        if options.allowed is None and options.excluded is None and graph is None:
            return partial(_are_not, seeds) if options.exclude_self else None

        def keep(targets: np.ndarray) -> np.ndarray:
            is_kept, order = np.empty(len(targets), bool), targets.argsort()
            ascending = targets[order].astype(np.int64)
            is_kept[order] = choose(ascending, seeds, self._filter(), graph)
            return is_kept & _are_not(seeds, targets) if options.exclude_self else is_kept

        return keep


def _are_not(seeds: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether each target is none of the seeds, which ascend."""
    if len(seeds) == 1:
        return targets != seeds.item()
    return seeds.take(seeds.searchsorted(targets), mode="clip") != targets


def _has_more(bitmap: np.ndarray, other: np.ndarray | None) -> bool:
    """Whether a bitmap has a vertex that the other lacks. None has all."""
    return other is not None and bitmap is not other and bool((bitmap & ~other).any())
