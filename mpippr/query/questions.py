"""The queries that a result and its views have in common, in the user's labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, Literal, TypeVar, cast, overload

import numpy as np

from mpippr.query import stored
from mpippr.query.answers import Query, QueryOptions
from mpippr.query.labels import Naming, names_of, vertex_of, vertices_of
from mpippr.query.options import options_of, skips
from mpippr.query.seeds import seeds_of
from mpippr.query.snapshot import Snapshot
from mpippr.query.stored import NoRow, Ranking
from mpippr.results.mapping import Replaced
from mpippr.support import checks
from mpippr.support.errors import InputError
from mpippr.support.keywords import public

Label = int | str
Some = Label | Iterable[Label] | None
Missing = Literal["error", "skip"]
Method = TypeVar("Method", bound=Callable[..., Any])

_ATTEMPTS = 8  # each needs a further replacement in the midst of one call


def following(method: Method) -> Method:
    """If a replacement has taken a file that the method needs, ask the new result instead."""

    @wraps(method)
    def call(self: "Queryable", *arguments: Any, **keywords: Any) -> Any:
        given = tuple(map(_lasting, arguments))
        named = {name: _lasting(value) for name, value in keywords.items()} if keywords else {}
        for _ in range(_ATTEMPTS):
            try:
                return method(self, *given, **named)
            except Replaced:
                self._reopen()
        return method(self, *given, **named)

    return cast(Method, call)


def _lasting(argument: Any) -> Any:
    """An iterator could be read only once."""
    return list(argument) if hasattr(argument, "__next__") else argument


class Queryable(ABC):
    """Each query works on one snapshot from start to end."""

    @property
    @abstractmethod
    def _snapshot(self) -> Snapshot: ...

    @abstractmethod
    def _namings(self, snapshot: Snapshot) -> tuple[Naming, Naming]:
        """The names of the sources, and those of the targets."""

    @abstractmethod
    def _reopen(self) -> None:
        """Turn to the result as it is now."""

    @following
    def __contains__(self, label: object) -> bool:
        """Whether the graph has a vertex with this label, with or without a stored row."""
        return bool(self._namings(self._snapshot)[0].find([label])[0] >= 0)

    @public
    @following
    def top(
        self,
        source: Label,
        k: int | None = 10,
        *,
        exclude_self: bool = False,
        exclude_neighbors: bool = False,
        targets: Some = None,
        exclude: Some = None,
        tolerance: float | None = None,
        missing: Missing = "error",
    ) -> list[tuple[Label, float]]:
        """The `k` best (label, score) pairs of a source; with None, all that are stored or found.

        The filters apply before the cut. With a kept graph, the query steps along today's arcs
        down to `tolerance`, or by default as far as is needed, and finishes with the stored rows.
        `missing="skip"` passes over labels that the graph lacks.
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        vertex = vertex_of(of_sources, source, skip)
        filters = targets, exclude, exclude_self, exclude_neighbors
        options = options_of(snapshot, of_targets, k, tolerance, *filters, skip)
        if vertex < 0:
            return []
        return _pairs(Query(snapshot, options).of_source(vertex), of_targets)

    @public
    @following
    def personalize(
        self,
        seeds: Mapping[Any, float] | Iterable[Label] | Iterable[tuple[Label, float]],
        k: int | None = 10,
        *,
        exclude_self: bool = False,
        exclude_neighbors: bool = False,
        targets: Some = None,
        exclude: Some = None,
        tolerance: float | None = None,
        missing: Missing = "error",
    ) -> list[tuple[Label, float]]:
        """The `k` best pairs for a set of seeds. The keywords are those of `top`.

        The seeds are labels of equal weight, `{label: weight}`, `(label, weight)` pairs or a
        pandas Series. Walks start, and restart from dead ends, at a seed drawn by weight.

        The guarantee of a single source does not cover these scores. Each is a weighted mean of
        the seeds' stored scores, with 0 for one that a row did not keep. So it has the mean of
        their errors and, with dead ends, that of the estimated weights. See docs/python.md.
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        vertices, weights = seeds_of(seeds, of_sources, skip)
        filters = targets, exclude, exclude_self, exclude_neighbors
        options = options_of(snapshot, of_targets, k, tolerance, *filters, skip)
        return _pairs(Query(snapshot, options).of_seeds(vertices, weights), of_targets)

    @public
    @following
    def top_many(
        self,
        sources: Iterable[Label],
        k: int = 10,
        *,
        exclude_self: bool = False,
        exclude_neighbors: bool = False,
        targets: Some = None,
        exclude: Some = None,
        tolerance: float | None = None,
        missing: Missing = "error",
    ) -> tuple[np.ndarray, np.ndarray]:
        """`top` for each source, as labels and float32 scores, two arrays of shape (sources, k).

        A short row is padded with scores of 0, and with the label -1 or, among text, "".
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        vertices = vertices_of(of_sources, names_of(sources, of_sources)[0], skip)
        filters = targets, exclude, exclude_self, exclude_neighbors
        k = checks.whole("k", k, 0)
        options = options_of(snapshot, of_targets, k, tolerance, *filters, skip)
        found, scores = Query(snapshot, options).of_each(vertices)
        return _padded_labels(found, of_targets), scores

    @overload
    def score(self, source: Label, target: Label) -> float: ...  # type: ignore[overload-overlap]

    @overload
    def score(
        self, source: Label | Iterable[Label], target: Label | Iterable[Label]
    ) -> np.ndarray: ...

    @public
    @following
    def score(self, source: Any, target: Any) -> float | np.ndarray:
        """The score of a pair, or 0.0 if it is not among those of `top(source, None)`.

        Lists or arrays of labels give a float32 array. They broadcast as in NumPy.
        """
        snapshot, ends = self._snapshot, []
        namings = self._namings(snapshot)
        for given, naming in zip((source, target), namings, strict=True):
            names, shape = names_of(given, naming)
            ends.append(vertices_of(naming, names).reshape(shape))
        options = options_of(snapshot, namings[1], None, None, None, None, False, False, False)
        if ends[0].ndim == ends[1].ndim == 0:
            row = Query(snapshot, options).of_source(ends[0].item())
            found = row.scores[row.targets == ends[1].item()]
            return found.item() if len(found) else 0.0
        try:
            sources, targets = np.broadcast_arrays(*ends)
        except ValueError:
            raise InputError(
                f"sources of shape {ends[0].shape} and targets of shape {ends[1].shape} do not "
                "pair up. Give as many of each, or a single one."
            ) from None
        scores = _scores_of_pairs(snapshot, options, sources.ravel(), targets.ravel())
        return scores.reshape(sources.shape)

    @public
    @following
    def bound(self, source: Label) -> float:
        """The most that any score in a source's merged row is off. Infinity if it was walked."""
        snapshot = self._snapshot
        reader = snapshot.reader
        vertex = vertex_of(self._namings(snapshot)[0], source)
        if not reader.manifest.is_merged:
            raise InputError(
                f"only merged rows have a bound, and {reader.name} was computed by walks. "
                "Its guarantee is in `info`. For bounds, run with --estimator merge."
            )
        if vertex >= reader.vertices:
            raise InputError(f"{str(source)!r} is new, and has no stored row. Refresh the result.")
        if reader.row(vertex) is None or "bounds" not in reader.manifest.arrays:
            raise stored.no_row(reader, vertex)
        snapshot.warn_if_stale()
        return float(reader.array("bounds")[vertex])


