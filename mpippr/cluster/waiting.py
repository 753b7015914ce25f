"""Waiting for other ranks without keeping them from the processor, and without slowing MPI.

A blocking MPI call polls, so a rank that shares its core, or its container's CPU quota, holds up
the very rank that it waits for. Yielding is no cure: Linux yields only within a scheduling group,
launchers give each rank its own, and a quota is used up all the same. So a rank naps.

But MPI moves a large message only while it is called, a few kilobytes at a time. So naps grow only
while a rank waits for others to arrive. Once data flows, a rank with a core of its own never naps,
and one that shares its core naps as briefly as it can, after MPI has had time to fill its buffers.
"""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

# Ranks in step arrive within this many seconds of each other, and a nap would only delay them.
_POLL_ALONE = 5e-3
# On a shared core, polling longer than a switch to the other rank takes is a waste.
_POLL_CROWDED = 2e-5
# A nap is this share of the wait so far, which is thus the most that it can add to the wait.
_NAP_SHARE = 1 / 16
# Waking a thousand times a second costs about a hundredth of a core.
_LONGEST_NAP = 1e-3
# Linux adds 50 µs to any nap, in which the other rank gets the core.
_SHORTEST_NAP = 1e-6
# A rank that wakes later than this from a nap has been waiting for its core.
_WAKING = 1.5e-4
# MPICH has 64 buffers for a rank's messages within a node, and a test fills or empties about one.
_TESTS_WHILE_FLOWING = 128
# A collective has several stages, and a test takes it through one at most.
_TESTS_BETWEEN_NAPS = 8
# Crowding is judged over so many seconds, which hold several of the scheduler's time slices.
_WINDOW = 0.05
# A rank is crowded if it spent more than this share of a window neither running nor napping.
_CROWDED_SHARE = 0.15


class Waiter:
    """Completes a rank's requests. Knows whether the rank has had its core to itself of late."""

    def __init__(self) -> None:
        self._crowded = True
        self._open_window(time.monotonic())

    def for_ranks(self, request: MPI.Request) -> None:
        """Complete a small request, which takes as long as the last rank needs to get to it."""
        began = time.monotonic()
        self._judge_crowding(began)
        poll = _POLL_CROWDED if self._crowded else _POLL_ALONE
        try:
            while not _completes(request, _TESTS_BETWEEN_NAPS):
                waited = time.monotonic() - began
                if waited > poll:
                    self._nap(min(waited * _NAP_SHARE, _LONGEST_NAP))
        except KeyboardInterrupt:
            request.Wait()  # MPI still holds the buffers
            raise

    def for_data(self, request: MPI.Request) -> None:
        """Complete a request of any size, at which the other ranks have arrived."""
        try:
            while not _completes(request, _TESTS_WHILE_FLOWING):
                self._judge_crowding(time.monotonic())
                if self._crowded:
                    self._nap(_SHORTEST_NAP)
        except KeyboardInterrupt:
            request.Wait()
            raise

    def _nap(self, seconds: float) -> None:
        began = time.monotonic()
        time.sleep(seconds)
        self._napped += min(time.monotonic() - began, seconds + _WAKING)

    def _judge_crowding(self, now: float) -> None:
        window = now - self._opened
        if window > _WINDOW:
            running = time.thread_time() - self._cpu_time_at_opening
            self._crowded = window - self._napped - running > _CROWDED_SHARE * window
            self._open_window(now)

    def _open_window(self, now: float) -> None:
        self._opened, self._cpu_time_at_opening, self._napped = now, time.thread_time(), 0.0


def _completes(request: MPI.Request, tests: int) -> bool:
    return any(request.Test() for _ in range(tests))
