"""One step of the solver across ranks and threads, in rounds that bound its messages."""

from collections.abc import Callable

import numpy as np

from mpippr._ext.iteration import Pusher, Rows
from mpippr.cluster.budget import MIB
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.model import Graph
from mpippr.support.offsets import offsets_of

# A thread pushes so many arcs in a third of a second. Between rounds a run can be stopped.
_ROUND_ARCS = 1 << 26
# What a rank sends or gets in a round, for each thread. Less would not repay waking them.
_MESSAGE_BYTES = 8 * MIB
# The threads end within one piece of each other.
_PIECES_FOR_A_THREAD = 32
# Fewer arcs than this are not worth a piece of their own.
_LEAST_PIECE_ARCS = 1 << 12
_WORD_BYTES = 4


def message_bytes(threads: int) -> int:
    """About the most that a rank's messages take, if there are other ranks."""
    return 2 * _MESSAGE_BYTES * threads


class Rounds:
    """Collective. Cuts each rank's rows into pieces of equally many arcs, and deals them to rounds.

    Each round has pieces from all over the range, so that the rounds are alike.
    """

    def __init__(
        self, graph: Graph, alpha: float, lanes: int, group: Group, threads: Threads
    ) -> None:
        self.rows = Rows(graph, 1 - alpha)
        self._group, self._threads, self._offsets = group, threads, graph.offsets
        arcs, count = group.maxima(len(graph.targets), threads.count)
        self._pieces_in_round = min(_PIECES_FOR_A_THREAD * count, arcs // _LEAST_PIECE_ARCS + 1)
        rounds = arcs // (_ROUND_ARCS * count) + 1
        if group.size > 1:
            to_each = self._count_words(self._deal(1)[0], None, lanes).sum(axis=0)
            words = max(int(to_each.sum()), int(group.alltoall(to_each).sum()))
            for_messages = _WORD_BYTES * words // (_MESSAGE_BYTES * threads.count) + 1
            rounds = group.maximum(max(rounds, for_messages))
        self._rounds = self._deal(rounds)

    def push(self, pusher: Pusher, on_progress: Callable[[float], None]) -> None:
        """Push all mass, and settle the sums. `on_progress` gets the share that is done."""
        for done, pieces in enumerate(self._rounds, 1):
            if self._group.size == 1:
                self._threads.share(pusher.push, pieces, None, None, work=self._arcs_in(pieces))
                self._group.barrier()  # looks for a signal, as any other collective does
            else:
                self._push_among_ranks(pusher, pieces)
            on_progress(done / len(self._rounds))
        self._threads.share(pusher.settle, work=len(pusher.mass))

    def _push_among_ranks(self, pusher: Pusher, pieces: np.ndarray) -> None:
        group, threads = self._group, self._threads
        words = self._count_words(pieces, pusher.has_mass, pusher.mass.shape[1]).T
        places = offsets_of(words.ravel())
        messages = np.empty(places[-1], np.uint32)
        by_piece = places[:-1].reshape(words.shape).T.copy()
        threads.share(pusher.push, pieces, messages, by_piece, work=self._arcs_in(pieces))
        arrived, _ = group.exchange(messages, words.sum(axis=1))
        offsets = offsets_of(group.alltoall(words).ravel())
        threads.share(pusher.receive, arrived, offsets, work=len(arrived))

    def _count_words(
        self, pieces: np.ndarray, has_mass: np.ndarray | None, lanes: int
    ) -> np.ndarray:
        """How long each piece's message to each rank is."""
        words = np.zeros((len(pieces), self._group.size), np.int64)
        work = self._arcs_in(pieces)
        self._threads.share(self.rows.count_words, pieces, has_mass, lanes, words, work=work)
        return words

    def _deal(self, rounds: int) -> list[np.ndarray]:
        """For each round, the first and the end of each of its pieces."""
        count, arcs = rounds * self._pieces_in_round, int(self._offsets[-1])
        cuts = self._offsets.searchsorted(np.arange(count + 1) * arcs // count)
        pieces = np.stack([cuts[:-1], cuts[1:]], axis=1)
        return [pieces[first::rounds].copy() for first in range(rounds)]

    def _arcs_in(self, pieces: np.ndarray) -> int:
        return int((self._offsets[pieces[:, 1]] - self._offsets[pieces[:, 0]]).sum())
