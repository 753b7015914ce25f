"""How a long stage says how far it is, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]

_LISTENER: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextmanager
def progress_to(listener: Listener) -> Iterator[None]:
    """Within the block, and on this thread, `show_progress` calls `listener`."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def show_progress(doing: str, share: float) -> None:
    """Say that the stage `doing`, such as "counting arcs", has done this share of its work.

    Call it as often as you like. The listener decides what is worth showing.
    """
    if listener := _LISTENER.get():
        listener(doing, share)
