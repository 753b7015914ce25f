"""Exact scores by power iteration along the graph's own arcs, from several sources at once.

Let A hold the chance of each step times 1 - alpha, and let e be 1 at the source. A step turns the
mass x into alpha e + x A, whose limit is the chance that a walk stops at each vertex before it
meets a dead end. A dead end starts the walk afresh, which only scales that. So the scores are x
over its sum.

The mass starts as a multiple of e + e A, with a sum of 1. After any step it is then the stops so
far, plus those that would follow if the last two steps repeated themselves. That is exact once the
walks have mixed, however small alpha is.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from mpippr._ext.best import best_of_lanes, sums_of_lanes
from mpippr._ext.iteration import Pusher
from mpippr.accuracy.steps import Rounds, message_bytes
from mpippr.cluster.budget import WORK_BYTES, Budget
from mpippr.cluster.cores import wants_portable_code
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.demand import Size
from mpippr.graph.model import Graph
from mpippr.scores.definition import Definition
from mpippr.support.progress import show_progress
from mpippr.support.records import SCORE

TOLERANCE = 1e-9  # the most mass that is still under way after the last step
_LANES = 16, 8, 4, 1  # the numbers of sources that the kernel can take at once
# More lanes are faster, but may take only so much, or half as much as the graph if that is more.
_LEAN_BYTES = 1 << 30
# Fewer lanes than this are so slow that only the budget can ask for them.
_LEAN_LANES = 4
# An arc loses less than a unit of mass. Units are so fine that all arcs lose 2**-20 in a step.
_BITS_BEYOND_ARCS = 20
# A small graph gets units that are still far below `TOLERANCE`.
_LEAST_BITS = 42
# Up to so many arcs, a step on one thread takes no longer than handing it to the threads.
_TINY_GRAPH = 1 << 12


def rounding_error(alpha: float) -> float:
    """The most that a score is off, after rounding in each of about 1 / alpha steps."""
    return 2.0**-18 / alpha


def solver_bytes(size: Size, room: int | None = None) -> int:
    """What the solver takes beside the graph, if it has `room` bytes. With 0, the least."""
    return _bytes_for(_lanes_for(size, room), size)


def _bytes_for(lanes: int, size: Size) -> int:
    """Each lane has a mass and a sum at each vertex, which also has a mark and a row number."""
    messages = message_bytes(size.threads) if size.local_vertices < size.vertices else 0
    return (8 * lanes + 5) * size.local_vertices + min(messages, (8 * lanes + 24) * size.arcs)


def _lanes_for(size: Size, room: int | None) -> int:
    lean = max(_LEAN_BYTES, size.graph_bytes // 2, _bytes_for(_LEAN_LANES, size))
    room = lean if room is None else min(room, lean)
    return next((lanes for lanes in _LANES if _bytes_for(lanes, size) <= room), 1)


class Solver:
    """Collective. Takes as many sources at once as fit."""

    def __init__(
        self, graph: Graph, definition: Definition, budget: Budget, group: Group, threads: Threads
    ) -> None:
        self.graph, self.definition, self.group, self.threads = graph, definition, group, threads
        size = graph.size(threads.count)
        held = graph.nbytes - WORK_BYTES // 2  # no other work needs its room meanwhile
        budget.require(group, held + solver_bytes(size, 0), "solving a sample of sources exactly")
        self.most_lanes = min(group.allgather(_lanes_for(size, budget.for_data - held)))
        self.rounds = Rounds(graph, definition.alpha, self.most_lanes, group, threads)
        #: A lane's mass is at most 2**bits units.
        self.bits = max(graph.arcs.bit_length() + _BITS_BEYOND_ARCS, _LEAST_BITS)
        #: After so many steps the scores are exact to `TOLERANCE`.
        self.last_step = math.ceil(math.log(TOLERANCE) / math.log1p(-definition.alpha))

    def iterations(self, sources: np.ndarray) -> Iterator["Iteration"]:
        """One for each few of the sources, which all ranks give alike. Each ends with the next."""
        for start in range(0, len(sources), self.most_lanes):
            block = sources[start : start + self.most_lanes]
            shares = start / len(sources), (start + len(block)) / len(sources)
            current = Iteration(self, block, shares)
            yield current
            current.release()


class Iteration:
    """The mass from a few sources, in the solver's units."""

    def __init__(self, solver: Solver, sources: np.ndarray, shares: tuple[float, float]) -> None:
        """`shares` says how much of the whole work is done at its start and at its end."""
        self.sources, self.steps, self._solver, self._shares = sources, 0, solver, shares
        lanes = min(lanes for lanes in _LANES if lanes >= len(sources))
        self._ownership, alpha = solver.graph.ownership, solver.definition.alpha
        self._pusher = Pusher(
            solver.rounds.rows, sources, lanes, solver.bits, wants_portable_code()
        )
        self._restart, self._first_restart = alpha * 2**solver.bits, 2**solver.bits / (2 - alpha)
        self._pusher.turn(self._first_restart)

    def release(self) -> None:
        """Free the vectors."""
        del self._pusher

    def step_to(self, steps: int, share_after: Callable[[float], float] | None = None) -> None:
        """Collective. Go on until so many steps are taken.

        If more may follow, `share_after` guesses which share of all is done after a number of them.
        """
        solver, (first_share, last_share) = self._solver, self._shares

        def show(share_of_step: float) -> None:
            taken = self.steps + share_of_step
            share = share_after(taken) if share_after else taken / steps
            show_progress("solving a sample", first_share + (last_share - first_share) * share)

        is_tiny = solver.group.size == 1 and solver.graph.arcs <= _TINY_GRAPH
        while self.steps < steps:
            if is_tiny and self.steps:
                count = min(steps - self.steps, _TINY_GRAPH)
                self._pusher.steps_alone(count, self._restart)
                self.steps += count
                solver.group.barrier()  # looks for a signal
            else:
                solver.rounds.push(self._pusher, show)
                self._pusher.turn(self._restart if self.steps else self._first_restart)
                self.steps += 1

    def totals(self) -> np.ndarray:
        """Collective. The sum of each source's mass."""
        mass = self._pusher.mass
        ours = sum(self._solver.threads.share(sums_of_lanes, mass, work=len(mass)))
        return self._solver.group.sum(ours)[: len(self.sources)].astype(float)

    def scores(self, lane: int, total: float, first: int = 0, end: int | None = None) -> np.ndarray:
        """One source's scores at the local vertices from `first` to `end`, given its total."""
        definition = self._solver.definition
        scores = self._pusher.mass[first:end, lane].astype(float) / total
        if definition.min_steps:
            own = int(self.sources[lane]) - self._ownership.first - first
            if 0 <= own < len(scores):
                scores[own] = max(scores[own] - definition.alpha, 0)
            scores /= 1 - definition.alpha
        return scores

    def best(
        self, left_out: list[np.ndarray], allowed: np.ndarray | None, count: int
    ) -> list[tuple[np.ndarray, int]]:
        """Collective. On rank 0, each source's highest masses, and how many vertices it reaches.

        Only vertices of the bitmap `allowed` count, and none that is left out for the source.
        """
        solver, mass = self._solver, self._pusher.mass
        hidden = [(self._local(vertices), lane) for lane, vertices in enumerate(left_out)]
        values = [mass[places] for places in hidden]
        for places in hidden:
            mass[places] = 0
        choice = self._ownership.first, allowed, TOLERANCE * self._restart, count
        by_thread = solver.threads.share(
            best_of_lanes, mass, self._pusher.has_mass, *choice, work=mass.size // 4
        )
        for places, value in zip(hidden, values, strict=True):
            mass[places] = value
        ours = [_joined(parts, count) for parts in zip(*by_thread, strict=True)]
        by_rank = solver.group.gather(ours[: len(self.sources)])
        found = [_joined(parts, count) for parts in zip(*by_rank, strict=True)]
        return [(_entries_of(keys), reached) for keys, reached in found]

    def _local(self, vertices: np.ndarray) -> np.ndarray:
        """The local numbers of those of the vertices that are in this rank's range."""
        numbers = vertices.astype(np.int64) - self._ownership.first
        return numbers[(numbers >= 0) & (numbers < self._ownership.local_vertices)]


def _joined(parts: tuple[tuple[np.ndarray, int], ...], count: int) -> tuple[np.ndarray, int]:
    """The lowest keys of all parts, in no order, and the sum of their numbers."""
    keys = np.concatenate([keys for keys, _ in parts]) if len(parts) > 1 else parts[0][0]
    if len(keys) > count:
        keys = np.partition(keys, count)[:count]
    return keys, sum(number for _, number in parts)


def _entries_of(keys: np.ndarray) -> np.ndarray:
    """The targets and the values of keys, the best first."""
    keys, entries = np.sort(keys), np.empty(len(keys), SCORE)
    entries["target"] = keys.astype(np.uint32)
    entries["score"] = (~(keys >> np.uint64(32)).astype(np.uint32)).view(np.float32)
    return entries
