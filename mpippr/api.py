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

    Each keyword but `comm` is the flag of `mpippr run` that has its name.

    Parameters
    ----------
    graph
        A path or a list of paths, a matrix, a tuple of arrays `(source, target[, weight])`, an
        array or a list of edges, a table (pandas, Arrow, Polars, DuckDB), or a NetworkX or igraph
        graph.
    out : path
        The directory for the result, where an unfinished one is continued. Without it the result
        lasts as long as the returned object, whose `save` can keep it.
    comm : mpi4py.MPI.Intracomm
        Run on this communicator. The call is then collective: all ranks pass the same path, or each
        its own edges (None for no edges), and all get the result or the same exception.
    ranks : int
        Run on so many new processes, and not in the calling one.
    alpha : float, default 0.15
        The chance that a walk stops after a step.
    damping : float
        1 - alpha, which NetworkX calls alpha.
    epsilon : float, default 0.5
        The relative error that is guaranteed.
    delta : float, default 0.05
        The lowest score for which it is.
    failure_prob : float, default 1 / vertices
        The chance that a walked score misses the guarantee.
    walks : int
        The walks from each source. The guarantee then follows from them.
    min_steps : {0, 1}, default 0
        0 defines the scores as NetworkX does. With 1, a walk cannot stop before its first step.
    seed : int, default 0
        The seed of the random numbers.
    estimator : {"visits", "endpoints", "merge"}, default "visits"
        Tally every step of the walks, or only the last, or merge the neighbours' rows. Merging
        suits most runs for all sources.
    width : int, default 128 or more
        The entries that a row holds while it is merged. More is slower and more exact.
    ndcg : float
        Choose `width` or `walks` so that the rankings reach this quality, such as 0.99.
    preset : {"paper"}
        Sets alpha, epsilon and delta to 0.5, `min_steps` to 1, and `estimator` to "endpoints".
    top_k : int or "all", default 100 or more
        The scores that are kept for each source.
    sources : labels, path, "left" or "right"
        Compute only these rows. A file has a label on each line.
    targets : labels, path, "left" or "right"
        Keep scores only for these vertices.
    exclude_self : bool
        Leave each source out of its row.
    exclude_neighbors : bool
        Leave each source's out-neighbours out of its row.
    min_score : float
        Leave out lower scores.
    keep_graph : bool
        Store the arcs too, for updates and finer queries.
    undirected : bool
        Each edge goes both ways.
    directed : bool
        Each edge goes one way, so no warning need doubt it.
    bipartite : bool
        The two columns name different things, such as users and items. Labels become "left:ID" and
        "right:ID", and each edge goes both ways.
    unweighted : bool
        Each edge has the weight 1.
    source_column, target_column, weight_column : str or int
        A column's name, or its number from 1.
    delimiter : str
        What separates the fields: a mark, or "tab", "comma", "semicolon", "pipe" or "space".
    header : bool
        Whether the first line names the columns. By default that is found out.
    encoding : str
        The encoding of text that is not UTF-8 or UTF-16, such as "cp1252".
    decimal : {".", ","}
        The decimal mark of the weights.
    comments : str, default "#%"
        The characters that begin a comment line.
    negative : {"refuse", "drop"}, default "refuse"
        What to do with negative weights.
    vertices : int
        The ids run from 0 to one below this, with or without edges.
    format : {"edges", "edge-index", "adjacency", "matrix", "metis"}
        The layout of the input, if its name and contents do not show it.
    label_attribute : str
        The attribute that names the vertices in GraphML, GML, GEXF or JSON.
    select : str or int
        The sheet, matrix, graph or archived file to read, where a file holds several: its name, or
        its number from 1.
    strict : bool
        Refuse a graph that would get a warning.
    memory : int or str, default a rank's share of what there is
        The most memory for each rank, in bytes or like "4G".
    threads : int, default a rank's share of the cores
        The threads of each rank.
    check : int, default 16
        So many rows are compared with an exact solve. `Result.info` has the outcome.
    gamma : int
        The new walks of a source in each superstep. By default it follows from the memory.
    copy_memory : int or str, default "48M"
        The memory of each rank for copies of other ranks' alias tables.
    alias_fanout : int, default 16384
        The most slots of one alias table.
    big_move_size : int, default 0
        The most outcomes of a big move, for "endpoints". 0 turns them off.
    checkpoint_seconds : float, default 60
        The time between two saves to `out`.
    time_limit : float or str
        Save and raise `Stopped` after so many seconds, or after a time like "15m" or "1:30:00".
    overwrite : bool
        Replace the result in `out` with a new one.
    quiet : bool, default True
        Print no summary and no progress.

    Returns
    -------
    Result

    Raises
    ------
    InputError, ResourceError, ResultError, Stopped
        For a bad graph or keyword, too little memory or disk, a directory that holds something
        else, and a signal or the time limit. Each message gives the remedy.

    Examples
    --------
    >>> result = mpippr.compute([("a", "b"), ("b", "c")], undirected=True, estimator="merge")
    >>> [label for label, score in result.top("a")]
    ['b', 'a', 'c']
    """
    flags = dict(locals())
    from mpippr.job.run import compute_result  # reading a result needs no job

    return Result(_run_job(compute_result, graph, out, flags), _refresh)


def _refresh(folder: Path, flags: dict[str, Any]) -> None:
    from mpippr.job.run import refresh_result

    _run_job(refresh_result, folder, folder, flags)


def _run_job(
    task: Task, graph: Any, out: str | os.PathLike[str] | None, flags: dict[str, Any]
) -> Reader:
    """Run a task in this process, on `flags["ranks"]` new ones, or on `flags["comm"]`."""
    from mpippr.cluster.stopping import Stop
    from mpippr.job import spawn
    from mpippr.job.request import Request
    from mpippr.job.run import keeping_nothing

    stop, comm, ranks = Stop(), flags["comm"], flags["ranks"]
    with (
        keeping_nothing() if out is None else nullcontext(),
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
