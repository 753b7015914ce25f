"""A job's claim on its output directory. Only files that mpippr made are ever removed."""

import errno
import fcntl
import os
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from mpippr.errors import ResultError
from mpippr.files import TEMPORARY, sync_folder, writing
from mpippr.results import manifest

LOCK = "mpippr.lock"
_PATIENCE = 2.0  # seconds for a job that was just killed to let go


class Claim:
    """A lock on a file that also marks the directory as ours. The system frees it if we die."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.locked = folder, True
        with writing(folder):
            self._made = not os.path.lexists(folder)
            if not self._made and not _may_write(folder):
                raise ResultError(
                    f"{folder}: exists and is not a result of mpippr, so it stays as it is. "
                    "Choose another -o, or remove it."
                )
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
        except BaseException:
            os.close(self._lock)
            raise

    def sweep(self, keep: Collection[str]) -> None:
        """Remove our arrays and drafts, other than those named."""
        with writing(self.folder):
            for name in set(os.listdir(self.folder)).difference(keep):
                if manifest.ARRAY_FILE.fullmatch(name) or name.endswith(TEMPORARY):
                    (self.folder / name).unlink(missing_ok=True)

    def clear(self) -> None:
        """Remove the result, its manifest first."""
        with writing(self.folder):
            (self.folder / manifest.NAME).unlink(missing_ok=True)
            sync_folder(self.folder)
        self.sweep(())

    def release(self) -> None:
        """Let go, and leave no trace if nothing was stored."""
        with suppress(OSError):
            if os.listdir(self.folder) == [LOCK]:
                (self.folder / LOCK).unlink()
                if self._made:
                    self.folder.rmdir()
        os.close(self._lock)

    def _acquire(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    self.locked = False
                    return
                time.sleep(0.05)
            else:
                if os.fstat(self._lock).st_nlink:  # else its last holder has removed the file
                    return
                break
        raise ResultError(
            f"{self.folder}: another job is writing here. Wait for it to end, or choose another -o."
        )


def _may_write(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    if (folder / LOCK).exists() or not os.listdir(folder):
        return True
    with suppress(ResultError):
        return bool(manifest.Manifest.read(folder))
    return False
