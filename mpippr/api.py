"""`compute` and `open`."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mpippr.query.questions import Label
from mpippr.query.result import Result
from mpippr.results.reader import Reader
from mpippr.support import checks
from mpippr.support.errors import InputError, warn
from mpippr.support.files import for_this_call_only
from mpippr.support.keywords import public

if TYPE_CHECKING:
    from mpi4py import MPI

    from mpippr.cluster.group import Group
    from mpippr.job.spawn import Task


@public
def open(path: str | os.PathLike[str], *, partial: bool = False) -> Result:
    """Open a result, lazily and without MPI. An unfinished one is refused unless `partial`."""
    return Result(Reader(Path(path), partial), _refresh, partial)


@public
def compute(
    graph: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    comm: MPI.Intracomm | None = None,
    ranks: int | None = None,
    # The scores
    alpha: float | None = None,
    damping: float | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    failure_prob: float | None = None,
    walks: int | None = None,
    min_steps: int | None = None,
    seed: int = 0,
    estimator: Literal["visits", "endpoints", "merge"] | None = None,
    width: int | None = None,
    ndcg: float | None = None,
    preset: Literal["paper"] | None = None,
    # What is kept
    top_k: int | Literal["all"] | None = None,
    sources: str | os.PathLike[str] | Iterable[Label] | None = None,
    targets: str | os.PathLike[str] | Iterable[Label] | None = None,
    exclude_self: bool = False,
    exclude_neighbors: bool = False,
    min_score: float = 0.0,
    keep_graph: bool = False,
    # Reading the graph
    undirected: bool = False,
    directed: bool = False,
    bipartite: bool = False,
    unweighted: bool = False,
    source_column: str | int | None = None,
    target_column: str | int | None = None,
    weight_column: str | int | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    comments: str | None = None,
    negative: Literal["refuse", "drop"] = "refuse",
    vertices: int | None = None,
    format: Literal["edges", "edge-index", "adjacency", "matrix", "metis"] | None = None,
    label_attribute: str | None = None,
    select: str | int | None = None,
    strict: bool = False,
    # The run
    memory: int | str | None = None,
    threads: int | None = None,
    check: int = 16,
    gamma: int | None = None,
    copy_memory: int | str | None = None,
    alias_fanout: int | None = None,
    big_move_size: int | None = None,
    checkpoint_seconds: float = 60.0,
    time_limit: float | str | None = None,
    overwrite: bool = False,
    quiet: bool = True,
) -> Result:
    """Personalized PageRank from every vertex of `graph`, or from `sources`.

    `graph` is a path or a list of paths, a matrix, a tuple of arrays `(source, target[, weight])`,
    an array or a list of edges, a table (pandas, Arrow, Polars, DuckDB), or a NetworkX or igraph
    graph. The result is stored in the directory `out`, where an unfinished one is continued;
    without `out` it lasts as long as the returned object, whose `save` can keep it.

    This runs in the calling process, on `ranks` new processes, or on the communicator `comm`. With
    `comm` the call is collective: all ranks pass the same path, or each its own edges (None for no
    edges), and all get the result or the same exception.

    The other keywords are the flags of `mpippr run`. `alpha` is the chance that a walk stops, 0.15
    by default; `damping` is 1 - alpha, which NetworkX calls alpha.
    """
    flags = dict(locals())
    from mpippr.job import driver  # reading a result needs no job

    return Result(_run_job(driver.run, graph, out, flags), _refresh)


def _refresh(folder: Path, flags: dict[str, Any]) -> None:
    from mpippr.job.refresh import refresh

    _run_job(refresh, folder, folder, flags)


def _run_job(
    task: Task, graph: Any, out: str | os.PathLike[str] | None, flags: dict[str, Any]
) -> Reader:
    """Run a task in this process, on `flags["ranks"]` new ones, or on `flags["comm"]`."""
    from mpippr.cluster.stopping import Stop
    from mpippr.job import advice, spawn
    from mpippr.job.request import Request

    stop, comm, ranks = Stop(), flags["comm"], flags["ranks"]
    with (
        advice.keeping_nothing() if out is None else nullcontext(),
        for_this_call_only() if out is None else nullcontext(),
        _group_of(comm) as group,
        stop.listening(),
        group.together(),
        _folder(out, group) as folder,
    ):
        if ranks is not None and comm is not None:
            raise InputError("ranks starts new processes, and comm uses running ones. Drop one.")
        request = Request.of(folder, flags)
        digest = hashlib.sha256(repr(request).encode()).digest()
        if len(set(group.allgather(digest))) > 1:
            raise InputError("the ranks were given different keywords. Give all of them the same.")
        if group.rank == 0:
            for caution in request.cautions():
                warn(caution)
        if ranks is not None and checks.whole("ranks", ranks, 1) > 1:
            spawn.run_on(ranks, task, graph, request, stop)
        else:
            task(graph, request, group, stop)
        reader = Reader(request.out)
        if out is None:
            reader.detach()
    return reader


@contextmanager
def _group_of(comm: MPI.Intracomm | None) -> Iterator[Group]:
    """A group on a copy of the communicator, so that the caller's messages never meet ours."""
    from mpippr.cluster.group import Group

    if comm is None:
        yield Group()
        return
    if not hasattr(comm, "Dup") or not comm or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py communicator such as COMM_WORLD, not {comm!r}.")
    own = comm.Dup()
    try:
        yield Group(own)
    finally:
        own.Free()


@contextmanager
def _folder(out: str | os.PathLike[str] | None, group: Group) -> Iterator[str | os.PathLike[str]]:
    """Collective. `out`, or else a directory that is removed when all ranks have left the block."""
    is_ours = out is None and group.rank == 0
    name = group.bcast(tempfile.mkdtemp(prefix="mpippr-") if is_ours else None)
    try:
        with group.together():
            yield (name or "") if out is None else out
    finally:
        if is_ours:
            shutil.rmtree(name, ignore_errors=True)
