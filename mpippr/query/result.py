"""The public view of a result, in the user's labels."""

from __future__ import annotations

import copy
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpippr.query import bulk
from mpippr.query.labels import SIDES, Naming
from mpippr.query.questions import Between, Queryable, following
from mpippr.query.snapshot import Snapshot
from mpippr.results.exports import matrices, saving, tables
from mpippr.results.exports.text import COLUMNS
from mpippr.results.kept import require_kept
from mpippr.results.mapping import ArrayFiles
from mpippr.results.reader import BLOCK_SCORES, Reader
from mpippr.support import checks, extras
from mpippr.support.display import counted
from mpippr.support.keywords import public

if TYPE_CHECKING:
    import pandas
    import pyarrow
    import scipy.sparse
    from mpi4py import MPI

_CHANGES = ("updates", "added", "removed", "new_vertices")

Normalization = Literal["row", "sym", "col"]
Side = Literal["left", "right"]
#: Runs a refresh of a directory, with some keywords. It comes from above, where jobs are known.
Refresher = Callable[[Path, dict[str, Any]], None]


class Result(Queryable):
    """Scores on disk, read as they are needed. Get one from `mpippr.compute` or `mpippr.open`.

    It may serve several threads at once, and pickles as its path.
    """

    def __init__(self, reader: Reader, refresher: Refresher, partial: bool = False) -> None:
        self._current, self._refresher, self._partial = Snapshot(reader), refresher, partial
        self._is_stored = not reader.detached
        self._changing = threading.RLock()
        self._paths = reader.folder, reader.manifest.graph["name"]  # which `public` leaves alone

    def __repr__(self) -> str:
        reader = self._reader
        sources = counted(reader.manifest.sources_done, "source")
        return f"<mpippr.Result: {sources}, {counted(reader.entries, 'score')}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """As its path or, if it was computed without `out`, with all its contents."""
        source = self._reader.place if self._is_stored else self._reader.files
        return _unpickle, (source, self._refresher, self._partial)

    @property
    @following
    def labels(self) -> np.ndarray:
        """The label of every vertex, ascending: int64, or `str` objects. Read-only."""
        return self._current.rows.label_array

    @property
    @following
    def sources(self) -> np.ndarray:
        """The labels that have a row of scores, ascending. Read-only."""
        return self._current.rows.source_array

    @property
    def info(self) -> dict[str, Any]:
        """What `mpippr info --json` prints."""
        return describe(self._reader)

    @public
    @following
    def between(self, sources: Side, targets: Side) -> Between:
        """A view of a bipartite result, from one side to another, in the user's own ids."""
        for side in (sources, targets):
            self._current.side(checks.one_of("a side", side, SIDES))
        return Between(self, sources, targets)

    @public
    def update(self, add: Any = None, remove: Any = None) -> Result:
        """Remove some edges from the kept graph, and then add some. Returns this object.

        Each is in any form that `compute` takes. Added weight adds up, and new labels are new
        vertices. If an edge to remove is absent, nothing changes. The change is on disk when this
        returns, and queries then answer for the new graph.
        """
        from mpippr.update.change import update  # a query needs no reader of graphs

        with self._changing:
            update(self._changeable("an update"), add, remove)
            self._reopen()
        return self

    @public
    def refresh(
        self,
        *,
        comm: MPI.Intracomm | None = None,
        ranks: int | None = None,
        memory: int | str | None = None,
        threads: int | None = None,
        check: int = 16,
        checkpoint_seconds: float = 60.0,
        time_limit: float | str | None = None,
        quiet: bool = True,
    ) -> Result:
        """Compute the rows again, for the kept graph and its changes. Returns this object.

        The keywords are those of `compute`. The old rows serve until the new ones are whole.
        """
        keywords = {name: value for name, value in locals().items() if name != "self"}
        with self._changing:
            self._refresher(self._changeable("a refresh").place, keywords)
            self._reopen()
        return self

    @following
    def batches(
        self, size: int = BLOCK_SCORES
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """All scores as (source labels, target labels, scores), three arrays of equal length.

        A batch holds whole rows, and at most `size` scores unless one row has more.
        """
        rows, size = self._current.bulk_rows(), checks.whole("size", size, 1)
        rows.reader.hold()
        return map(rows.columns, rows.blocks(size))

    @following
    def to_scipy(self, normalization: Normalization = "row") -> scipy.sparse.csr_matrix:
        """A CSR matrix with rows in `sources` order and columns in `labels` order.

        With d the weighted out-degree, "sym" scales by sqrt(d[source] / d[target]) and "col" by
        d[source] / d[target], as PPRGo does. "row" leaves the scores as they are.
        """
        return matrices.to_csr(self._current.bulk_rows(), normalization)

    @following
    def to_edge_index(self, normalization: Normalization = "row") -> tuple[np.ndarray, np.ndarray]:
        """`edge_index` (int64, 2 x scores; places in `labels`) and `edge_weight` (float32).

        Its first row has the sources. Flip it for a layer that passes messages along the edges.
        """
        rows = self._current.bulk_rows()
        entries = matrices.to_csr(rows, normalization).tocoo()
        return np.array([rows.sources[entries.row], entries.col], np.int64), entries.data

    @following
    def to_pandas(self) -> pandas.DataFrame:
        """A table of `source`, `target` and `score`, with each source's best first."""
        frame = extras.require("pandas", "pandas", "to_pandas").DataFrame
        rows = self._current.bulk_rows()
        return frame(dict(zip(COLUMNS, rows.columns(rows.whole()), strict=True)))

    @following
    def to_arrow(self) -> pyarrow.Table:
        """The same table for Arrow, Polars or DuckDB, made without a Python object a label."""
        return tables.to_arrow(self._current.bulk_rows())

    @public
    @following
    def export(
        self, path: str | os.PathLike[str], *, per_source: bool = False, verbatim: bool = False
    ) -> None:
        """Write all scores to a .tsv, .csv, .parquet, .npz or .mtx file, or to "-" as TSV.

        With `per_source`, `path` is a new or empty directory that gets one .tsv for each source.
        With `verbatim`, labels that a spreadsheet would run get neither a guard nor a warning.
        """
        bulk.export(self._current.bulk_rows(), os.fspath(path), per_source, verbatim)

    @public
    @following
    def save(self, path: str | os.PathLike[str]) -> Result:
        """Copy the result to a new or empty directory, and return the copy.

        This keeps a result that was computed without `out`.
        """
        saving.save(self._reader, Path(path))
        return Result(Reader(Path(path), partial=True), self._refresher, partial=True)

    @property
    def _snapshot(self) -> Snapshot:
        return self._current

    @property
    def _reader(self) -> Reader:
        return self._current.reader

    def _namings(self, snapshot: Snapshot) -> tuple[Naming, Naming]:
        return snapshot.vertices, snapshot.vertices

    def _reopen(self) -> None:
        with self._changing:
            old = self._reader
            files = ArrayFiles.open(old.place, old.files)
            self._current = Snapshot(Reader(old.folder, self._partial, files))

    def _changeable(self, purpose: str) -> Reader:
        """A reader with a directory. A result that has none gets one for as long as it lives."""
        if self._reader.detached:
            require_kept(self._reader, purpose)
            folder = Path(tempfile.mkdtemp(prefix="mpippr-"))
            weakref.finalize(self, _remove, folder, os.getpid())
            saving.save(self._reader, folder)
            self._current = Snapshot(Reader(folder))
        return self._reader


def _unpickle(source: Path | ArrayFiles, refresher: Refresher, partial: bool) -> Result:
    if isinstance(source, Path):
        return Result(Reader(source, partial), refresher, partial)
    return Result(Reader(source.folder, partial, source), refresher, partial)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        shutil.rmtree(folder, ignore_errors=True)


def describe(reader: Reader) -> dict[str, Any]:
    """What `mpippr info --json` prints. Its counts are today's; those under "graph" the rows'."""
    manifest = copy.deepcopy(reader.manifest)
    changes: dict[str, Any] = dict(manifest.changes or {})
    facts = {
        "format_version": manifest.version,
        "complete": manifest.complete,
        "vertices": manifest.graph["vertices"] + changes.get("new_vertices", 0),
        "arcs": changes.get("arcs", manifest.graph["arcs"]),
        "sources": manifest.sources,
        "sources_done": manifest.sources_done,
        "scores": reader.entries,
        "walks_per_source": manifest.parameters["walks"],
        **manifest.run,
        "parameters": manifest.parameters,
        "graph": manifest.graph,
    }
    if manifest.kept is not None:
        facts |= {"keep_graph": True, "changes": {name: changes.get(name, 0) for name in _CHANGES}}
    return facts
