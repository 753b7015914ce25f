"""From paths to the files that hold edges, in directories, zip archives and workbooks."""

import csv
import glob
import io
import os
import re
import stat
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from mpippr.read import limits
from mpippr.read.columns import listed
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault, damaged
from mpippr.read.spool import Inner, location, pick
from mpippr.read.streams import Stream
from mpippr.read.text import archives
from mpippr.read.typed.matrix_files import sparse_prefixes
from mpippr.support import extras
from mpippr.support.errors import Error, InputError
from mpippr.support.files import LOCK

#: Hidden files, the markers and checksums of Spark, and what describes a data set.
_SKIPPED = re.compile(r"\.|_(?!.*=)|(?i:readme|license)(?!.*=)|.*\.crc$")
#: Tables in which a log says which files count, for they keep those of rows that were deleted or
#: rewritten. For each: what marks its folder, and a call that gives its rows as an Arrow table.
_LOGGED_TABLES = {
    "Delta Lake": ("_delta_log", "deltalake.DeltaTable(path).to_pyarrow_table()"),
    "Iceberg": ("metadata/*.metadata.json*", "table.scan().to_arrow() of PyIceberg"),
    "Hudi": (".hoodie", "spark.read.format('hudi').load(path).toArrow()"),
    "Paimon": ("snapshot/snapshot-*", "spark.read.format('paimon').load(path).toArrow()"),
    "Lance": ("_versions/*.manifest", "lance.dataset(path).to_table()"),
    "DuckLake": ("ducklake-*-*.parquet", "duckdb.table(name)"),
    "Spark streaming": ("_spark_metadata", "spark.read.load(path).toArrow()"),
    "transactional Hive": ("delta_[0-9]*_[0-9]*/bucket_*", "spark.table(name).toArrow()"),
}
_INNER_FOLDER = re.compile(r".+=.*|data|bucket-\d+")
#: The memory for each byte of a workbook's XML. Tables took 2, and styles are held as objects.
_WORKBOOK_GROWTH = 10


def expand(paths: Sequence[str], options: ReadOptions | None = None) -> list[str]:
    """The files among the paths, below them and within them."""
    files: dict[str, str] = {}
    for file in (file for path in paths for file in _below(path)):
        require_file(file)
        if (real := os.path.realpath(location(file))) in files:
            raise InputError(f"{file}: is given twice, which would double its weights. Drop one.")
        files[real] = file
    return [inner for file in files.values() for inner in _within(file, options or ReadOptions())]


def require_file(path: str) -> None:
    """Refuse a path that is missing, or that not every rank could read from its beginning."""
    try:
        mode = os.stat(location(path)).st_mode
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if not stat.S_ISREG(mode):
        raise InputError(f"{path}: is not a regular file. Save its contents to one first.")


def _below(path: str) -> Iterator[str]:
    """The files of a directory, without results and what else is skipped."""
    if not os.path.isdir(location(path)):
        yield path
        return
    names = sorted(os.listdir(path))
    place = Path(os.path.abspath(path))
    while _INNER_FOLDER.fullmatch(place.name) and not _log_in(place):
        place = place.parent
    _refuse_folder(path, names, _log_in(place))
    for name in names:
        below = os.path.join(path, name)
        if not _SKIPPED.match(name) and not os.path.exists(os.path.join(below, LOCK)):
            yield from _below(below)


def _log_in(folder: Path) -> str | None:
    start = glob.escape(str(folder))
    return next(
        (t for t, (mark, _) in _LOGGED_TABLES.items() if glob.glob(f"{start}/{mark}")), None
    )


def _refuse_folder(path: str, names: Sequence[str], table: str | None) -> None:
    """Refuse a folder or an archive whose files are not simply the edges."""
    if LOCK in names:
        raise InputError(f"{path}: is a result of mpippr, not a graph. Give the edges.")
    if table:
        raise InputError(
            f"{path}: belongs to a table of {table}, whose log says which of its files still "
            f"count. Pass the table to mpippr.compute, as {_LOGGED_TABLES[table][1]} gives it, "
            "or write it to plain Parquet in another folder."
        )
    if "_temporary" in names and "_SUCCESS" not in names:
        raise InputError(f"{path}: the job that writes these parts has not finished. Wait for it.")


