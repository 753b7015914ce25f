"""Writing files so that a crash leaves either the old one or the whole new one."""

import errno
import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from mpippr.support.errors import ResourceError

TEMPORARY = ".mpippr-tmp"
LOCK = "mpippr.lock"  # the empty file that marks a directory as a result
_ACL = "system.posix_acl_access"
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY)  # file systems differ in which they say
#: Whether what is written must outlast a failure. See `for_this_call_only`.
must_last = ContextVar("must_last", default=True)


@contextmanager
def for_this_call_only() -> Iterator[None]:
    """The block's files are removed when it fails, so nothing waits for them to reach the disk."""
    token = must_last.set(False)
    try:
        yield
    finally:
        must_last.reset(token)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Put a failure to write at `path` into words."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the path and its permissions"
        raise ResourceError(
            f"{path}: cannot be written: {error.strerror or error}. {remedy}, and run this again."
        ) from None


def temporary_name(folder: Path) -> Path:
    """A name that no other process, on any node, will choose."""
    return folder / f".{secrets.token_hex(8)}{TEMPORARY}"


def is_vacant(folder: Path) -> bool:
    """Whether a directory holds only what a new file system has, or what a killed export left."""
    return all(name == "lost+found" or name.endswith(TEMPORARY) for name in os.listdir(folder))


class Draft:
    """A file under a temporary name."""

    def __init__(self, folder: Path) -> None:
        self._path = temporary_name(folder)
        self.file: BinaryIO = self._path.open("xb")

    def resemble(self, path: Path) -> None:
        """Take the permissions of the file that this will replace, and its owner if we may."""
        old, descriptor = path.stat(), self.file.fileno()
        mode = old.st_mode & 0o777
        with suppress(OSError):
            os.fchown(descriptor, old.st_uid, -1)
        try:
            os.fchown(descriptor, -1, old.st_gid)
        except OSError:
            mode &= ~0o070 | mode << 3  # our group gets no more than everyone had
        if hasattr(os, "getxattr"):
            with suppress(OSError):
                os.setxattr(descriptor, _ACL, os.getxattr(path, _ACL))
        with suppress(OSError):  # some file systems have no permissions
            os.fchmod(descriptor, mode)

    def publish(self, path: Path) -> None:
        """Give the file its name, once its contents are on disk."""
        self.file.flush()
        sync(self.file.fileno())
        self.file.close()
        try:
            os.replace(self._path, path)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            shutil.copyfile(self._path, path)  # a file that is a mount point, as in a container
        sync_folder(path.parent)

    def discard(self) -> None:
        """Remove the file, unless it was published."""
        with suppress(OSError):
            self.file.close()
        with suppress(OSError):
            self._path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block succeeds. A pipe is written as it is."""
    with writing(path):
        if path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = Draft(target.parent)
        try:
            if target.exists():
                draft.resemble(target)
            yield draft.file
            draft.publish(target)
        finally:
            draft.discard()


def sync(descriptor: int) -> None:
    """Make what was written to an open file or folder survive a power cut."""
    if not must_last.get():
        return
    # On macOS fsync leaves the data in the drive's cache. Network drives offer nothing better.
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder durable, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)
