"""Answers from the stored rows alone: for a source, a set of seeds, or pairs. All in vertices."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mpippr._ext.lookup import RowSum, find_scores
from mpippr.results.reader import Found, Reader
from mpippr.support.errors import InputError

_ROUNDING = 1e-15  # what may be left of a seed's own score when step 0 is taken out
#: A set's ranking is doubtful if its last score is below so many times what the rows' cuts may have
#: taken from it. Above that, nine in ten of the best targets are found.
_CLEAR_OF_CUT = 2.0


class Ranking(NamedTuple):
    """Targets and their scores, the best first. Ties go to the lower vertex."""

    targets: np.ndarray
    scores: np.ndarray

    def best(self, k: int | None, keep: Callable[[np.ndarray], np.ndarray] | None) -> "Ranking":
        """The first `k` of the targets for which `keep` is true."""
        if keep is None:
            return Ranking(self.targets[:k], self.scores[:k])
        chosen = keep(self.targets).nonzero()[0][:k]
        return Ranking(self.targets[chosen], self.scores[chosen])


class NoRow(InputError):
    """A source has no stored row."""


def of_source(reader: Reader, source: int) -> Ranking:
    """A stored row."""
    row = reader.row(source)
    if row is None:
        raise no_row(reader, source)
    return Ranking(row[0]["target"], row[0]["score"])


def of_seeds(
    reader: Reader,
    seeds: np.ndarray,
    weights: np.ndarray,
    k: int | None,
    keep: Callable[[np.ndarray], np.ndarray] | None,
) -> tuple[Ranking, float]:
    """The mean of the seeds' rows by weight times z, as docs/method.md derives it.

    The seeds ascend. Also returns the most that the top-k cuts may have taken from any score.
    """
    parameters, vertices = reader.manifest.parameters, reader.vertices
    total = RowSum(vertices, len(seeds) * (min(parameters["top_k"] or vertices, vertices) + 2))
    shares, cut = weights.copy(), 0.0
    for run, rows, scores, places in _located(reader, seeds):
        total.add_rows(rows, scores, places, shares[run])
        is_full = _lengths(rows, places) == parameters["top_k"]
        cut += shares[run][is_full] @ scores["score"][rows["end"][places[is_full]] - 1]
    mass = shares.sum()
    if parameters["min_steps"]:
        # The merge holds for scores that count step 0. Put that step in by share, and take it
        # out again by weight.
        odds = parameters["alpha"] / (1 - parameters["alpha"])
        total.add(seeds, odds * (shares - weights * (mass / weights.sum())) * reader.allows(seeds))
    if parameters["exclude_self"]:
        total.add(seeds, np.full(len(seeds), -np.inf))
    targets, sums = total.take(max(_ROUNDING, parameters["min_score"]) * mass)
    if keep is not None:
        chosen = keep(targets)
        targets, sums = targets[chosen], sums[chosen]
    if k is not None and 0 < k < len(sums):
        (best,) = (sums >= np.partition(sums, -k)[-k]).nonzero()
        targets, sums = targets[best], sums[best]
    order = np.lexsort((targets, -sums))[:k]
    return Ranking(targets[order], sums[order] / mass), cut / mass if parameters[
        "top_k"
    ] != vertices else 0


def is_doubtful(ranking: Ranking, wanted: int, cut: float) -> bool:
    """Whether the rows' cuts may have changed a set's ranking by much."""
    last = ranking.scores[-1] if len(ranking.scores) >= wanted else 0
    return bool(last < _CLEAR_OF_CUT * cut)


def of_pairs(reader: Reader, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The stored score of each pair, or 0."""
    order = sources.argsort()
    targets, found = targets[order], np.zeros(len(order), np.float32)
    for run, rows, scores, places in _located(reader, sources[order]):
        find_scores(rows, scores, places, targets[run], found[run])
    found[order] = found.copy()
    return found


def _lengths(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rows["end"][places] - np.where(places > 0, rows["end"][places - 1], 0)


def _located(reader: Reader, sources: np.ndarray) -> Iterator[Found]:
    if len(sources) and not reader.manifest.shards:
        raise no_row(reader, sources[0])
    for found in reader.locate(sources):
        if found.places.min() < 0:
            raise no_row(reader, sources[found.run][found.places.argmin()])
        yield found


def no_row(reader: Reader, source: int) -> InputError:
    """Say that a source has no row, and how to get one."""
    (label,) = reader.labels.take(np.array([source])).tolist()
    remedy = "Run with it among --sources, or with --keep-graph"
    if not reader.manifest.complete:
        remedy = "To finish the result, repeat the run"
    return NoRow(f"{str(label)!r} has no scores in {reader.name}. {remedy}.")
