"""Streaming a whole result to one file, chosen by its extension, or to a file for each source."""

import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np

from mpippr import extras
from mpippr.errors import InputError
from mpippr.files import replacing, sync_folder, temporary_name, writing
from mpippr.labels import Labels
from mpippr.results import matrices, text
from mpippr.results.reader import Reader

COLUMNS = ("source", "target", "score")
_NAME_BYTES = 200  # most file systems allow 255


def to_file(reader: Reader, name: str, verbatim: bool) -> None:
    """Write one file, or TSV to standard output for "-"."""
    if name == "-":
        with writing(Path("standard output")):
            sys.stdout.flush()
            dialect = text.TERMINAL if sys.stdout.isatty() else text.TSV
            _write_text(reader, sys.stdout.buffer, dialect)
            sys.stdout.buffer.flush()
        return
    writers: dict[str, Callable[[Reader, BinaryIO], None]] = {
        ".tsv": partial(_write_text, dialect=text.TSV),
        ".csv": partial(_write_text, dialect=text.VERBATIM_CSV if verbatim else text.CSV),
        ".parquet": _write_parquet,
        ".npz": matrices.write_npz,
        ".mtx": matrices.write_mtx,
    }
    path = Path(name)
    if path.suffix.lower() not in writers:
        raise InputError(
            f"{path}: the extension does not name a format. Use {', '.join(writers)}, "
            "or - for standard output."
        )
    if os.path.realpath(path) in reader.manifest.graph["files"]:
        raise InputError(f"{path}: is the graph that the result came from. Choose another name.")
    with replacing(path) as file:
        writers[path.suffix.lower()](reader, file)


def per_source(reader: Reader, folder: Path) -> None:
    """Make a directory of `LABEL.tsv` files, with each label percent-encoded."""
    with writing(folder):
        target = Path(os.path.realpath(folder))
        if target.exists() and (not target.is_dir() or os.listdir(target)):
            raise InputError(f"{folder}: exists and is not an empty directory. Choose a new one.")
        draft = temporary_name(target.parent)
        draft.mkdir(parents=True)
        try:
            for block in reader.blocks(0):  # one row, or several empty ones
                labels = reader.labels.take(block.sources).tolist()
                for label, vertex in zip(labels, block.sources.tolist(), strict=True):
                    with _create(draft, str(label), vertex) as file:
                        file.write(_header(text.TSV))
                        file.write(text.block_text(reader.labels, block, text.TSV).data)
            os.sync()  # one wait for the disk, and not one for each file
            os.replace(draft, target)
            sync_folder(target.parent)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _create(folder: Path, label: str, vertex: int) -> BinaryIO:
    """A name that is too long, or taken where letter case is ignored, ends in `+VERTEX`."""
    name = quote(label, safe="")
    if name.startswith("."):
        name = "%2E" + name[1:]
    if len(name) > _NAME_BYTES or (folder / f"{name}.tsv").exists():
        name = f"{name[:_NAME_BYTES]}+{vertex}"
    return (folder / f"{name}.tsv").open("xb")


def _header(dialect: text.Dialect) -> bytes:
    return dialect.delimiter.join(COLUMNS).encode() + b"\n"


def _write_text(reader: Reader, file: BinaryIO, dialect: text.Dialect) -> None:
    labels = reader.labels
    file.write(_header(dialect))
    for block in reader.blocks():
        file.write(text.block_text(labels, block, dialect).data)


def _write_parquet(reader: Reader, file: BinaryIO) -> None:
    parquet = extras.require("pyarrow.parquet", "parquet", "Writing Parquet")
    import pyarrow

    def column(labels: Labels) -> Any:
        if labels.offsets is None:
            return pyarrow.array(labels.values)
        buffers = map(pyarrow.py_buffer, (labels.offsets, labels.values))
        return pyarrow.LargeStringArray.from_buffers(len(labels), *buffers).cast("string")

    kind = pyarrow.string() if reader.labels.is_text else pyarrow.int64()
    schema = pyarrow.schema(zip(COLUMNS, (kind, kind, pyarrow.float32()), strict=True))
    with parquet.ParquetWriter(file, schema) as writer:
        for block in reader.blocks(1 << 19):
            ends = block.sources.repeat(block.lengths), block.scores["target"]
            columns = [column(reader.labels.take(vertices)) for vertices in ends]
            writer.write_table(
                pyarrow.table([*columns, np.array(block.scores["score"])], schema=schema)
            )