def magic_of(path: str) -> bytes:
    """The first bytes of a file."""
    try:
        return Stream(path).head()
    except Fault as fault:
        raise InputError(f"{path}: {fault.detail}") from None


def members_of(path: str) -> dict[str, Inner] | None:
    """The files in a zip archive by their names, or None if this is no such archive."""
    if not magic_of(path).startswith((b"PK\3\4", b"PK\5\6")):
        return None
    try:
        with archives.opened(path) as file, zipfile.ZipFile(file) as archive:
            listing = [member for member in archive.infolist() if member.filename[-1:] != "/"]
    except (
        zipfile.BadZipFile,
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise InputError(f"{path}: {damaged('zip archive', error).detail}") from None
    named = {str(PurePosixPath(m.filename.replace("\\", "/"))): m for m in listing}
    return {name: Inner.of(f"{path}/{name}", path, named[name]) for name in sorted(named)}


def _within(path: str, options: ReadOptions) -> list[str]:
    """The members of a zip archive, the sheet of a workbook, or else the file itself."""
    members = members_of(path)
    if members is None or sparse_prefixes(list(members)):
        return [path]
    if "xl/workbook.xml" in members:
        return [_sheet(path, sum(map(archives.size_of, members.values())), options)]
    if isinstance(path, Inner) or {"[Content_Types].xml", "mimetype"} & set(members):
        raise InputError(f"{path}: this zip archive is not read. Save its edges as CSV or .xlsx.")
    marks = {table: f"*/{mark}*" for table, (mark, _) in _LOGGED_TABLES.items()}
    log = next((t for t in marks for name in members if fnmatchcase(f"/{name}", marks[t])), None)
    _refuse_folder(path, [*members, *re.findall("_temporary|_SUCCESS", " ".join(members))], log)
    results = tuple(name.removesuffix(LOCK) for name in members if name.endswith(f"/{LOCK}"))
    names = [name for name in members if not any(map(_SKIPPED.match, name.split("/")))]
    names = [name for name in names if not name.startswith(results)]
    chosen = [name for name in names if _matches(name, str(options.select or ""))]
    if options.select is not None and not chosen and len(names) > 1:
        chosen = [pick(path, names, "files", options)[0]]
    for name in (read := chosen or names):
        members[name].selected = bool(chosen)
        if len(read) > 1:
            members[name].others = f" {path} holds {listed(read)}. Choose one with --select."
    return [inner for name in chosen or names for inner in _within(members[name], options)]


def _matches(name: str, pattern: str) -> bool:
    """Whether --select gives a member by its name, perhaps without folders or suffix."""
    return any(fnmatchcase(f"/{name}", f"*/{pattern}{end}") for end in ("", ".*", "/*"))


def _sheet(path: str, size: int, options: ReadOptions) -> Inner:
    """The sheet of a workbook, as CSV. A formula stands for its last value."""
    openpyxl = extras.require("openpyxl", "excel", f"Reading {path}")
    purpose, remedy = f"{path}: reading this workbook", "save the sheet as CSV"
    limits.reserve(_WORKBOOK_GROWTH * size, purpose, remedy)
    text = io.StringIO()
    try:
        with archives.opened(path) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and the like
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            names = [sheet.title for sheet in book.worksheets if any(map(any, _rows(sheet)))]
            name, shown = pick(path, names or book.sheetnames[:1], "sheets", options)
            for row in _rows(book[name]):
                csv.writer(text).writerow(row)
                limits.reserve(_WORKBOOK_GROWTH * max(size, text.tell()), purpose, remedy)
    except Error:
        raise
    except Exception as error:  # openpyxl raises whatever its code happens to meet
        raise InputError(f"{path}: {damaged('workbook', error).detail}") from None
    return Inner.of(shown, shown, text.getvalue().encode(errors="replace"))


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare fewer rows than they write
    width = 0
    for row in sheet.iter_rows(values_only=True):
        limits.check_stop()
        width = max(width, len(row))
        yield ["" if value is None else str(value) for value in row] + [""] * (width - len(row))
