"""Parquet files, with the columns that pandas keeps as an index and Hive as names of folders."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from mpippr._ext.parse import MAX_LABEL
from mpippr.read import limits
from mpippr.read.doubts.rows import whole_number
from mpippr.read.options import ReadOptions
from mpippr.read.parts import BLOCK_EDGES, Edges, Mode, Part, Share, damaged
from mpippr.read.spool import Inner, location
from mpippr.read.text.archives import opened
from mpippr.read.typed.arrays import Computed
from mpippr.read.typed.tables import choose_columns, pandas_index
from mpippr.read.typed.values import BLOCK_BYTES, checked_blocks, rows_of, sizes_of
from mpippr.support import extras
from mpippr.support.errors import InputError

_ARROW_BYTES = 128 << 20
_BATCH_BYTES = 16 << 20  # of a column, decoded
_USUAL_PAGE = 8 << 20  # part of _ARROW_BYTES
_BATCH_ROWS = BLOCK_EDGES // 4
_STRETCH = 1 << 20  # rows, which take far longer to read than the file takes to open
_PAGE_COPIES = 3  # compressed or as a dictionary, decompressed, and in a batch
_DAMAGE = (OSError, ValueError, NotImplementedError)  # the bases of Arrow's errors
_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass
class ParquetFile(Part):
    """Each rank reads the row groups that hold its run of the rows."""

    #: For source, target, weight and direction: a stored column's name, a column, or None.
    origins: list[str | Computed | None] = field(default_factory=list)

    @staticmethod
    def inspect(path: str, options: ReadOptions) -> "ParquetFile":
        """Describe a Parquet file. Each folder `key=value` in its path is a column."""
        part = ParquetFile(path, "Parquet", library_bytes=_ARROW_BYTES, options=options)
        try:
            with part._open() as file:
                part._describe(file)
        except InputError:
            raise
        except _DAMAGE as error:
            raise part.explain(damaged("Parquet file", error)) from None
        return part

    def _describe(self, file: Any) -> None:
        schema, height = file.schema_arrow, file.metadata.num_rows
        self.rows = height
        if file.num_row_groups:  # a row group can be entered only at its beginning
            group = max(1, file.metadata.row_group(0).num_rows)
            self.stretch = group * (1 + _STRETCH // group)
        stored, ranges = pandas_index(schema)
        has_text = any("string" in str(kind) for kind in schema.types)
        outside = {name: values for name, values in ranges if len(values) == height}
        origins: dict[str, Any] = outside | _partitions(self.name, has_text, height)
        names, sources = [*schema.names, *origins], [*schema.names, *origins.values()]
        groups = [g for g in range(file.num_row_groups) if file.metadata.row_group(g).num_rows]

        def first_values(place: int, count: int) -> list[Any]:
            source = sources[place]
            if not isinstance(source, str):
                return source[:count].tolist()
            is_flat = groups and schema.types[place].num_fields == 0
            if not is_flat or self._page_bytes(file, groups[0], [source]) > _USUAL_PAGE:
                return [""] * min(count, height)
            rows = min(count, self._batch_rows(file, groups[0], [source]))
            batch = next(file.iter_batches(rows, groups[:1], [source], use_threads=False), None)
            return batch.column(0).to_pylist() if batch else []

        stored += range(len(schema.names), len(schema.names) + len(outside))
        folders = range(len(schema.names) + len(outside), len(names))
        places = choose_columns(self, names, first_values, (height, len(names)), stored, folders)
        self.origins = [None if place is None else sources[place] for place in places]
        for name in self._stored:
            if schema.types[schema.names.index(name)].num_fields:
                raise self.error(
                    f"the column {name!r} holds lists or records. "
                    "Write one edge a row, as `explode` and `unnest` do."
                )

    @property
    def _stored(self) -> list[str]:
        return [origin for origin in self.origins if isinstance(origin, str)]

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        try:
            with self._open() as file:
                ours, start = share.of(file.metadata.num_rows), 0
                for group in range(file.num_row_groups):
                    position, start = start, start + file.metadata.row_group(group).num_rows
                    if mine := range(max(position, ours.start), min(start, ours.stop)):
                        yield from self._read_group(file, group, position, mine)
        except _DAMAGE as error:
            raise damaged("Parquet file", error) from None

    def _read_group(self, file: Any, group: int, position: int, mine: range) -> Iterator[Edges]:
        for batch in self._batches(file, group):
            low, high = max(mine.start, position), min(mine.stop, position + len(batch))
            if low < high:
                rows = batch.slice(low - position, high - low)
                values = [
                    rows.column(origin) if isinstance(origin, str) else rows_of(origin, low, high)
                    for origin in self.origins
                ]
                yield from checked_blocks(self, low, values)
            position += len(batch)
            if position >= mine.stop:
                return

    def _batches(self, file: Any, group: int) -> Iterator[Any]:
        """A row group in tables of bounded size. Where Arrow must take small steps, they add up."""
        arrow, names = extras.require("pyarrow", "parquet", "Parquet"), self._stored
        limits.reserve(
            _PAGE_COPIES * (self._page_bytes(file, group, names) - _USUAL_PAGE),
            f"{self.name}: a page of this Parquet file",
            "write it with smaller pages",
        )
        rows, some, count, size = self._batch_rows(file, group, names), [], 0, 0
        for batch in file.iter_batches(rows, [group], names, use_threads=False):
            limits.check_stop()
            some.append(batch)
            count, size = count + len(batch), size + batch.nbytes
            if count >= _BATCH_ROWS or size >= BLOCK_BYTES:
                yield arrow.Table.from_batches(some)
                some, count, size = [], 0, 0
        if some:
            yield arrow.Table.from_batches(some)

    def _batch_rows(self, file: Any, group: int, names: list[str]) -> int:
        """How many rows are sure to fit a batch. A few bytes can repeat a long label."""
        longest = 1
        for chunk in _chunks(file, group, names):
            if "BYTE_ARRAY" not in chunk.physical_type:
                continue
            if (
                chunk.total_uncompressed_size > _BATCH_BYTES
                or "DELTA_BYTE_ARRAY" in chunk.encodings
            ):
                longest = max(longest, MAX_LABEL)
            if chunk.has_dictionary_page and "DELTA_BYTE_ARRAY" not in chunk.encodings:
                name = chunk.path_in_schema
                with self._open(read_dictionary=[name], metadata=file.metadata) as encoded:
                    for batch in encoded.iter_batches(1, [group], [name], use_threads=False):
                        values = getattr(batch.column(0), "dictionary", batch.column(0))
                        longest = max(longest, int(np.max(sizes_of(values), initial=0)))
                        break
        return min(_BATCH_ROWS, max(1, _BATCH_BYTES // longest))

    def _page_bytes(self, file: Any, group: int, names: list[str]) -> int:
        """The size of the columns' first pages, which Arrow decompresses whole."""
        large = [c for c in _chunks(file, group, names) if c.total_uncompressed_size > _USUAL_PAGE]
        with opened(self.name) as raw:
            return sum(
                _page_size(raw, offset)
                for chunk in large
                for offset in {chunk.dictionary_page_offset or 0, chunk.data_page_offset} - {0}
            )

    def _open(self, **more: Any) -> Any:
        parquet = extras.require("pyarrow.parquet", "parquet", f"Reading {self.name}")
        return parquet.ParquetFile(
            opened(self.name) if isinstance(self.name, Inner) else location(self.name),
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            **more,
        )


