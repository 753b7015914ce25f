"""Checked edges from typed columns, as Parquet files, matrices and tables hold them."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mpippr._ext.parse import MAX_LABEL
from mpippr.read.parts import Edges, Fault, Part
from mpippr.support import extras
from mpippr.support.labels import Labels

BLOCK_BYTES = 2 << 20  # of text in a block


def checked_blocks(part: Part, position: int, columns: Sequence[Any]) -> Iterator[Edges]:
    """Edges from some rows of the source, the target and perhaps the weight and the direction.

    A column may repeat a long label at no cost to itself, but a block holds each copy. So the
    rows may become several blocks. Raises `Fault`.
    """
    columns = [rows_of(column, 0, len(columns[0])) for column in columns]
    sizes = sum(sizes_of(column) for column in columns if column is not None)
    cuts = [0, len(columns[0])]
    if np.any(sizes):
        ends = np.broadcast_to(sizes, len(columns[0])).cumsum()
        cuts[1:1] = (1 + np.flatnonzero(np.diff(ends // BLOCK_BYTES))).tolist()
    for low, high in pairwise(cuts):
        yield _Rows(part, position + low).edges(*(rows_of(c, low, high) for c in columns))


def rows_of(array: Any, start: int, end: int) -> Any:
    """Some rows of a NumPy or Arrow column, in one piece."""
    rows: Any = None if array is None else array[start:end]
    if hasattr(rows, "combine_chunks"):
        return rows.chunk(0) if rows.num_chunks == 1 else rows.combine_chunks()
    return rows


def detached(column: Any) -> Any:
    """A column that pickles to just its own rows, which a slice of an Arrow array does not."""
    if column is None or isinstance(column, np.ndarray):
        return column
    arrow = extras.require("pyarrow", "parquet", "An Arrow table")
    if str(column.type).startswith("dictionary"):
        used = column.indices.dictionary_encode()
        values = _without_views(column.dictionary).take(used.dictionary)
        return arrow.DictionaryArray.from_arrays(used.indices, values)
    return arrow.concat_arrays([_without_views(column)])


def _without_views(column: Any) -> Any:
    """Views point into shared buffers, and Arrow cannot take rows from them."""
    plain = {"string_view": "large_string", "binary_view": "large_binary"}.get(str(column.type))
    return column.cast(plain) if plain else column


def sizes_of(column: Any) -> np.ndarray | int:
    """About how many bytes of text each value of a NumPy or Arrow column has."""
    if isinstance(column, np.ndarray):
        if column.dtype.kind not in "OT":
            return column.itemsize if column.dtype.kind in "US" else 0
        lengths = (len(item) if isinstance(item, str | bytes) else 0 for item in column.tolist())
        return np.fromiter(lengths, np.int64, len(column))
    kind, rows = str(column.type), slice(column.offset, column.offset + len(column))
    if not len(column):
        return 0
    if kind.startswith("dictionary"):
        sizes = sizes_of(column.dictionary)
        return sizes if isinstance(sizes, int) else sizes[column.indices.fill_null(0).to_numpy()]
    if kind in ("string_view", "binary_view"):
        return np.frombuffer(column.buffers()[1], np.int32)[::4][rows].astype(np.int64)
    if kind.removeprefix("large_") in ("string", "binary"):
        offsets = np.frombuffer(column.buffers()[1], np.int64 if "large" in kind else np.int32)
        return np.diff(offsets[rows.start : rows.stop + 1]).astype(np.int64)
    return column.type.byte_width if kind.startswith("fixed_size_binary") else 0


class _Rows:
    """Converts the columns of a block, and keeps the first row at fault."""

    def __init__(self, part: Part, position: int) -> None:
        self.part, self.position = part, position
        self.faults: list[Fault] = []

    def edges(self, source: Any, target: Any, weight: Any = None, direction: Any = None) -> Edges:
        ends = [self.labels(column) for column in (source, target)]
        for labels, ids in zip(ends, self.part.ranges or (), strict=False):
            if labels.is_text:
                reason = "--vertices needs whole numbers as ids. Drop the flag."
                raise Fault(self.position, "value", reason)
            outside = (labels.values < ids.start) | (labels.values >= ids.stop)
            reason = f"is not a vertex id from {ids.start} to {ids.stop - 1}. Mend it."
            self.refuse(outside, labels.values, reason)
        weights, dropped = (1.0, 0) if weight is None else self.weights(weight)
        undirected = False if direction is None else self.directions(direction)
        if self.faults:
            raise min(self.faults, key=lambda fault: fault.position)
        return Edges(ends[0], ends[1], weights, undirected, self.position, dropped)

    def refuse(self, bad: np.ndarray, values: Any, reason: str, what: str = "the label") -> None:
        if bad.any():
            row = int(bad.argmax())
            shown = "" if values is None else f" {str(values[row])[:80]!r}"
            detail = f"row {self.position + row + 1}: {what}{shown} {reason}"
            self.faults.append(Fault(self.position + row, "value", detail))

    def labels(self, column: Any) -> Labels:
        missing = "is missing. Fill it in or remove the row."
        if not isinstance(column, np.ndarray):  # Arrow
            if str(column.type).startswith("dictionary"):
                column = _without_views(column.dictionary).take(column.indices)
            if re.fullmatch("(large_)?string(_view)?", str(column.type)) and not column.null_count:
                return self._text(_arrow_text(column))
            self.refuse(column.is_null().to_numpy(zero_copy_only=False), None, missing)
            column = column.to_numpy(zero_copy_only=False)
        if column.dtype.kind == "f":
            exact = 2.0 ** (np.finfo(column.dtype).nmant + 1)  # above it, integers are rounded
            whole = (column == np.floor(column)) & (abs(column) <= exact)
            self.refuse(~whole, column, "is not an exact whole number. Use integers or text.")
            return Labels(np.where(whole, column, 0).astype(np.int64))
        if column.dtype.kind in "iu" and column.max(initial=0) < 2**63:
            return Labels(np.ascontiguousarray(column, np.int64))
        items = column.tolist()
        if all(isinstance(item, int | np.integer) and -(2**63) <= item < 2**63 for item in items):
            return Labels(np.array(items, np.int64))
        self.refuse(np.array([_is_missing(item) for item in items]), None, missing)
        nested = np.array([isinstance(item, list | dict | set | np.ndarray) for item in items])
        self.refuse(nested, items, "is a collection. Give one edge a row, as `explode` does.")
        texts = [
            item.decode(errors="surrogateescape") if isinstance(item, bytes) else str(item)
            for item in items
        ]
        encoded = [text.encode(errors="replace") for text in texts]
        broken = np.array([a != b.decode() for a, b in zip(texts, encoded, strict=True)])
        self.refuse(broken, None, "is not valid Unicode. Decode it first.")
        return self._text(Labels.of_bytes(encoded))

    def _text(self, labels: Labels) -> Labels:
        assert labels.offsets is not None
        lengths = np.diff(labels.offsets)
        self.refuse(lengths == 0, None, "is empty. Fill it in or remove the row.")
        self.refuse(lengths > MAX_LABEL, None, f"passes the limit of {MAX_LABEL:,} bytes.")
        return labels

    def weights(self, column: Any) -> tuple[np.ndarray, int]:
        values = column if isinstance(column, np.ndarray) else column.to_numpy(zero_copy_only=False)
        if values.dtype.kind in "biuf":
            weights = values.astype(np.float64)
        elif values.dtype.kind in "OUST":
            weights = np.array([_number(value) for value in values.tolist()], np.float64)
        else:
            weights = np.full(len(values), np.nan)
        remedy = "Mend it, choose another --weight-column, or pass --unweighted."
        self.refuse(
            ~np.isfinite(weights), values, f"is not a finite number. {remedy}", "the weight"
        )
        negative = weights < 0
        if self.part.options.negative != "drop":
            remedy = "Pass --negative drop to leave such edges out, or --unweighted."
            self.refuse(negative, values, f"is negative. {remedy}", "the weight")
        weights[negative] = 0
        return weights, int(negative.sum())

    def directions(self, column: Any) -> np.ndarray:
        items = column.tolist()
        words = np.array(["" if _is_missing(item) else str(item).lower() for item in items])
        undirected = np.isin(words, ["undirected", "mutual"])
        bad = ~undirected & ~np.isin(words, ["directed", ""])
        self.refuse(bad, items, "is neither Directed nor Undirected. Mend it.", "the Type")
        return undirected


def _arrow_text(column: Any) -> Labels:
    column = column.cast("large_string")
    _, offsets, data = column.buffers()
    offsets = np.frombuffer(offsets, np.int64)[column.offset : column.offset + len(column) + 1]
    return Labels(np.frombuffer(data, np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0])


def _is_missing(item: object) -> bool:
    is_nan = isinstance(item, float) and item != item
    return item is None or is_nan or type(item).__name__ in ("NAType", "NaTType")


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
