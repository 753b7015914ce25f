"""The public view of a result, in the user's labels."""

from __future__ import annotations

import copy
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpippr.query import bulk
from mpippr.query.labels import SIDES, Naming, distinct_vertices
from mpippr.query.questions import Between, Queryable, Some, following
from mpippr.query.snapshot import Snapshot
from mpippr.results.exports import matrices, saving, tables
from mpippr.results.exports.text import COLUMNS
from mpippr.results.kept import require_kept
from mpippr.results.manifest import Manifest
from mpippr.results.mapping import ArrayFiles
from mpippr.results.reader import BLOCK_SCORES, Reader
from mpippr.support import checks, extras
from mpippr.support.display import counted
from mpippr.support.errors import Error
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
        self._last, self._refresher, self._partial = Snapshot(reader), refresher, partial
        self._is_behind = False  # whether an update of its own is not yet in `_last`
        self._is_stored = not reader.detached
        self._locks: dict[int, threading.RLock] = {}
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
        return self._snapshot.rows.label_array

    @property
    @following
    def sources(self) -> np.ndarray:
        """The labels that have a row of scores, ascending. Read-only."""
        return self._snapshot.rows.source_array

    @property
    def info(self) -> dict[str, Any]:
        """What `mpippr info --json` prints."""
        return describe(self._reader)

    @public
    @following
    def between(self, sources: Side, targets: Side) -> Between:
        """A view of a bipartite result, from one side to another, in the user's own ids.

        Parameters
        ----------
        sources, targets : {"left", "right"}
            The side of the sources and seeds, and the side of the answers.

        Returns
        -------
        Between
            It has the queries of a result, and follows this one's changes. A side's ids are
            integers if all are written as such, unless they came as text from Python or Parquet.
        """
        for side in (sources, targets):
            self._snapshot.side(checks.one_of("a side", side, SIDES))
        return Between(self, sources, targets)

    @public
    def update(self, add: Any = None, remove: Any = None, remove_vertices: Some = None) -> Result:
        """Change the kept graph. Removals come first, so both together set an edge's weight.

        Parameters
        ----------
        add : edges, optional
            In any form that `compute` takes. They are read with the flags of the run, apart from
            those that make no sense for the form. Added weight adds up, and new labels are new
            vertices.
        remove : edges, optional
            Each goes whatever its weight. If one is absent, nothing changes.
        remove_vertices : labels, optional
            Remove all arcs from and to these. The vertices themselves stay. In a directed graph
            this reads all kept arcs once.

        Returns
        -------
        Result
            This object, which now answers for the new graph. The change is on disk. If the call
            raises, nothing has changed.
        """
        self._update(add, remove, remove_vertices, None)
        return self

    @public
    def reload(self) -> Result:
        """Catch up with updates and refreshes that other objects or processes have made.

        If there are none, this reads only the manifest. Files that were checked stay checked.

        Returns
        -------
        Result
            This object.
        """
        reader = self._reader
        if not reader.detached and Manifest.read(reader.place) != reader.manifest:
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
        """Compute the rows again, for the kept graph and its changes.

        Parameters
        ----------
        comm, ranks, memory, threads, check, checkpoint_seconds, time_limit, quiet
            As for `compute`.

        Returns
        -------
        Result
            This object. The old rows serve until the new ones are whole.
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
        """All stored scores, a few rows at a time.

        Parameters
        ----------
        size : int
            The most scores in a batch, unless one row has more. A batch holds whole rows.

        Returns
        -------
        iterator of (sources, targets, scores)
            Three arrays of equal length: two of labels, and one of float32.
        """
        rows, size = self._snapshot.bulk_rows(), checks.whole("size", size, 1)
        rows.reader.hold()
        return map(rows.columns, rows.blocks(size))

    @following
    def to_scipy(self, normalization: Normalization = "row") -> scipy.sparse.csr_matrix:
        """All stored scores as a sparse matrix.

        Parameters
        ----------
        normalization : {"row", "sym", "col"}
            As in PPRGo. With d the weighted out-degree, "row" leaves the scores as they are, "sym"
            scales by sqrt(d[source] / d[target]), and "col" by d[source] / d[target]. The d of a
            dead end counts as 1e-12, so the last two are meant for undirected graphs.

        Returns
        -------
        scipy.sparse.csr_matrix
            Of float32, with rows in `sources` order, columns in `labels` order and no stored zeros.
        """
        return matrices.to_csr(self._snapshot.bulk_rows(), normalization)

    @following
    def to_edge_index(self, normalization: Normalization = "row") -> tuple[np.ndarray, np.ndarray]:
        """All stored scores as the edges of a graph neural network.

        Parameters
        ----------
        normalization : {"row", "sym", "col"}
            As for `to_scipy`.

        Returns
        -------
        edge_index : ndarray of int64, shape (2, scores)
            Places in `labels`. The first row has the sources, so flip it for a layer that passes
            messages along the edges.
        edge_weight : ndarray of float32
        """
        rows = self._snapshot.bulk_rows()
        entries = matrices.to_csr(rows, normalization).tocoo()
        return np.array([rows.sources[entries.row], entries.col], np.int64), entries.data

    @following
    def to_pandas(self) -> pandas.DataFrame:
        """All stored scores as a table. This needs the `pandas` extra.

        Returns
        -------
        pandas.DataFrame
            The columns `source`, `target` and `score`, with each source's best first.
        """
        frame = extras.require("pandas", "pandas", "to_pandas").DataFrame
        rows = self._snapshot.bulk_rows()
        return frame(dict(zip(COLUMNS, rows.columns(rows.whole()), strict=True)))

    @following
    def to_arrow(self) -> pyarrow.Table:
        """The same table for Arrow, Polars or DuckDB. This needs the `parquet` extra.

        Returns
        -------
        pyarrow.Table
            It is made without a Python object for each label.
        """
        return tables.to_arrow(self._snapshot.bulk_rows())

    @public
    @following
    def export(
        self, path: str | os.PathLike[str], *, per_source: bool = False, verbatim: bool = False
    ) -> None:
        """Write all stored scores, as `mpippr export` does.

        Parameters
        ----------
        path : str or path
            A .tsv, .csv, .parquet, .npz or .mtx file, or "-" for TSV on standard output.
        per_source : bool
            `path` is a new or empty directory, which gets one .tsv for each source.
        verbatim : bool
            Labels that a spreadsheet would run get neither a guard nor a warning.
        """
        bulk.export(self._snapshot.bulk_rows(), os.fspath(path), per_source, verbatim)

    @public
    @following
    def save(self, path: str | os.PathLike[str]) -> Result:
        """Copy the result. This keeps one that was computed without `out`.

        Parameters
        ----------
        path : str or path
            A new or empty directory.

        Returns
        -------
        Result
            The copy.
        """
        saving.save(self._reader, Path(path))
        return Result(Reader(Path(path), partial=True), self._refresher, partial=True)

    @property
    def _snapshot(self) -> Snapshot:
        if self._is_behind:
            self._reopen()
        return self._last

    @property
    def _changing(self) -> threading.RLock:
        """Each process has its own, since a fork may copy one that another thread holds."""
        return self._locks.setdefault(os.getpid(), threading.RLock())

    @property
    def _reader(self) -> Reader:
        return self._snapshot.reader

    def _namings(self, snapshot: Snapshot) -> tuple[Naming, Naming]:
        return snapshot.vertices, snapshot.vertices

    def _reopen(self) -> None:
        with self._changing:
            old = self._last.reader
            files = ArrayFiles.open(old.place, old.files)
            self._last = Snapshot(Reader(old.folder, self._partial, files))
            self._is_behind = False

    def _update(self, add: Any, remove: Any, isolate: Any, side: str | None) -> None:
        """`isolate` has the labels of the vertices to remove, or their ids on a side."""
        from mpippr.update.change import update  # a query needs no reader of graphs

        def find(reader: Reader) -> np.ndarray:
            today = Snapshot(reader)
            naming = today.vertices if side is None else today.side(side)
            return distinct_vertices(naming, isolate, "remove_vertices")

        with self._changing:
            update(self._changeable("an update"), add, remove, None if isolate is None else find)
            self._is_behind = True
            # The update has happened, so nothing may be raised. The next call tries again.
            with suppress(Error, OSError, KeyboardInterrupt):
                self._reopen()

    def _changeable(self, purpose: str) -> Reader:
        """A reader with a directory. A result that has none gets one for as long as it lives."""
        if self._reader.detached:
            require_kept(self._reader, purpose)
            folder = Path(tempfile.mkdtemp(prefix="mpippr-"))
            weakref.finalize(self, _remove, folder, os.getpid())
            saving.save(self._reader, folder)
            self._last = Snapshot(Reader(folder))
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
