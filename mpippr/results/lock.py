"""One job at a time in a directory, also where `flock` is missing or stays on its node.

Besides the lock, a job keeps a file that names it, and touches that file every second. A job that
finds one asks the system whether its maker lives or, if that was on another node, watches it.
"""

import errno
import fcntl
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from mpippr.cluster import processes
from mpippr.support.errors import ResultError, warn
from mpippr.support.files import LOCK, must_last

LEASE = ".mpippr-job"
_PATIENCE = 2.0  # seconds for a job that was just killed to let go
_BEAT = 1.0  # seconds between touches; a job that waits for _PATIENCE sees one
_EXPIRY = 30.0  # seconds without one, which even a busy file server does not take, mean death
_POLL = 0.05  # seconds between looks: too few to notice, and no load on a file server
_CLOSED = -1  # in place of a descriptor
_NEW_FILE = os.O_CREAT | os.O_EXCL | os.O_WRONLY


#: The locks that this process holds, or is taking.
_held: set["Lock"] = set()


@contextmanager
def leaving_no_lock() -> Iterator[None]:
    """Release the locks that this thread took in the block, if an interrupt has skipped that."""
    earlier = set(_held)
    try:
        yield
    finally:
        for lock in set(_held) - earlier:
            if lock.thread == threading.get_ident():
                lock.release()


def _forget_all() -> None:
    """In a forked child. Its copy of a descriptor would keep the lock after its parent's death."""
    for lock in set(_held):
        lock.close()


os.register_at_fork(after_in_child=_forget_all)


class Lock:
    """Held until `release`, or until this process dies. A forked child does not hold it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / LEASE
        self.thread, self._released = threading.get_ident(), threading.Event()
        self._lock = self._lease = _CLOSED
        _held.add(self)
        try:
            self._lock = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
            #: Whether the file system has locks.
            self.locked = self._flock()
            self._take_lease()
            threading.Thread(target=self._beat, daemon=True).start()
        except BaseException:
            self.release()
            raise

    def confirm(self) -> None:
        """Call this before changing the result: a job that stood still may have been replaced."""
        if not self._holds():
            raise ResultError(
                f"{self._folder}: another job has taken this directory over, so this one ends. "
                "Let the other finish."
            )

    def release(self) -> None:
        """Let go, and leave the directory empty if nothing was stored. This may be repeated."""
        if self not in _held:
            return
        self._released.set()
        with suppress(OSError):
            if self._holds():
                self._path.unlink()
                self._close_lease()  # until then, NFS keeps the file under another name
                if os.listdir(self._folder) == [LOCK]:
                    (self._folder / LOCK).unlink()
        if self._lock != _CLOSED:
            with suppress(OSError):  # closing is not enough if a child has a copy
                fcntl.flock(self._lock, fcntl.LOCK_UN)
        self.close()

    def close(self) -> None:
        """Give up the descriptors, and touch no file."""
        self._close_lease()
        descriptor, self._lock = self._lock, _CLOSED
        if descriptor != _CLOSED:
            os.close(descriptor)
        _held.discard(self)

    def _close_lease(self) -> None:
        descriptor, self._lease = self._lease, _CLOSED
        if descriptor != _CLOSED:
            os.close(descriptor)

    def _flock(self) -> bool:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return False
                time.sleep(_POLL)
            else:
                if os.fstat(self._lock).st_nlink:  # else its last holder has removed the file
                    return True
                break
        self._refuse()

    def _take_lease(self) -> None:
        job = {
            "machine": processes.machine(),
            "pid": os.getpid(),
            "birth": processes.birth(os.getpid()),
            "folder": self._folder.stat().st_ino,
        }
        # Other nodes must see what it says, unless no other job can know of the directory.
        flags = _NEW_FILE | os.O_SYNC if must_last.get() else _NEW_FILE
        while self._lease == _CLOSED:
            try:
                self._lease = os.open(self._path, flags, 0o666)
            except FileExistsError:
                with suppress(FileNotFoundError):  # its holder has just let go
                    self._outlast_holder()
                    self._path.unlink()
        with suppress(OSError):  # on a full disk, the touches alone show that we live
            os.write(self._lease, json.dumps(job).encode())

    def _outlast_holder(self) -> None:
        """Return if the job that has the lease is dead, and refuse if it lives."""
        job, touched = self._holder()
        if job.get("machine") == processes.machine():
            deadline = time.monotonic() + _PATIENCE
            # A copy of the directory has a copy of the lease.
            while job["folder"] == self._folder.stat().st_ino and (
                processes.birth(job["pid"]) == job["birth"]
            ):
                if time.monotonic() > deadline:
                    self._refuse(job)
                time.sleep(_POLL)
            return
        began, told = time.monotonic(), False
        wait = _EXPIRY - max(0, self._now() - touched) if job else _PATIENCE
        while (waited := time.monotonic() - began) < wait:
            time.sleep(_POLL)
            if self._holder()[1] != touched:
                self._refuse(job)
            if job and waited > _PATIENCE and not told:
                warn(
                    f"{self._folder}: {_named(job)} was writing here just now. "
                    f"Waiting {wait - waited:.0f} s to be sure that it has ended."
                )
                told = True

    def _holder(self) -> tuple[dict[str, Any], float]:
        """Who has the lease, if it says, and when it was touched. Opening renews NFS's cache."""
        with self._path.open("rb") as file:
            touched = os.fstat(file.fileno()).st_mtime
            with suppress(ValueError):
                return json.load(file), touched
        return {}, touched

    def _now(self) -> float:
        """The time on the file system's clock."""
        os.utime(self._lock)
        return os.fstat(self._lock).st_mtime

    def _beat(self) -> None:
        while not self._released.wait(_BEAT):
            with suppress(OSError, ValueError):
                os.utime(self._lease)

    def _holds(self) -> bool:
        """Opening renews NFS's cache. If no file can be opened, the answer must not change."""
        with suppress(OSError):
            self._path.open("rb").close()
        with suppress(OSError):
            return os.path.samestat(self._path.stat(), os.fstat(self._lease))
        return False

    def _refuse(self, job: dict[str, Any] | None = None) -> NoReturn:
        who = f" ({_named(job)})" if job else ""
        raise ResultError(
            f"{self._folder}: another job is writing here{who}. "
            "Wait for it to end, or choose another directory."
        )


def _named(job: dict[str, Any]) -> str:
    return f"process {job['pid']} on {job['machine'].partition(' ')[0]}"
