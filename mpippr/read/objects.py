"""Graphs that are already in memory. Their libraries are recognised without being imported."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from mpippr.read import limits
from mpippr.read.doubts.table import PAIRS, doubts_of
from mpippr.read.options import ReadOptions
from mpippr.read.parts import BLOCK_EDGES
from mpippr.read.typed import networks
from mpippr.read.typed.arrays import Arrays, Computed, are_uniform, objects, unified
from mpippr.read.typed.tables import (
    ROWS,
    choose_columns,
    describe_edges,
    describe_matrix,
    layout_of,
    pandas_index,
)
from mpippr.support import extras
from mpippr.support.errors import InputError

_VIEWS = ("__array__", "__array_interface__", "__array_struct__", "__dlpack__")
_ITEM_BYTES = 200  # of an edge as Python objects


def from_object(graph: Any, options: ReadOptions) -> Arrays:
    """Describe a graph in memory."""
    if isinstance(graph, Arrays):
        return graph
    part = Arrays("the graph", "", options=options)
    if hasattr(graph, "iloc") and options.format == "edge-index":
        from_array(part, graph.to_numpy())
    elif hasattr(graph, "iloc"):
        _from_pandas(part, graph)
    elif hasattr(graph, "tocoo"):
        _from_sparse(part, graph)
    elif hasattr(graph, "is_multigraph"):
        networks.from_networkx(part, graph)
    elif hasattr(graph, "get_edgelist"):
        networks.from_igraph(part, graph)
    elif hasattr(graph, "__arrow_c_stream__"):
        _from_arrow(part, graph)
    elif isinstance(graph, tuple) and len(graph) in (2, 3):
        _from_tuple(part, graph)
    elif isinstance(graph, list | tuple | set | frozenset | Iterator):
        from_list(part, _drained(graph) if isinstance(graph, Iterator) else list(graph))
    elif _is_array(graph):
        from_array(part, _viewed(graph))
    else:
        raise InputError(
            f"this {type(graph).__name__} is not taken as a graph. Give a path, a matrix, an array "
            "or a list of edges, a tuple (source, target[, weight]) of arrays, a table, or a graph "
            "of NetworkX or igraph."
        )
    return part


def _from_sparse(part: Arrays, matrix: Any) -> None:
    part.declare_shape(matrix.shape, 0)
    part.format = "SciPy matrix"
    if getattr(matrix, "format", None) in ("csr", "csc"):
        used = slice(matrix.indptr[-1])
        part.take_sparse(matrix.format, matrix.indptr, matrix.indices[used], matrix.data[used])
    else:
        entries = matrix.tocoo()
        part.take_sparse("coo", entries.row, entries.col, entries.data)


def _from_tuple(part: Arrays, items: tuple[Any, ...]) -> None:
    """(source, target[, weight]), or (edges, weight)."""
    first, layout = items[0], part.options.format
    if len(items) == 2 and isinstance(first, list) and first:
        is_listed = isinstance(first[0], list) or (layout and isinstance(first[0], tuple))
        first = _stacked(part, first) if is_listed else first
    if len(items) == 2 and _is_array(first) and (edges := _viewed(first)).ndim == 2:
        from_array(part, edges, None if items[1] is None else _column(items[1]))
        return
    if layout not in (None, "edges"):
        raise part.error("(source, target[, weight]) is edges already. Drop --format.")
    if any(isinstance(column, tuple) and len(column) <= 3 for column in items):
        raise InputError(
            "a tuple of short tuples is ambiguous. Give a list of edges, [(source, target), ...], "
            "or a tuple of lists, (sources, targets)."
        )
    part.format, part.weighted = "arrays", len(items) == 3 and items[2] is not None
    part.weighted &= not part.options.unweighted
    _keep(part, [_column(column) for column in items[: 3 if part.weighted else 2]])
    if len(items) == 2:
        part.doubts += doubts_of(PAIRS, part, *part.arrays)


def _keep(part: Arrays, arrays: list[Any]) -> None:
    if len({len(array) for array in arrays if array is not None}) > 1:
        lengths = ", ".join(str(len(array)) for array in arrays)
        raise InputError(f"the arrays have the lengths {lengths}. Give each one item an edge.")
    part.arrays = [_numeric(column) for column in unified(arrays[:2])] + arrays[2:]


def from_array(part: Arrays, array: np.ndarray, weights: np.ndarray | None = None) -> None:
    """Describe an array in `part`, perhaps with a weight for each of its edges."""
    if array.dtype.names and array.ndim == 1:
        part.format, names = "NumPy records", array.dtype.names
        shape = len(array), len(names)
        places = choose_columns(part, names, lambda i, count: list(array[names[i]][:count]), shape)
        _keep(part, [None if place is None else array[names[place]] for place in places])
        return
    layout = layout_of(part, array.shape, None if weights is None else len(weights))
    if layout == "matrix":
        describe_matrix(part, np.array(array.tolist()) if array.dtype == object else array)
        return
    places = describe_edges(part, array, layout)
    table = array if layout == "edge-index" else array.T
    arrays = [None if place is None else table[place] for place in places]
    if weights is not None and not part.options.unweighted:
        part.weighted, arrays[2] = True, weights
    _keep(part, arrays)


def from_list(part: Arrays, rows: list[Any]) -> None:
    """Describe pairs or triples in `part`, or else the rows of an array."""
    if not rows:
        _keep(part, [np.empty(0, np.int64)] * 2)
        return
    array = _stacked(part, rows)
    if array.shape[1] == 3 and isinstance(array[0, 2], Mapping):  # NetworkX's edges(data=True)
        key = part.options.weight_column or "weight"
        array[:, 2] = [
            item.get(key, 1) if isinstance(item, Mapping) else item for item in array[:, 2]
        ]
        part.options = replace(part.options, weight_column=None)
    if part.options.format is not None or not (isinstance(rows[0], tuple) or _are_edges(array)):
        from_array(part, array)
        return
    places = describe_edges(part, array, "edges")
    part.format = "list of edges"
    _keep(part, [None if place is None else array[:, place] for place in places])


def _drained(edges: Iterator[Any]) -> list[Any]:
    rows: list[Any] = []
    while some := list(islice(edges, BLOCK_EDGES)):
        rows += some
        size = _ITEM_BYTES * len(rows)
        limits.check_stop()
        limits.reserve(
            size, "the graph: the start of this iterator", "write it to a file", 2 * size
        )
    return rows


def _stacked(part: Arrays, rows: list[Any]) -> np.ndarray:
    """Rows of one length, as an array of objects."""
    rows = [
        row if isinstance(row, list | tuple) or not _is_array(row) else _viewed(row).tolist()
        for row in rows
    ]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list | tuple) or len(row) != len(rows[0]):
            raise InputError(
                f"{part.name}: item {number} of the list, {str(row)[:80]}, is not an edge like the "
                "others. Give pairs (source, target), or triples with a weight."
            )
    return np.fromiter(chain.from_iterable(rows), object).reshape(len(rows), len(rows[0]))


def _are_edges(rows: np.ndarray) -> bool:
    """Whether lists of two or three can be told from a list of sources and one of targets."""
    if rows.shape == (2, 2):
        return bool(rows[0, 1] == rows[1, 0])  # both readings agree
    if rows.shape == (2, 3):
        return any(type(row[2]) is not type(row[0]) for row in rows)
    return rows.shape[1] in (2, 3)


def _is_array(item: Any) -> bool:
    return isinstance(item, memoryview) or any(hasattr(item, name) for name in _VIEWS)


def _viewed(array: Any) -> np.ndarray:
    if np.ma.is_masked(array):
        raise InputError("the array has masked items. Fill them in, or remove their edges.")
    try:
        by_dlpack = hasattr(array, "__dlpack__") and not any(hasattr(array, v) for v in _VIEWS[:3])
        return np.from_dlpack(array) if by_dlpack else np.asarray(array)
    except (TypeError, ValueError, RuntimeError, BufferError) as error:
        raise InputError(
            f"NumPy cannot view this {type(array).__name__} ({error}). Give a dense array in main "
            "memory, as tensor.detach().cpu() is."
        ) from None


def _column(column: Any) -> np.ndarray:
    array = objects(column) if isinstance(column, list | tuple) else _viewed(column)
    if array.ndim != 1:
        raise InputError(
            "(source, target[, weight]) must be one-dimensional arrays or lists, one item an edge."
        )
    return array


def _numeric(labels: np.ndarray) -> np.ndarray:
    """Labels that are all floats, or floats among integers, stand for whole numbers."""
    if labels.dtype != object or float not in (types := set(map(type, labels))):
        return labels
    if types == {float}:
        return labels.astype(np.float64)
    if types == {int, float} and all(item % 1 == 0 for item in labels):
        return objects([int(item) for item in labels])
    return labels


def _from_pandas(part: Arrays, frame: Any) -> None:
    """Describe a DataFrame, or a Series such as `groupby(...).size()` gives, in `part`."""
    part.format = "pandas table"
    if frame.ndim == 1:
        frame = frame.to_frame("weight" if frame.name is None else frame.name)
    if part.options.format == "matrix":
        _from_pandas_matrix(part, frame)
        return
    index, width = frame.index, frame.shape[1]
    levels = [level for level, name in enumerate(index.names) if name is not None]
    names = [str(name) for name in (*frame.columns, *(index.names[level] for level in levels))]

    def column(place: int, rows: slice = slice(None)) -> Any:
        if place < width:
            return frame.iloc[rows, place]
        return index[rows].get_level_values(levels[place - width])

    def values(place: int, start: int, end: int) -> Any:
        some = column(place, slice(start, end))
        is_arrow = getattr(some.dtype, "storage", None) == "pyarrow"
        return some.array.__arrow_array__() if is_arrow else some.to_numpy()

    places = choose_columns(
        part,
        names,
        lambda place, count: list(column(place, slice(count)).to_numpy()),
        (len(frame), len(names)),
        range(width, len(names)),
        row_labels=[str(label) for label in index[:ROWS]] if len(frame) == width else (),
    )
    part.arrays = [None if i is None else Computed(len(frame), partial(values, i)) for i in places]
    ends = [column(i) for i in places[:2] if i is not None]
    if not are_uniform([getattr(end.dtype, "categories", end) for end in ends]):
        part.arrays[:2] = unified([end.to_numpy() for end in ends])


def _from_pandas_matrix(part: Arrays, frame: Any) -> None:
    if frame.shape[1] == len(frame) + 1 and frame.dtypes.iloc[0].kind == "O":
        frame = frame.set_index(frame.columns[0])  # the labels, as read_csv leaves them
    matrix, sources, targets = frame.to_numpy(), objects(frame.index), objects(frame.columns)
    if list(sources) == list(range(len(targets))) and not part.options.bipartite:
        sources = sources if set(sources) == set(targets) else targets  # rows without labels
    if set(map(str, sources)) != set(map(str, targets)) and not part.options.bipartite:
        raise part.error(
            "the rows and the columns of the matrix have different labels. "
            "If they are different things, pass --bipartite."
        )
    describe_matrix(part, matrix)
    rows, places = np.nonzero(matrix)
    part.arrays = [sources[rows], targets[places], matrix[rows, places] if part.weighted else None]
    part.ranges, part.dense, part.step = None, None, BLOCK_EDGES
    part.nodes = None if part.options.bipartite else sources


def _from_arrow(part: Arrays, source: Any) -> None:
    """Describe a stream in `part`. It can be read only once, so the columns in use are kept."""
    arrow = extras.require("pyarrow", "parquet", f"Reading a {type(source).__name__}")
    part.format, is_table = "Arrow table", isinstance(source, arrow.Table)
    try:
        reader = source.to_reader() if is_table else arrow.RecordBatchReader.from_stream(source)
        batches = (batch for batch in reader if len(batch))
        schema, kept = reader.schema, [batch for _, batch in zip(range(2), batches, strict=False)]
        first = kept[0] if kept else schema.empty_table()
        height = len(source) if is_table else sum(map(len, kept))
        stored, ranges = pandas_index(schema)
        made = {name: ids for name, ids in ranges if is_table and len(ids) == height}
        names, width = [*schema.names, *made], len(schema.names)

        def first_values(place: int, count: int) -> list[Any]:
            if place < width:
                return first.column(place)[:count].to_pylist()
            return made[names[place]][:count].tolist()

        outside = [*stored, *range(width, len(names))]
        places = choose_columns(part, names, first_values, (height, len(names)), outside)
        chunks: dict[int, list[Any]] = {i: [] for i in places if i is not None and i < width}
        size = 0
        for batch in (batch for some in (kept, batches) for batch in some):
            limits.check_stop()
            for place, column in chunks.items():
                column.append(batch.column(place))
                size += 0 if is_table else column[-1].get_total_buffer_size()
            limits.reserve(
                size, f"{part.name}: the start of this stream", "write it to Parquet", 2 * size
            )
    except (arrow.ArrowException, OSError) as error:
        raise part.error(f"its Arrow stream failed ({error}). Give a table of edges.") from None
    columns = {i: arrow.chunked_array(some, schema.types[i]) for i, some in chunks.items()}
    part.arrays = [
        None if i is None else columns[i] if i < width else made[names[i]] for i in places
    ]
