"""Requests to stop: signals and the time limit. They only set a flag, for all ranks to agree on."""

import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpippr.errors import InputError

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2)


class Stop:
    """Knows whether this rank has been asked to stop."""

    def __init__(self) -> None:
        self.deadline = math.inf  # on the clock of time.monotonic
        self._signal = ""

    @property
    def reason(self) -> str:
        """Why to stop, or nothing."""
        return self._signal or ("the time limit" if time.monotonic() >= self.deadline else "")

    def listen(self, signals: tuple[signal.Signals, ...] = SIGNALS) -> None:
        """Take over these signals."""
        for number in signals:
            signal.signal(number, self._note)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Borrow the signals that the calling program has no handler of its own for."""
        before = {number: signal.getsignal(number) for number in SIGNALS}
        is_main = threading.current_thread() is threading.main_thread()
        defaults = (signal.SIG_DFL, signal.default_int_handler)
        borrowed = tuple(number for number in SIGNALS if is_main and before[number] in defaults)
        self.listen(borrowed)
        try:
            yield
        finally:
            for number in borrowed:
                signal.signal(number, before[number])

    def _note(self, number: int, frame: object) -> None:
        self._signal = signal.Signals(number).name


def parse_duration(duration: float | str) -> float:
    """Seconds in `90`, `90s`, `15m`, `2h`, `1d`, or Slurm's `[[DAYS-]HOURS:]MINUTES:SECONDS`."""
    text, seconds = str(duration).strip().lower(), 0.0
    if match := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([smhd]?)", text):
        seconds = float(match[1]) * {"m": 60, "h": 3600, "d": 86400}.get(match[2], 1)
    elif match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d)", text):
        days, hours, minutes, rest = (int(part or 0) for part in match.groups())
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if seconds <= 0:
        raise InputError(
            f"--time-limit {duration!r} is not a length of time. "
            "Write it like 90 (seconds), 15m, 2h or 1:30:00."
        )
    return seconds
