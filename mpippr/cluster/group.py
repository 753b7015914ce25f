"""The ranks of one job, and every collective that they use.

A failure on one rank must not leave the others waiting. So each collective opens with the same
small reduction, the *roll call*, and a rank that fails inside `Group.together` answers the next
roll call with its exception. Whichever collective the others have reached, all raise it.

MPI's nonblocking calls are used throughout, so that a waiting rank can give way: see waiting.py.
"""

from __future__ import annotations

import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np

from mpippr.cluster.waiting import Waiter
from mpippr.support.errors import Error

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

ROLL_CALL_VALUES = 7
STAGING_BYTES = 8 << 20
# An empty message, which tells a rank that its turn to send has come.
_GO_AHEAD = np.empty(0, np.uint8)


class Transfer(NamedTuple):
    """One all-to-all: `counts[r]` items from `send[starts[r]]` go to rank r.

    `arriving[r]` items come from rank r, and are packed into `receive` in rank order.
    """

    send: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    receive: np.ndarray
    arriving: np.ndarray


class Group:
    """An MPI communicator or, without one, this process alone."""

    #: No count or displacement given to MPI passes this many bytes.
    message_limit = 2**31 - 1

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        self.rank: int = comm.Get_rank() if comm is not None else 0
        self.size: int = comm.Get_size() if comm is not None else 1
        #: Called before each roll call; what it raises is raised on all ranks.
        self.watch: Callable[[], None] | None = None
        #: The traceback of an unexpected exception that began on this rank.
        self.trace = ""
        #: Whether MPI lets this process have further threads, if they do not call it.
        self.allows_threads = comm is None or _mpi().Query_thread() >= _mpi().THREAD_FUNNELED
        #: How many collectives have begun.
        self.roll_calls = 0
        self._comm = comm if self.size > 1 else None
        self._agreed: BaseException | None = None
        self._roll = np.zeros(1 + ROLL_CALL_VALUES, np.int64)
        self._wait = Waiter()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Collective. If the block raises on any rank, raise one exception on all of them.

        The block may hold collectives, and blocks may nest. Of ranks that fail between the same
        two collectives, the lowest wins.
        """
        try:
            yield
            self.barrier()
        except BaseException as error:
            if error is self._agreed or self._comm is None:
                raise
            if not isinstance(error, Error | MemoryError):
                self.trace = traceback.format_exc()
            if isinstance(error, _mpi().Exception):  # MPI itself failed, so no roll call can help
                print(self.trace, file=sys.stderr, flush=True)
                self._comm.Abort(1)
            self._roll_call((), error)

    def barrier(self) -> None:
        """Collective. Wait for all ranks, and learn of a failure on any of them."""
        self.maxima()

    def work_until_barrier(self, work: Callable[[], bool]) -> None:
        """Collective. A barrier that calls `work` while it waits, for as long as that returns true.

        `work` must be quick, and use no collective.
        """
        if self.watch is not None:
            self.watch()
        self._roll_call((), None, work)

    def any(self, condition: object) -> bool:
        """Collective. Whether the condition is true on any rank."""
        return bool(self.maximum(bool(condition)))

    def maximum(self, value: int) -> int:
        """Collective. The maximum of an integer over all ranks."""
        return self.maxima(value)[0]

    def maxima(self, *values: int) -> list[int]:
        """Collective. The maximum over all ranks of each of a few integers, in one roll call."""
        if self.watch is not None:
            self.watch()
        return self._roll_call(values, None)

    def padded(self, items: list[T], filler: T) -> list[T]:
        """Collective. The items, and then `filler` until all ranks have equally many."""
        return items + [filler] * (self.maximum(len(items)) - len(items))

    def allgather(self, value: T) -> list[T]:
        """Collective. Every rank's value. For small objects only: they are pickled."""
        self.barrier()
        return self._collect(value, everywhere=True)

    def gather(self, value: T) -> list[T]:
        """Collective. Every rank's small object on rank 0, and an empty list elsewhere."""
        self.barrier()
        return self._collect(value, everywhere=False)

    def bcast(self, value: Any, root: int = 0) -> Any:
        """Collective. The small object that `root` passed."""
        self.barrier()
        return self._broadcast(value, root)

    def sum(self, values: Any) -> np.ndarray:
        """Collective. The sum over ranks of a number or an array. Integers wrap around."""
        ours = np.asarray(values, order="C")
        self.barrier()
        if self._comm is None:
            return ours.copy()
        # Open MPI sums in place by a slower method. Slices keep MPI's own buffers small.
        total = np.empty_like(ours)
        parts, sums = ours.reshape(-1), total.reshape(-1)
        step = max(1, min(self.message_limit, STAGING_BYTES) // ours.itemsize)
        for start in range(0, ours.size, step):
            some = slice(start, start + step)
            self._wait.for_data(self._comm.Iallreduce(parts[some], sums[some]))
        return total

    def alltoall(self, counts: np.ndarray) -> np.ndarray:
        """Collective. Send `counts[r]`, an integer or a row of them, to rank r."""
        send = np.ascontiguousarray(counts, np.int64)
        self.barrier()
        if self._comm is None:
            return send.copy()
        received = np.empty_like(send)
        self._wait.for_data(self._comm.Ialltoall(send, received))
        return received

    def exchange(self, send: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Collective. Send the first `counts[0]` items to rank 0, the next to rank 1, and so on.

        Returns what arrived, in rank order, and how many items came from each rank.
        """
        counts = np.asarray(counts, np.int64)
        arriving = self.alltoall(counts)
        receive = np.empty(int(arriving.sum()), send.dtype)
        self.transfer(
            Transfer(
                np.ascontiguousarray(send), counts.cumsum() - counts, counts, receive, arriving
            )
        )
        return receive, arriving

    def transfer(self, *transfers: Transfer) -> None:
        """Collective. `Alltoallv` between flat, contiguous buffers that the caller owns."""
        plans = [_in_bytes(transfer) for transfer in transfers]
        extent = max(max(send.data.size, receive.data.size) for send, receive in plans)
        extent = self.maximum(extent)
        for send, receive in plans:
            _copy_own_part(send, receive, self.rank)
            if self._comm is None:
                continue
            if extent <= self.message_limit:
                self._wait.for_data(self._comm.Ialltoallv(send.for_mpi(), receive.for_mpi()))
            else:
                self._send_in_slices(send, receive)

    def share(self, items: np.ndarray, receive: np.ndarray, places: np.ndarray) -> None:
        """Collective. Put each other rank r's items at `receive[places[r] : places[r + 1]]`."""
        sizes = self.allgather(items.nbytes)
        for root, size in enumerate(sizes if self._comm is not None else ()):
            assert self._comm is not None
            part = items if root == self.rank else receive[places[root] : places[root + 1]]
            data = part.view(np.uint8)
            for start in range(0, size, self.message_limit):
                self._wait.for_data(
                    self._comm.Ibcast(data[start : start + self.message_limit], root)
                )

    def funnel(self, items: np.ndarray, sink: Callable[[np.ndarray], object] | None = None) -> None:
        """Collective. Give all ranks' items, in order, to rank 0's `sink`, a piece at a time."""
        data = np.ascontiguousarray(items).view(np.uint8)
        piece = max(1, min(self.message_limit, STAGING_BYTES) // items.itemsize) * items.itemsize
        sizes = self.gather(len(data))
        staging = np.empty(min(piece, max(sizes[1:], default=0)), np.uint8)
        if self.rank > 0:
            assert self._comm is not None
            for start in range(0, len(data), piece):
                self._wait.for_ranks(self._comm.Irecv(_GO_AHEAD, 0))
                self._wait.for_data(self._comm.Isend(data[start : start + piece], 0))
            return

        def pieces() -> Iterator[np.ndarray]:
            yield data
            for rank, size in enumerate(sizes[1:], 1):
                assert self._comm is not None
                for start in range(0, size, piece):
                    self._wait.for_data(self._comm.Isend(_GO_AHEAD, rank))
                    self._wait.for_data(self._comm.Irecv(staging[: size - start], rank))
                    yield staging[: size - start]

        arriving = pieces()
        try:
            assert sink is not None
            for part in arriving:
                sink(part.view(items.dtype))
        finally:
            for _ in arriving:  # the senders must get to the next roll call
                pass

    def gather_on_node(self, value: T) -> list[T]:
        """Collective. The small object of each rank that shares this rank's memory."""
        self.barrier()
        if self._comm is None:
            return [value]
        node = self._comm.Split_type(_mpi().COMM_TYPE_SHARED)  # has no nonblocking form
        values = Group(cast("MPI.Intracomm", node))._collect(value, everywhere=True)
        node.Free()
        return values

    def ranks_on_node(self) -> int:
        """Collective. How many ranks of the group share this rank's memory."""
        return len(self.gather_on_node(None))

    def _collect(self, value: T, everywhere: bool) -> list[T]:
        """Every rank's value, on all ranks or on rank 0 alone."""
        if self._comm is None:
            return [value]
        data, sizes = pickle.dumps(value), np.empty(self.size, np.int64)
        self._wait.for_ranks(self._comm.Iallgather(np.array([len(data)], np.int64), sizes))
        if not everywhere and self.rank > 0:
            self._wait.for_data(self._comm.Igatherv(data, None))
            return []
        joined = np.empty(sizes.sum(), np.uint8)
        start = self._comm.Iallgatherv if everywhere else self._comm.Igatherv
        self._wait.for_data(start(data, [joined, sizes.tolist(), _mpi().BYTE]))
        return [pickle.loads(part.data) for part in np.split(joined, sizes.cumsum()[:-1])]

    def _broadcast(self, value: Any, root: int) -> Any:
        if self._comm is None:
            return value
        data = bytearray(pickle.dumps(value) if self.rank == root else b"")
        size = np.array([len(data)], np.int64)
        self._wait.for_ranks(self._comm.Ibcast(size, root))
        data = data or bytearray(int(size[0]))
        self._wait.for_data(self._comm.Ibcast(data, root))
        return pickle.loads(data)

    def _send_in_slices(self, send: _Side, receive: _Side) -> None:
        """For buffers in which `Alltoallv` could not address every message."""
        comm, limit = self._comm, self.message_limit
        assert comm is not None
        for done in range(0, max(*send.counts, *receive.counts), limit):
            requests = [comm.Irecv(part, rank) for rank, part in receive.slices(done, limit)]
            requests += [comm.Isend(part, rank) for rank, part in send.slices(done, limit)]
            for request in requests:
                self._wait.for_data(request)

    def _roll_call(
        self,
        values: Sequence[int],
        error: BaseException | None,
        meanwhile: Callable[[], bool] | None = None,
    ) -> list[int]:
        self.roll_calls += 1
        if self._comm is None:
            return [int(value) for value in values]
        mpi, roll = _mpi(), self._roll
        roll[0] = 0 if error is None else self.size - self.rank
        roll[1 : 1 + len(values)] = values
        request, late = self._comm.Iallreduce(mpi.IN_PLACE, roll, mpi.MAX), None
        try:
            while meanwhile and not request.Test() and meanwhile():
                pass
        except BaseException as caught:  # it must wait for the next roll call
            late = caught
        self._wait.for_ranks(request)
        failed, *answers = roll.tolist()
        if not failed:
            if late:
                raise late
            return answers[: len(values)]
        root = self.size - failed
        copy = self._broadcast(_portable(error) if self.rank == root else None, root)
        self._agreed = error if self.rank == root and type(copy) is type(error) else copy
        assert self._agreed is not None
        raise self._agreed


class _Side(NamedTuple):
    """A buffer of bytes, with the count and the displacement of each rank's message in it."""

    data: np.ndarray
    counts: list[int]
    starts: list[int]

    def for_mpi(self) -> list[Any]:
        return [self.data, (self.counts, self.starts), _mpi().BYTE]

    def slices(self, done: int, length: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each rank whose message goes on after `done` bytes, with the next bytes of it."""
        for rank, (count, start) in enumerate(zip(self.counts, self.starts, strict=True)):
            if count > done:
                yield rank, self.data[start + done : start + min(count, done + length)]


def _copy_own_part(send: _Side, receive: _Side, rank: int) -> None:
    """Copy a rank's message to itself, and take it out of both sides. MPI would be slower."""
    count, source, target = send.counts[rank], send.starts[rank], receive.starts[rank]
    receive.data[target : target + count] = send.data[source : source + count]
    send.counts[rank] = receive.counts[rank] = 0


def _in_bytes(transfer: Transfer) -> tuple[_Side, _Side]:
    send, starts, counts, receive, arriving = transfer
    size = send.itemsize
    lengths, places, total = [], [], 0
    for count in arriving.tolist():
        lengths.append(count * size)
        places.append(total)
        total += count * size
    if total > receive.nbytes:
        raise ValueError(f"{total} bytes are arriving for a buffer of {receive.nbytes}")
    return (
        _Side(send.view(np.uint8), (counts * size).tolist(), (starts * size).tolist()),
        _Side(receive.view(np.uint8), lengths, places),
    )


def _portable(error: BaseException | None) -> BaseException | None:
    """`error` if other ranks can rebuild it, or else a stand-in with its words."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _mpi() -> Any:
    """The MPI module. Importing it starts MPI, so only a group of several ranks asks for it."""
    import mpi4py.MPI

    return mpi4py.MPI
