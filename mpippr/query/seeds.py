"""A set of seeds, from any of the forms in which Python programs have one."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpippr.query.labels import Naming, vertices_of
from mpippr.results.vertices import Names
from mpippr.support import checks
from mpippr.support.errors import InputError


def seeds_of(given: Any, naming: Naming, skip: bool) -> tuple[np.ndarray, np.ndarray]:
    """The vertices that count, ascending, and their weights. `skip` drops unknown labels."""
    names, given_weights = _names_and_weights(given, naming)
    vertices = vertices_of(naming, names, skip)
    weights = None if given_weights is None else _checked(names, given_weights)
    if skip and len(vertices):
        is_known = vertices >= 0
        if not is_known.any():
            raise InputError(f"none of the seeds is in the graph: {naming.unknown(str(names[0]))}")
        vertices, weights = vertices[is_known], None if weights is None else weights[is_known]
    return distinct(vertices, weights)


def distinct(seeds: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The seeds that count, ascending. A repeated one adds its weights, if it has any."""
    if weights is not None and not weights.all():
        seeds, weights = seeds[weights > 0], weights[weights > 0]
    if not len(seeds):
        raise InputError("the set of seeds is empty. Give at least one a positive weight.")
    order = seeds.argsort()
    seeds, is_first = seeds[order], np.ones(len(seeds), bool)
    is_first[1:] = seeds[1:] != seeds[:-1]
    (firsts,) = is_first.nonzero()
    if weights is None:
        return seeds[firsts], np.ones(len(firsts))
    return seeds[firsts], np.add.reduceat(weights[order] / weights.max(), firsts)


def _names_and_weights(given: Any, naming: Naming) -> tuple[Names, Sequence[Any] | None]:
    if isinstance(given, dict):
        return list(given), list(given.values())
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        return [given], None
    if hasattr(given, "itertuples"):  # a table of two columns
        given = list(given.itertuples(index=False, name=None))
    elif hasattr(given, "items"):  # a Series may repeat a label
        pairs = list(given.items())
        return [name for name, _ in pairs], [weight for _, weight in pairs]
    elif hasattr(given, "toarray"):
        given = given.toarray()
    if hasattr(given, "__array__"):
        given = np.asarray(given)
        if given.ndim < 2 or given.shape in ((1, len(naming)), (len(naming), 1)):
            names = given.ravel()
            _refuse_restart_vector(names, naming)
            return names, None
        given = given.tolist()
    items = list(given)
    if _are_pairs(items, naming):
        return [name for name, _ in items], [weight for _, weight in items]
    _refuse_restart_vector(items, naming)
    return items, None


def _are_pairs(items: list[Any], naming: Naming) -> bool:
    """Whether these are (label, weight), and not labels that were tuples in NetworkX."""
    if not items or not all(isinstance(item, tuple | list) and len(item) == 2 for item in items):
        return False
    return bool(naming.find(items).max() < 0)


def _refuse_restart_vector(items: Names, naming: Naming) -> None:
    """With as many numbers as vertices, refuse what looks more like weights than like labels."""
    if len(items) != len(naming) or len(items) < 2:
        return
    values = np.asarray(items) if isinstance(items[0], numbers.Real | np.bool_) else None
    if values is None or values.dtype.kind not in "biuf":
        return
    is_label, zeros = naming.find(items) >= 0, int(np.count_nonzero(values == 0))
    if values.dtype.kind == "f":
        has_fractions = bool(np.any(values[~is_label] != np.rint(values[~is_label])))
        is_vector = zeros > 1 or has_fractions or bool(np.all(values == values[0]))
    else:
        is_vector = (zeros > 1 and 2 * zeros >= len(values)) or values.dtype.kind == "b"
    is_zeros_and_ones = np.isin(values, (0, 1)).all() and (len(values) > 2 or not is_label.all())
    if is_vector or is_zeros_and_ones:
        raise InputError(
            f"these {len(values):,} seeds look like a restart vector, with a weight for each "
            "vertex, but seeds are labels. Give the weights by label, as "
            "`dict(zip(result.labels, vector))`, or the labels alone, as "
            "`result.labels[vector > 0]`. If they are labels, give each once."
        )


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
