"""Tables in memory: pandas, and whatever offers an Arrow stream, as Polars and DuckDB do."""

from functools import partial
from typing import Any

import numpy as np

from mpippr.read import limits
from mpippr.read.parts import BLOCK_EDGES
from mpippr.read.typed.arrays import Arrays, Computed, are_uniform, objects, unified
from mpippr.read.typed.tables import ROWS, choose_columns, describe_matrix, pandas_index
from mpippr.support import extras


def from_pandas(part: Arrays, frame: Any) -> None:
    """Describe a DataFrame, or a Series such as `groupby(...).size()` gives, in `part`."""
    part.format = "pandas table"
    if frame.ndim == 1:
        frame = frame.to_frame("weight" if frame.name is None else frame.name)
    if part.options.format == "matrix":
        _from_matrix(part, frame)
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


def _from_matrix(part: Arrays, frame: Any) -> None:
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


def from_arrow(part: Arrays, source: Any) -> None:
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
