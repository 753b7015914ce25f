"""Writing files so that a crash leaves either the old one or the whole new one."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mpippr.errors import ResourceError

TEMPORARY = ".mpippr-tmp"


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


class Draft:
    """A file under a temporary name."""

    def __init__(self, folder: Path) -> None:
        self._path = temporary_name(folder)
        self.file: BinaryIO = self._path.open("xb")

    def publish(self, path: Path) -> None:
        """Give the file its name, once its contents are on disk."""
        self.file.flush()
        os.fsync(self.file.fileno())
        self.file.close()
        os.replace(self._path, path)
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
            yield draft.file
            draft.publish(target)
        finally:
            draft.discard()


def sync_folder(folder: Path) -> None:
    """Make the names in a folder durable, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
