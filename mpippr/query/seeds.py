"""Sets of seeds, from any of the forms in which Python programs have them.

Labels and weights may both be numbers. A form that could be read either way is refused.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from mpippr.query.labels import Naming, is_mask, vertices_of
from mpippr.results.vertices import Names
from mpippr.support import checks
from mpippr.support.errors import InputError
from mpippr.support.offsets import offsets_of

_NAME_OF_LABELS = re.compile(
    r"(?i)(.*[_. ])?(seed|source|target|src|dst|label|node|vertex|id|gene|protein|user|item)s?"
)
_NAME_OF_WEIGHTS = re.compile(r"(?i)(.*[_. ])?(w|weight|score|count|rating|value|prob\w*)s?")
#: A list of labels that is this long is hardly half made of the label 0. A restart vector often is.
_LONG_LIST = 8


class SeedSets(NamedTuple):
    """Set i has the seeds from `offsets[i]` to `offsets[i + 1]`, as `distinct` gives them."""

    offsets: np.ndarray
    seeds: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of_sources(sources: np.ndarray) -> "SeedSets":
        """A set for each source, which is empty for -1."""
        seeds = sources[sources >= 0]
        return SeedSets(offsets_of((sources >= 0).astype(np.int64)), seeds, np.ones(len(seeds)))


class _NoneKnown(InputError):
    """The graph has none of a set's seeds."""


def seed_sets_of(given: Iterable[Any], naming: Naming, skip: bool) -> SeedSets:
    """Several sets. With `skip`, one that has no known seed is empty."""
    is_table = hasattr(given, "columns")
    if is_table or isinstance(given, str | Mapping) or not hasattr(given, "__iter__"):
        raise InputError(
            f"the sets of seeds must be a list, not a {type(given).__name__}. "
            "Give `[[1, 2], [3, 4, 5]]` or `list(sets.values())`, or call `personalize` for one."
        )
    nothing = np.empty(0, np.int64), np.empty(0)
    sets = []
    for place, seeds in enumerate(given):
        try:
            sets.append(seeds_of(seeds, naming, skip))
        except _NoneKnown:
            sets.append(nothing)
        except InputError as error:
            raise InputError(f"seed_sets[{place}]: {error}") from None
    offsets = offsets_of(np.array([len(seeds) for seeds, _ in sets], np.int64))
    return SeedSets(offsets, *map(np.concatenate, zip(nothing, *sets, strict=True)))


def seeds_of(given: Any, naming: Naming, skip: bool) -> tuple[np.ndarray, np.ndarray]:
    """One set, as `distinct` gives it. `skip` drops unknown labels."""
    names, given_weights = _names_and_weights(given, naming)
    vertices = vertices_of(naming, names, skip)
    weights = None if given_weights is None else _checked(names, given_weights)
    if skip and len(vertices):
        is_known = vertices >= 0
        if not is_known.any():
            raise _NoneKnown(f"none of the seeds is in the graph: {naming.unknown(str(names[0]))}")
        vertices, weights = vertices[is_known], None if weights is None else weights[is_known]
    return distinct(vertices, weights)