def _chunks(file: Any, group: int, names: list[str]) -> list[Any]:
    rows = file.metadata.row_group(group)
    paths = (file.schema.column(i).path for i in range(rows.num_columns))
    return [rows.column(i) for i, path in enumerate(paths) if path in names]


def _page_size(file: BinaryIO, offset: int) -> int:
    """A page's header opens with its type and its decompressed size, as Thrift writes integers."""
    file.seek(offset)
    found = re.match(rb"\x15[\0-\x7f]\x15([\x80-\xff]{0,4}[\0-\x7f])", file.read(8))
    return sum((byte & 127) << 7 * i for i, byte in enumerate(found[1])) >> 1 if found else 0


def _partitions(path: str, has_text: bool, height: int) -> dict[str, Computed]:
    values = {}
    for key, equals, text in (folder.partition("=") for folder in PurePath(path).parent.parts):
        if key and equals:
            value: object = None if text == _NULL else unquote(text, errors="surrogateescape")
            number = whole_number(text)
            is_number = number is not None and (str(number) == text or not has_text)
            one = np.array([number]) if is_number else np.array([value], object)
            values[unquote(key)] = Computed(height, partial(_repeated, one))
    return values


def _repeated(value: np.ndarray, start: int, end: int) -> np.ndarray:
    return value.repeat(end - start)
