"""`ranks=N` and `-n N`: hand a job to new ranks under mpiexec, and bring back its outcome.

The job travels through a private temporary directory. Each rank runs this module.
"""

import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from mpippr.cluster import launch, processes
from mpippr.cluster.budget import UNLIMITED, Budget
from mpippr.cluster.group import Group
from mpippr.cluster.mpiexec import Mpiexec, find_launcher, shared_memory_advice
from mpippr.cluster.stopping import Stop
from mpippr.job.prepare import stoppable
from mpippr.job.request import Request
from mpippr.read.inputs import paths_of
from mpippr.read.limits import limited
from mpippr.read.objects import from_object
from mpippr.read.spool import spooled
from mpippr.support.errors import Caution, Error, ResourceError, Stopped, warn
from mpippr.support.files import writing

Task = Callable[[Any, Request, Group, Stop], Any]


def run_on(ranks: int, task: Task, graph: Any, request: Request, stop: Stop) -> Any:
    """Run a collective task to its end. Returns or raises what it did on rank 0."""
    mpiexec, alone = find_launcher(ranks), Group()
    budget = Budget(request.memory) if request.memory else UNLIMITED
    stop.deadline = time.monotonic() + request.time_limit
    with spooled(graph, request.out, alone, stop) as readable:
        paths = paths_of(readable)
        with stoppable(alone, stop), limited(alone.watch, budget):
            edges = None if paths else from_object(readable, request.reading)
        shares = (edges.share(rank, ranks) if edges else paths for rank in range(ranks))
        # From here on the ranks keep the time, with what is left of it.
        request = replace(request, time_limit=stop.deadline - time.monotonic())
        stop.deadline = math.inf
        return _run_with(mpiexec, task, shares, request, stop)


def _run_with(
    mpiexec: Mpiexec, task: Task, shares: Iterable[Any], request: Request, stop: Stop
) -> Any:
    with tempfile.TemporaryDirectory(prefix="mpippr-") as name:
        folder = Path(name)
        for rank, share in enumerate(shares):
            with writing(folder), (folder / str(rank)).open("wb") as file:
                pickle.dump((task, share, request), file)
        with (folder / "log").open("w+") as log:
            process = _start(mpiexec, folder, log, request.quiet)
            status = _wait(process, stop, folder)
            log.seek(0)
            output = " ".join(log.read().split())[-1000:]
        if (folder / "outcome").exists():
            outcome = pickle.loads((folder / "outcome").read_bytes())
            if isinstance(outcome, Error):
                raise outcome
            return outcome
    if stop.reason:
        raise Stopped(f"stopped by {stop.reason}. Run this again to go on.")
    sentences = [
        f"mpiexec ended with status {status} before the job did.",
        shared_memory_advice(mpiexec.ranks),
        "If a rank was killed, run this again to go on.",
        output,
    ]
    raise ResourceError(" ".join(filter(None, sentences)))


def _start(mpiexec: Mpiexec, folder: Path, log: IO[str], quiet: bool) -> subprocess.Popen[bytes]:
    """Start the ranks, each in `serve`."""
    # The ranks must import this very package, whatever their working directory holds.
    job = str(folder), os.getpid(), processes.birth(os.getpid())
    code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as job; job.serve{job!r}"
    return subprocess.Popen(
        [*mpiexec.command, "-c", code],
        env={"OPENBLAS_NUM_THREADS": "1"} | mpiexec.environment,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log if quiet else None,
        # Ctrl-C goes to a whole process group. Open MPI's mpiexec must not get it, since it would
        # kill the ranks a second later, in the middle of their save.
        start_new_session=True,
    )


def _wait(process: subprocess.Popen[bytes], stop: Stop, folder: Path) -> int:
    try:
        while not stop.reason:
            _pass_on_cautions(folder)
            with suppress(subprocess.TimeoutExpired):
                return process.wait(0.1)
    finally:
        # Launchers differ in which signals they pass on, and in how soon they kill afterwards.
        (folder / "stop").write_text(stop.reason or "the calling program")
        process.wait()
        _pass_on_cautions(folder)
    return process.returncode


def _pass_on_cautions(folder: Path) -> None:
    for path in sorted(folder.glob("caution-*")):
        text = pickle.loads(path.read_bytes())
        path.unlink()
        warn(text)


def _leave_cautions(folder: Path) -> None:
    """Write each to a file, for the calling program to give as its own."""
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not Caution:
            return show_other(message, category, *place, **more)
        draft = folder / f"draft-{os.getpid()}"
        draft.write_bytes(pickle.dumps(str(message)))
        draft.rename(folder / f"caution-{time.monotonic_ns():020}")

    warnings.simplefilter("always", Caution)
    warnings.showwarning = show  # type: ignore[assignment]


class _CallersStop(Stop):
    """Also stops when the calling program says so, or dies."""

    def __init__(self, folder: Path, caller: int, birth: str | None) -> None:
        super().__init__()
        self._folder, self._caller, self._birth = folder, caller, birth

    @property
    def orphaned(self) -> bool:
        return processes.birth(self._caller) != self._birth

    @property
    def reason(self) -> str:
        with suppress(FileNotFoundError):
            return (self._folder / "stop").read_text()
        return "the end of the calling program" if self.orphaned else super().reason


def serve(name: str, caller: int, birth: str | None) -> None:
    """Be one rank of the job in a directory, for as long as the calling process lives."""
    folder = Path(name)
    stop = _CallersStop(folder, caller, birth)
    _leave_cautions(folder)
    try:
        group = launch.world()
        stop.listen()
        with group.together():
            task, graph, request = pickle.loads((folder / str(group.rank)).read_bytes())
        outcome = task(graph, request, group, stop)
    except Error as error:
        outcome = error
    if launch.launched().rank == 0:
        (folder / "outcome").write_bytes(pickle.dumps(outcome))
        if stop.orphaned:
            shutil.rmtree(folder)
