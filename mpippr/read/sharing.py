"""Sharing the reading of the input among a rank's threads.

A *cursor* moves through a stretch of the input and hands out *jobs*. It does only what must be done
in order, such as inflating an archive, and so it serves one thread at a time. A job does the rest,
such as parsing, and any number of them run side by side.
"""

import contextvars
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpippr.cluster.threads import Threads
from mpippr.read import limits
from mpippr.read.parts import Fault

Place = tuple[int, int]  # the index of a part, and a position in it


class Job(NamedTuple):
    """Some of a part, which any thread may turn into blocks of edges."""

    position: int
    share: float  # of the part, as far as that is known
    blocks: Callable[[], Iterable[Any]]


@dataclass(eq=False)
class Cursor:
    """The jobs of one stretch of a part, in order."""

    part: int
    jobs: Iterator[Job]
    position: int = -1  # of the latest job
    is_busy: bool = False


class Cursors:
    """All that a rank has still to read, and the first fault in what it has read."""

    def __init__(self, cursors: Iterable[Cursor], threads: Threads) -> None:
        self.fault: tuple[Place, Fault] | None = None
        self._cursors, self._threads = list(cursors), threads
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return len(self._cursors)

    def drop_from(self, place: Place) -> None:
        """Forget the cursors that have got to `place` or past it."""
        self._cursors = [one for one in self._cursors if (one.part, one.position) < place]

    def work(self, do: Callable[[int, Job], None], is_over: Callable[[], bool]) -> None:
        """Call `do(part, job)` on the threads, until there is a fault, or no job, or `is_over`."""
        faults: list[tuple[Place, Fault]] = []
        context = contextvars.copy_context()  # which has the readers' limits

        def take_jobs() -> None:
            while cursor := self._take(lambda: bool(faults) or is_over()):
                try:
                    if job := self._advance(cursor):
                        do(cursor.part, job)
                except Fault as fault:
                    faults.append(((cursor.part, fault.position), fault))

        self._threads.map(lambda _: context.copy().run(take_jobs), range(self._threads.count))
        if faults:
            self.fault = min(filter(None, [self.fault, *faults]), key=lambda found: found[0])

    def _take(self, is_over: Callable[[], bool]) -> Cursor | None:
        """The earliest cursor that no thread is moving. Each may hold what a reader reserved."""
        with self._changed:
            while self._cursors and not is_over():
                for cursor in self._cursors[: limits.readers_at_once(self._threads.count)]:
                    if not cursor.is_busy:
                        cursor.is_busy = True
                        return cursor
                self._changed.wait()
            self._changed.notify_all()
        return None

    def _advance(self, cursor: Cursor) -> Job | None:
        job = None
        try:
            job = next(cursor.jobs, None)
        finally:
            with self._changed:
                cursor.is_busy = False
                if job is None:
                    self._cursors.remove(cursor)
                    self._changed.notify_all()
                else:
                    cursor.position = job.position
                    self._changed.notify()
        return job
