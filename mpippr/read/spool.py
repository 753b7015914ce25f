"""Inputs that are no plain files: things within a file, and pipes, which are copied to one."""

from __future__ import annotations

import os
import re
import selectors
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import ZipInfo

from mpippr.read.columns import listed
from mpippr.read.options import ReadOptions
from mpippr.support.errors import InputError, ResourceError, Stopped
from mpippr.support.files import LOCK, temporary_name, writing

if TYPE_CHECKING:
    from mpippr.cluster.group import Group
    from mpippr.cluster.stopping import Stop

_DESCRIPTOR = re.compile(r"-|/dev/stdin|/dev/fd/\d+|/proc/self/fd/\d+")
_STOP_CHECK_SECONDS = 0.2  # between looks at a request to stop
_SELECT_LIMIT = 1024  # FD_SETSIZE: select() takes only the descriptors below it


class Spooled(str):
    """Reads as the name of a pipe, for messages. Its contents are in the file `copy`."""

    copy: str


class Inner(str):
    """Reads as a name for messages, of something that is within the input `outer`."""

    outer: str
    contents: bytes | ZipInfo | None  # in memory, a member of a zip archive, or else all of `outer`
    selected = False  # whether --select has chosen it
    others = ""  # for a message: what else its archive holds, and how to choose

    @staticmethod
    def of(name: str, outer: str, contents: bytes | ZipInfo | None = None) -> Inner:
        """Give a name to these contents."""
        inner = Inner(name)
        inner.outer, inner.contents = outer, contents
        inner.selected = isinstance(outer, Inner) and outer.selected
        return inner


def location(path: str) -> str:
    """Where an input is on the disk."""
    if isinstance(path, Inner):
        return location(path.outer)
    return path.copy if isinstance(path, Spooled) else path


def pick(path: str, names: Sequence[str], what: str, options: ReadOptions) -> tuple[str, str]:
    """The one of the things in a file that is to be read, and a name for it in messages."""
    is_used = isinstance(path, Inner) and path.selected
    wanted = None if options.select is None or is_used else str(options.select)
    if wanted is None and len(names) == 1:
        return names[0], path
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if name.lower() == (wanted or "").lower()]
    found = found or [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if wanted is None or len(found) != 1:
        trouble = "" if wanted is None else f"--select {wanted!r} names none of them. "
        raise InputError(
            f"{path}: holds {len(names):,} {what}: {listed(names)}. {trouble}"
            + ("Unpack it." if is_used else "Choose one with --select, by its name or number.")
        )
    shown = Inner.of(f"{path}[{found[0]}]", path)
    shown.selected = True
    return found[0], shown


def paths_of(graph: Any) -> list[str] | None:
    """The paths, if the graph is a path or a list of them."""
    items = graph if isinstance(graph, list | tuple) and graph else [graph]
    if all(isinstance(item, str | os.PathLike) for item in items):
        return [os.fsdecode(item) for item in items]
    return None


@contextmanager
def spooled(graph: Any, out: Path, group: Group, stop: Stop) -> Iterator[Any]:
    """Collective. The graph in a form that every rank can read, for the length of the block."""
    paths = paths_of(graph) or []
    with ExitStack() as stack:
        pipes = [path for path in paths if group.rank == 0 and _is_pipe(path)]
        if len(set(pipes)) < len(pipes):
            raise InputError(f"{max(pipes, key=pipes.count)}: can be read only once. Drop one.")
        copies: dict[str, Spooled] = {}
        for path in pipes:
            copy = temporary_name(_folder_near(out))
            stack.callback(copy.unlink, missing_ok=True)
            copies[path] = Spooled("standard input" if path == "-" else path)
            copies[path].copy = str(copy)
            _drain(path, copies[path], stop)
        copies = group.bcast(copies)
        for name in copies.values():
            if not os.path.exists(name.copy):
                raise ResourceError(
                    f"{name}: rank {group.rank} cannot see its copy, {name.copy}. "
                    "Give an -o on a file system that all nodes share."
                )
        with group.together():
            yield [copies.get(path, path) for path in paths] if copies and paths else graph


def _is_pipe(path: str) -> bool:
    if isinstance(path, Spooled):
        return False
    # A descriptor may be a regular file, but it is another one, or none, in another process.
    return bool(_DESCRIPTOR.fullmatch(path)) or (
        os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode)
    )


def _folder_near(out: Path) -> Path:
    """A folder on the result's file system. In the result itself, a later run sweeps up a copy."""
    out = out.absolute()
    folder = out if os.path.exists(out / LOCK) else next(filter(os.path.isdir, out.parents))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir())


def _drain(path: str, name: Spooled, stop: Stop) -> None:
    try:
        # Without O_NONBLOCK, opening a named pipe waits for its writer, and cannot be stopped.
        pipe = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from None
    try:
        with writing(Path(name.copy).parent), open(name.copy, "xb") as copy:
            copy.writelines(_chunks(pipe, name, stop))
    finally:
        os.close(pipe)
    if stop.reason:  # the same signal may have ended the writer, and so the pipe
        raise Stopped(f"stopped by {stop.reason} while reading {name}. Run this again.")


def _chunks(pipe: int, name: str, stop: Stop) -> Iterator[bytes]:
    """What comes through a pipe, until its end or a request to stop."""
    # On macOS poll() and kqueue miss the end of a named pipe, and only select() sees it.
    selector = selectors.SelectSelector() if pipe < _SELECT_LIMIT else selectors.PollSelector()
    selector.register(pipe, selectors.EVENT_READ)
    while not stop.reason:
        if not selector.select(_STOP_CHECK_SECONDS):
            continue
        try:
            chunk = os.read(pipe, 1 << 20)
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}.") from None
        if not chunk:
            return
        yield chunk
