"""What the columns of a table mean, and whether an array is such a table, or a matrix."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpippr.read import columns
from mpippr.read.doubts.rows import ROWS, SEEN_COLUMNS, RowSample
from mpippr.read.doubts.table import examine
from mpippr.read.options import ReadOptions
from mpippr.read.parts import BLOCK_EDGES, Part
from mpippr.read.typed.arrays import Arrays, Computed

_SHOWN = 200  # characters of a value
_CELLS = 100_000  # that are looked at
_MEANINGS = {
    "edges": "--format edges if each row is an edge",
    "edge-index": "--format edge-index if it is a row of sources above a row of targets",
    "matrix": "--format matrix if it is an adjacency matrix",
}


def choose_columns(
    part: Part,
    names: Sequence[str] | None,
    first_values: Callable[[int, int], Sequence[Any]],
    shape: tuple[int, ...],
    index: Sequence[int] = (),
    folders: Sequence[int] = (),
    row_labels: Sequence[str] = (),
) -> list[int | None]:
    """Describe a table in `part`. Returns the places of source, target, weight and direction.

    `first_values(place, count)` gives the top of a column, or as much of it as is cheap. Some
    columns may be kept outside the table: its named `index`, and the keys of its `folders`.
    """
    (height, width), options = shape, part.options
    if options.format not in (None, "edges"):
        raise part.error(f"a table of this kind is no --format {options.format}. Give an array.")
    order = list(range(width)) if names is None else _arrange(names, index, folders, options)
    shown = [f"column {i + 1}" for i in order] if names is None else [names[i] for i in order]
    titles = None if names is None else shown
    chosen = columns.choose(titles, len(order), options, part.name)
    count = min(ROWS, max(3, _CELLS // width))
    tops = [
        [str(value)[:_SHOWN] for value in first_values(i, count)]
        if place < SEEN_COLUMNS or shown[place].lower() == "type" or place in chosen
        else [""] * count
        for place, i in enumerate(order)
    ]
    rows = [list(row) for row in zip(*tops, strict=False)]
    index = [place for place, i in enumerate(order) if i in index]
    part.names = titles
    direction = columns.assign(part, shown, chosen, rows[:1])
    examine(RowSample(part, chosen, rows, len(rows) == height, titles, None, row_labels, index))
    return [None if place is None else order[place] for place in (*chosen, direction)]


def _arrange(
    names: Sequence[str], index: Sequence[int], folders: Sequence[int], options: ReadOptions
) -> list[int]:
    """The columns in the order of choice. Outside ones come last, unless an end is lacking."""
    own = [i for i in range(len(names)) if i not in (*index, *folders)]
    outside = [i for i in (*index, *folders[::-1]) if names[i] not in [names[j] for j in own]]
    # A folder far up the path may be called source=web, so the nearest names count.
    found = (_named_ends(names, own + outside[:count]) for count in range(len(outside) + 1))
    ends = next(filter(None, found), [])
    first = []
    by_number = any(str(flag).isdecimal() for flag in options.columns) and len(own) > 1
    if not ends and not by_number and (lacking := 2 - len(columns.plain(names, own))) > 0:
        first = columns.plain(names, outside)
        first = first if index else first[:lacking][::-1]
    wanted = set(map(str, options.columns))
    last = [
        i
        for i in outside
        if i in ends
        or names[i] in wanted
        or not columns.is_column_name(names[i])
        or (i in index and not ends)
    ]
    return first + own + [i for i in last if i not in first]


def _named_ends(names: Sequence[str], places: list[int]) -> list[int]:
    some = [names[i] for i in places]
    return [places[i] for pair in columns.named_pairs(some) or columns.twins(some) for i in pair]


def pandas_index(schema: Any) -> tuple[list[int], list[tuple[str, Computed]]]:
    """The named index in an Arrow schema: the columns that hold it, and any that is a range."""
    try:
        levels = (schema.pandas_metadata or {}).get("index_columns", [])
        stored = [
            schema.names.index(level)
            for level in levels
            if level in schema.names and not level.startswith("__index_level_")
        ]
        ranges = [
            (str(level["name"]), range(level["start"], level["stop"], level["step"]))
            for level in levels
            if isinstance(level, dict) and level["name"] is not None
        ]
        made = [(name, Computed(len(ids), partial(_count, ids))) for name, ids in ranges]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return [], []  # another writer's idea of this metadata
    return stored, made


def _count(ids: range, start: int, end: int) -> np.ndarray:
    return ids.start + ids.step * np.arange(start, end)


def layout_of(part: Part, shape: tuple[int, ...], edges: int | None = None) -> str:
    """The --format of an array. A number of `edges` may be known, from an array of weights."""
    if len(shape) != 2:
        raise part.error(
            f"an array of shape {shape} is not a graph. Give one of shape (2, E), (E, 2) "
            "or (E, 3), or a square matrix."
        )
    (height, width), options = shape, part.options
    possible = {"edges": width >= 2, "edge-index": height in (2, 3), "matrix": edges is None}
    if edges is not None:
        possible = {"edges": shape == (edges, 2), "edge-index": shape == (2, edges)}
        if not any(possible.values()):
            raise part.error(
                f"{edges:,} weights need edges of shape (2, {edges}) or ({edges}, 2), "
                f"not {shape}. Give one weight an edge."
            )
    usual = {"edges": width in (2, 3), "edge-index": height == 2, "matrix": height == width > 2}
    ways = [way for way in possible if possible[way]]
    if options.format in ways:
        return str(options.format)
    likely = [way for way in ways if usual[way]]
    if options.format is None and any(flag is not None for flag in options.columns):
        likely = [way for way in ways if way == "edges"]
    if options.format is None and len(likely) == 1:
        return likely[0]
    choices = ", or ".join(_MEANINGS[way] for way in (likely if len(likely) > 1 else ways))
    trouble = "is ambiguous" if options.format is None else f"cannot be --format {options.format}"
    raise part.error(f"an array of shape {shape} {trouble}. Pass {choices}.")


def describe_edges(part: Part, array: np.ndarray, layout: str) -> list[int | None]:
    """Describe an array of edges in `part`. Returns the source's, target's and weight's places."""
    if layout == "edge-index":
        part.refuse_column_flags("--format edge-index")
        part.format = "array of sources and targets"
        part.weighted = len(array) > 2 and not part.options.unweighted
        return [0, 1, 2 if part.weighted else None]
    part.format = "array of edges"
    return choose_columns(part, None, lambda i, count: array[:count, i].tolist(), array.shape)


def describe_matrix(part: Arrays, matrix: np.ndarray) -> None:
    """Describe a dense adjacency matrix in `part`. It is read in the order in which it lies."""
    if matrix.dtype.kind not in "biuf":
        raise part.error(f"a matrix must hold real numbers, not {matrix.dtype}. Convert it.")
    part.declare_shape(matrix.shape, 0)
    part.format, part.dense = "dense matrix", "columns" if np.isfortran(matrix) else "rows"
    part.arrays = [matrix.T if np.isfortran(matrix) else matrix]
    part.step = 1 + 4 * BLOCK_EDGES // max(1, part.arrays[0].shape[1])  # most cells are zeros
