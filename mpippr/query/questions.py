"""The queries that a result and its views have in common, in the user's labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast, overload

import numpy as np

from mpippr.query import stored
from mpippr.query.answers import Query
from mpippr.query.labels import Naming, names_of, vertex_of, vertices_of
from mpippr.query.options import options_of, skips
from mpippr.query.seeds import SeedSets, seed_sets_of, seeds_of
from mpippr.query.snapshot import Snapshot
from mpippr.query.stored import Ranking
from mpippr.results.mapping import Replaced
from mpippr.support import checks
from mpippr.support.errors import InputError
from mpippr.support.keywords import public

if TYPE_CHECKING:
    from mpippr.query.result import Result

Label = int | str
Some = Label | Iterable[Label] | None
Seeds = Mapping[Any, float] | Iterable[Label] | Iterable[tuple[Label, float]]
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
        per_degree: bool = False,
        missing: Missing = "error",
    ) -> list[tuple[Label, float]]:
        """The best targets of one source.

        Parameters
        ----------
        source : int or str
            A label of the graph.
        k : int or None
            The most targets to give. None gives all that are stored, or that a forward push finds.
            Beyond the stored row, a result without a kept graph gives fewer, and warns.
        exclude_self : bool
            Leave out the source.
        exclude_neighbors : bool
            Leave out its out-neighbours in today's graph. This needs a kept graph.
        targets : labels, "left" or "right", optional
            Give only these. They replace the run's `targets`, and one that the run left out needs
            a kept graph.
        exclude : labels, optional
            Leave out these.
        tolerance : float, optional
            Push along the kept graph until no vertex holds this much mass for each of its arcs.
            From 1e-9 down, every score is within 100,000 times the tolerance. Without one, the
            query chooses its own effort and keeps the run's guarantee.
        per_degree : bool
            Rank by, and give, each score divided by its target's weighted out-degree, which counts
            as 1 for a dead end. This needs a kept graph.
        missing : {"error", "skip"}
            "skip" passes over labels that the graph lacks, and gives [] for an unknown source.

        Returns
        -------
        list of (label, float)
            The best first. The filters, and those of the run, apply before the cut to `k`.
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        vertex = vertex_of(of_sources, source, skip)
        filters = targets, exclude, exclude_self, exclude_neighbors
        options = options_of(snapshot, of_targets, k, tolerance, per_degree, *filters, skip)
        if vertex < 0:
            return []
        return _pairs(Query(snapshot, options).of_source(vertex), of_targets)

    @public
    @following
    def personalize(
        self,
        seeds: Seeds,
        k: int | None = 10,
        *,
        exclude_self: bool = False,
        exclude_neighbors: bool = False,
        targets: Some = None,
        exclude: Some = None,
        tolerance: float | None = None,
        per_degree: bool = False,
        missing: Missing = "error",
    ) -> list[tuple[Label, float]]:
        """The best targets of a set of seeds, at which walks start and restart from dead ends.

        Parameters
        ----------
        seeds : labels, dict, list of tuples or pandas.Series
            Labels of equal weight, `{label: weight}`, `(label, weight)` tuples or a Series of
            weights by label. A form that could be read in two ways, such as a mask, is refused.
        k : int or None
            The most targets to give.
        exclude_self, exclude_neighbors, targets, exclude, tolerance, per_degree, missing
            As for `top`. A set with no known seed is refused even with `missing="skip"`.

        Returns
        -------
        list of (label, float)
            The best first.

        Notes
        -----
        With a kept graph, the scores keep the run's guarantee. Without one they are a weighted mean
        of the m seeds' stored rows, with a warning if those are too short for the ranking. A true
        score p then has three errors:

        - The rows' own add up to at most epsilon * (p + delta), but with probability m * p_f.
        - Each full row may have lost up to its last score, and any row up to `min_score`.
        - Near dead ends each seed is also weighed by its z, which walks only estimate. If all
          are within 1 +- e, a min-steps 0 score moves by a factor of at most (1 + e) / (1 - e).
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        vertices, weights = seeds_of(seeds, of_sources, skip)
        filters = targets, exclude, exclude_self, exclude_neighbors
        options = options_of(snapshot, of_targets, k, tolerance, per_degree, *filters, skip)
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
        per_degree: bool = False,
        missing: Missing = "error",
    ) -> tuple[np.ndarray, np.ndarray]:
        """`top` for each of many sources, on all cores if they need a forward push.

        Parameters
        ----------
        sources : labels
            Row i of the answer holds `top(sources[i], k)`.
        k : int
            The length of each row.
        exclude_self, exclude_neighbors, targets, exclude, tolerance, per_degree, missing
            As for `top`.

        Returns
        -------
        labels, scores : ndarray of shape (len(sources), k)
            The scores are float32. A short row is padded with scores of 0, and with the label -1
            or, among text, "". Since -1 can be a label, find the real entries with `scores > 0`.
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        vertices = vertices_of(of_sources, names_of(sources, of_sources)[0], skip)
        k = checks.whole("k", k, 0)
        filters = targets, exclude, exclude_self, exclude_neighbors
        options = options_of(snapshot, of_targets, k, tolerance, per_degree, *filters, skip)
        found, scores = Query(snapshot, options).of_sets(SeedSets.of_sources(vertices))
        return _padded_labels(found, of_targets), scores

    @public
    @following
    def personalize_many(
        self,
        seed_sets: Iterable[Seeds],
        k: int = 10,
        *,
        exclude_self: bool = False,
        exclude_neighbors: bool = False,
        targets: Some = None,
        exclude: Some = None,
        tolerance: float | None = None,
        per_degree: bool = False,
        missing: Missing = "error",
    ) -> tuple[np.ndarray, np.ndarray]:
        """`personalize` for each of many sets of seeds, on all cores if the graph is kept.

        Parameters
        ----------
        seed_sets : list of sets of seeds
            Each in a form that `personalize` takes. The rows of an array are sets too. Row i of the
            answer holds `personalize(seed_sets[i], k)`.
        k : int
            The length of each row.
        exclude_self, exclude_neighbors, targets, exclude, tolerance, per_degree, missing
            As for `top`. With `missing="skip"`, a set with no known seed gets an empty row.

        Returns
        -------
        labels, scores : ndarray of shape (len(seed_sets), k)
            The scores are float32. A short row is padded with scores of 0, and with the label -1
            or, among text, "". Since -1 can be a label, find the real entries with `scores > 0`.
        """
        snapshot, skip = self._snapshot, skips(missing)
        of_sources, of_targets = self._namings(snapshot)
        sets = seed_sets_of(seed_sets, of_sources, skip)
        k = checks.whole("k", k, 0)
        filters = targets, exclude, exclude_self, exclude_neighbors
        options = options_of(snapshot, of_targets, k, tolerance, per_degree, *filters, skip)
        found, scores = Query(snapshot, options).of_sets(sets)
        return _padded_labels(found, of_targets), scores

    @overload
    def score(  # type: ignore[overload-overlap]
        self, source: Label, target: Label, *, tolerance: float | None = ..., per_degree: bool = ...
    ) -> float: ...

    @overload
    def score(
        self,
        source: Label | Iterable[Label],
        target: Label | Iterable[Label],
        *,
        tolerance: float | None = ...,
        per_degree: bool = ...,
    ) -> np.ndarray: ...

    @public
    @following
    def score(
        self, source: Any, target: Any, *, tolerance: float | None = None, per_degree: bool = False
    ) -> float | np.ndarray:
        """The scores of given pairs.

        Parameters
        ----------
        source, target : label or array of labels
            Lists and arrays broadcast as in NumPy.
        tolerance : float, optional
            Score pairs beyond the stored rows, by one forward push for each distinct source, on
            all cores. This needs a kept graph.
        per_degree : bool
            As for `top`.

        Returns
        -------
        float or ndarray of float32
            0 for a pair that `top(source, None)` lacks, given the same keywords.
        """
        snapshot, ends = self._snapshot, []
        namings = self._namings(snapshot)
        for given, naming in zip((source, target), namings, strict=True):
            names, shape = names_of(given, naming)
            ends.append(vertices_of(naming, names).reshape(shape))
        query = Query(snapshot, options_of(snapshot, namings[1], None, tolerance, per_degree))
        if ends[0].ndim == ends[1].ndim == 0:
            return query.of_pair(ends[0].item(), ends[1].item())
        try:
            sources, targets = np.broadcast_arrays(*ends)
        except ValueError:
            raise InputError(
                f"sources of shape {ends[0].shape} and targets of shape {ends[1].shape} do not "
                "pair up. Give as many of each, or a single one."
            ) from None
        return query.of_pairs(sources.ravel(), targets.ravel()).reshape(sources.shape)

    @public
    @following
    def bound(self, source: Label) -> float:
        """The most that any score in a merged row is off.

        Parameters
        ----------
        source : int or str
            A label that has a stored row.

        Returns
        -------
        float
            The bound, or infinity if the row was walked. It does not cover updates.
        """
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


class Between(Queryable):
    """It takes and gives the user's own ids, and follows its result's updates and refreshes.

    Sources and seeds are ids of the first side. Answers, `targets` and `exclude` are of the second.
    """

    def __init__(self, result: "Result", sources: str, targets: str) -> None:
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

    @public
    def update(
        self, add: Any = None, remove: Any = None, remove_vertices: Some = None
    ) -> "Between":
        """`Result.update`, with ids of the first side in `remove_vertices`. Returns this view.

        Edges have the left id first, as the run had them, whichever way the view looks.
        """
        self._result._update(add, remove, remove_vertices, self._sides[0])
        return self

    def reload(self) -> "Between":
        """`Result.reload`. Returns this view."""
        self._result.reload()
        return self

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
