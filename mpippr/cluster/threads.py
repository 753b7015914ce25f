"""The threads of a rank, which share the items of a kernel's loop. Only the main one calls MPI.

Kernels release the interpreter lock, and take their items from a queue (ext/work_queue.pxd). So a
thread costs one Python call for a whole loop, and the build needs no OpenMP.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from mpippr.support import checks

T = TypeVar("T")

MAX_THREADS = 1024
_WORK_FOR_A_THREAD = 1 << 15  # arcs or entries. Less does not repay waking it.


def parse_threads(threads: object) -> int | None:
    """The value of --threads, checked. None leaves the number to the machine."""
    return None if threads is None else checks.whole("--threads", threads, 1, MAX_THREADS)


class Threads:
    """The main thread and `count - 1` more, which start when they are first needed."""

    def __init__(self, count: int = 1, asked: bool = False) -> None:
        self.count = count
        #: Whether the user gave the count. If not, a kernel may use fewer to save memory.
        self.asked = asked
        self._pool = ThreadPoolExecutor(max(1, count - 1), "mpippr")

    def __enter__(self) -> Threads:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown()

    def at_most(self, count: int) -> Threads:
        """Some of these threads."""
        fewer = copy.copy(self)
        fewer.count = max(1, min(count, self.count))
        return fewer

    def share(self, kernel: Callable[..., T], *arguments: Any, work: int) -> list[T]:
        """Call `kernel(queue, *arguments)` on the threads. Returns what each call did."""
        return self.share_among([kernel] * self.count, *arguments, work=work)

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """`function` of each item, in order. It should release the interpreter lock."""
        if len(items) == 1:
            return [function(items[0])]
        results: list[Any] = [None] * len(items)
        places = iter(range(len(items)))  # whose `next` is atomic

        def work(_queue: np.ndarray) -> None:
            for place in places:
                results[place] = function(items[place])

        self.share(work, work=max(len(items) - 1, 0) * _WORK_FOR_A_THREAD)
        return results

    def share_among(
        self, kernels: Sequence[Callable[..., T]], *arguments: Any, work: int
    ) -> list[T]:
        """Like `share`, with a kernel for each thread. The first always runs, on the main thread.

        If anything fails, the error is raised here once all threads have ended.
        """
        count = min(len(kernels), self.count, work // _WORK_FOR_A_THREAD + 1)
        queue = np.array([0, count], np.int64)
        if count == 1:
            return [kernels[0](queue, *arguments)]
        others = [self._pool.submit(kernel, queue, *arguments) for kernel in kernels[1:count]]
        try:
            first = kernels[0](queue, *arguments)
        finally:
            # A thread that has not woken yet would find the queue empty.
            started = [other for other in others if not other.cancel()]
            for other in started:
                other.exception()  # waits for its end
        return [first, *(other.result() for other in started)]