def distinct(seeds: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The seeds that count, ascending, and their shares of 1. Repeats add up any weights."""
    if weights is not None and not weights.all():
        seeds, weights = seeds[weights > 0], weights[weights > 0]
    if not len(seeds):
        raise InputError("the set of seeds is empty. Give at least one a positive weight.")
    order = seeds.argsort()
    seeds, is_first = seeds[order], np.ones(len(seeds), bool)
    is_first[1:] = seeds[1:] != seeds[:-1]
    (firsts,) = is_first.nonzero()
    if weights is None:
        return seeds[firsts], np.full(len(firsts), 1 / len(firsts))
    sums = np.add.reduceat(weights[order] / weights.max(), firsts)
    return seeds[firsts], sums / sums.sum()


def _names_and_weights(given: Any, naming: Naming) -> tuple[Names, Sequence[Any] | None]:
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        return [given], None
    if hasattr(given, "itertuples"):
        given = _rows_of_table(given)
    elif hasattr(given, "iloc"):
        return _of_series(given, naming)
    elif hasattr(given, "items"):
        return list(given.keys()), list(given.values())
    elif hasattr(given, "toarray"):
        given = given.toarray()
    if hasattr(given, "__array__"):
        given = np.asarray(given)
        if given.ndim < 2 or (1 in given.shape and given.shape != (1, 2)):
            names = given.ravel()
            _refuse_restart_vector(names, naming)
            return names, None
        given = given.tolist()
    items = list(given)
    if _are_pairs(items, naming):
        return [name for name, _ in items], [weight for _, weight in items]
    _refuse_restart_vector(items, naming)
    return items, None


def _rows_of_table(table: Any) -> list[Any]:
    """A pandas table of labels and weights, or of labels alone."""
    if len(table.columns) == 2 and not _NAME_OF_LABELS.fullmatch(str(table.columns[1])):
        return list(table.itertuples(index=False, name=None))
    raise InputError(
        "a table of seeds has a column of labels and then one of weights, but this has "
        f"{list(table.columns)[:5]}. Give `table[column].tolist()`, or "
        "`dict(zip(table[labels], table[weights]))`."
    )


def _of_series(series: Any, naming: Naming) -> tuple[Names, Sequence[Any] | None]:
    """A pandas Series has weights by label, or it is a table's column and has the labels."""
    index, values = series.index.tolist(), series.tolist()
    if values and all(isinstance(value, bool | np.bool_) for value in values):
        raise InputError(
            "this Series is a mask, but seeds are labels. Give `mask.index[mask]` if its index "
            "has the labels, or else `table[column][mask].tolist()`."
        )
    if values and all(isinstance(value, str | tuple) for value in values):
        return values, None
    if _may_be_column(series, index, values, len(naming)):
        raise InputError(
            "this Series could hold labels, or weights for the labels in its index. "
            "Give `series.tolist()` for the first, or `series.to_dict()` for the second."
        )
    return index, values


def _may_be_column(series: Any, index: list[Any], values: list[Any], vertices: int) -> bool:
    """Whether the values may be labels, and the index the numbers of a table's rows."""
    if not values or not all(
        isinstance(value, Real) and not float(value) % 1 > 0 for value in values
    ):
        return False
    if _NAME_OF_LABELS.fullmatch(str(series.name)):
        return True
    has_row_numbers = series.index.name is None and all(isinstance(i, Integral) for i in index)
    if not has_row_numbers or _NAME_OF_WEIGHTS.fullmatch(str(series.name)):
        return False
    if len(values) == vertices > 2 * len(set(values)):  # a weight for each vertex
        return False
    # A column has a name, and keeps its rows' numbers when some are chosen.
    return series.name is not None or sorted(index) == list(range(len(index)))


def _are_pairs(items: list[Any], naming: Naming) -> bool:
    """Whether these are (label, weight), and not labels that were tuples in NetworkX."""
    if not items or not all(isinstance(item, tuple | list | set | np.ndarray) for item in items):
        return False
    if naming.find(items).max() >= 0:
        return False
    if any(len(item) != 2 or isinstance(item, set) for item in items) or _are_two_labels(items):
        raise InputError(
            "these seeds look like several lists of labels. Give one flat list for one ranking, "
            "or call `personalize_many` for one each. For labels with weights, give `dict(pairs)`."
        )
    return True


def _are_two_labels(pairs: list[Any]) -> bool:
    """Only a tuple says that its second integer is a weight."""
    if all(isinstance(second, str | tuple) for _, second in pairs):
        return True
    return all(
        not isinstance(pair, tuple) and all(isinstance(item, Integral) for item in pair)
        for pair in pairs
    )


def _refuse_restart_vector(items: Names, naming: Naming) -> None:
    """Refuse numbers that look more like a weight for each vertex than like labels."""
    if not len(items) or not isinstance(items[0], Real | np.bool_):
        return
    values = np.asarray(items)
    if values.dtype.kind in "biuf" and (is_mask(values) or _are_weights(values, naming)):
        raise InputError(
            f"these {len(values):,} seeds look like a mask or a restart vector, with a weight for "
            "each vertex, but seeds are labels. Give the weights by label, as "
            "`dict(zip(result.labels, vector))`, or the labels alone, as "
            "`result.labels[vector > 0]`. If they are labels, give each once."
        )


def _are_weights(values: np.ndarray, naming: Naming) -> bool:
    zeros, is_full = len(values) - np.count_nonzero(values), len(values) == len(naming) > 1
    if zeros > 1 and 2 * zeros >= len(values) and (is_full or len(values) >= _LONG_LIST):
        return True
    if values.dtype.kind != "f" or len(values) < 2:
        return is_full and values.max() == 1 and naming.find(values).min() < 0
    fractions = values[values % 1 > 0]
    if len(fractions) and naming.find(fractions).min() < 0:
        return True
    return is_full and bool(zeros > 1 or np.all(values == values[0]))


def _checked(names: Names, weights: Sequence[Any]) -> np.ndarray:
    """They are checked one by one only if some may be wrong."""
    if set(map(type, weights)) <= {float, int, np.float64, np.float32, np.int64}:
        checked = np.fromiter(weights, float, len(weights))
        if checked.min(initial=0) >= 0 and checked.max(initial=0) < math.inf:
            return checked
    return np.array(
        [
            checks.real(f"the weight of the seed {name!r}", weight, 0, math.inf, "[)")
            for name, weight in zip(names, weights, strict=True)
        ]
    )