def _pairs(ranking: Ranking, naming: Naming) -> list[tuple[Label, float]]:
    return list(zip(naming.take(ranking.targets).tolist(), ranking.scores.tolist(), strict=True))


def _padded_labels(vertices: np.ndarray, naming: Naming) -> np.ndarray:
    """The label of each vertex, and the padding for each -1."""
    is_real = vertices >= 0
    real = vertices[is_real]
    if naming.take(real[:0]).is_text:
        distinct, places = np.unique(real, return_inverse=True)
        labels = np.full(vertices.shape, "", object)
        labels[is_real] = naming.take(distinct).to_numpy()[places]
    else:
        labels = np.full(vertices.shape, -1, np.int64)
        labels[is_real] = naming.take(real).values
    return labels


def _scores_of_pairs(
    snapshot: Snapshot, options: QueryOptions, sources: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """From the stored rows or, where they do not serve, from one query for each source."""
    query = Query(snapshot, options)
    if not query.always_steps:
        try:
            return stored.of_pairs(snapshot.reader, sources, targets)
        except NoRow:
            if not snapshot.has_graph:
                raise
    scores, order = np.zeros(len(sources), np.float32), sources.argsort()
    distinct, starts = np.unique(sources[order], return_index=True)
    for source, places in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
        row = query.of_source(source)
        if len(row.targets):
            by_target = row.targets.argsort()
            at = by_target.take(row.targets[by_target].searchsorted(targets[places]), mode="clip")
            scores[places] = np.where(row.targets[at] == targets[places], row.scores[at], 0)
    return scores


class Between(Queryable):
    """It takes and gives the user's own ids, and follows its result's updates and refreshes.

    Sources and seeds are ids of the first side. Answers, `targets` and `exclude` are of the second.
    """

    def __init__(self, result: Queryable, sources: str, targets: str) -> None:
        self._result, self._sides = result, (sources, targets)

    def __repr__(self) -> str:
        return f"{self._result!r}.between{self._sides}"

    @property
    @following
    def sources(self) -> np.ndarray:
        """The ids of the first side that have a stored row, ascending."""
        snapshot = self._snapshot
        side = snapshot.side(self._sides[0])
        return _ascending(side, np.intersect1d(side.members, snapshot.reader.sources))

    @property
    @following
    def labels(self) -> np.ndarray:
        """All ids of the second side, ascending."""
        side = self._snapshot.side(self._sides[1])
        return _ascending(side, side.members)

    @property
    def _snapshot(self) -> Snapshot:
        return self._result._snapshot

    def _namings(self, snapshot: Snapshot) -> tuple[Naming, Naming]:
        return snapshot.side(self._sides[0]), snapshot.side(self._sides[1])

    def _reopen(self) -> None:
        self._result._reopen()


def _ascending(naming: Naming, vertices: np.ndarray) -> np.ndarray:
    ids = naming.take(vertices)
    return ids.take(ids.order()).to_numpy()
