"""What binds a reader between collectives: a request to stop, and the memory budget.

A small file can stand for any amount of text, so a loop that may be long calls `check_stop`, and
whatever keeps memory apart from the graph, such as an archive's window, calls `reserve`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from mpippr.cluster.budget import UNLIMITED, Budget


@dataclass
class Limits:
    """Those of one rank."""

    watch: Callable[[], None] | None
    budget: Budget
    ranks: int
    held: int = 0  # the most bytes that a reader has asked for


_LIMITS: ContextVar[Limits | None] = ContextVar("limits", default=None)


@contextmanager
def limited(
    watch: Callable[[], None] | None, budget: Budget = UNLIMITED, ranks: int = 1
) -> Iterator[Limits]:
    """Bind the readers within the block. `watch` raises when it is time to stop."""
    limits = Limits(watch, budget, ranks)
    token = _LIMITS.set(limits)
    try:
        yield limits
    finally:
        _LIMITS.reset(token)


def check_stop() -> None:
    """Raise if it is time to stop."""
    if (limits := _LIMITS.get()) and limits.watch:
        limits.watch()


def has_room(size: int) -> bool:
    """Whether `reserve` would grant so many bytes."""
    limits = _LIMITS.get()
    return limits is None or size <= limits.budget.for_data


def readers_at_once(most: int) -> int:
    """How many readers may be open together. One that has had to `reserve` stays alone."""
    limits = _LIMITS.get()
    return 1 if limits and limits.held else most


def reserve(size: int, purpose: str, remedy: str, at_most: int = 0) -> None:
    """Take `size` bytes from the budget, or refuse and ask for what they grow to `at_most`."""
    if (limits := _LIMITS.get()) and size > limits.held:
        if not has_room(size):
            limits.budget.refuse(limits.ranks, max(size, at_most), purpose, remedy)
        limits.held = size
