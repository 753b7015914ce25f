"""The superstep loop: admit pipelines, step, exchange, and reduce finished sources to rows.

A rank has a *walker* for each thread. Walkers share the rank's tables, and claim its sources in
order. All else is their own: their walks, their logs and their buffers.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from mpippr._ext import step
from mpippr.cluster.group import Group, Transfer
from mpippr.cluster.threads import Threads
from mpippr.graph.ownership import Ownership
from mpippr.scores.definition import Definition
from mpippr.scores.engine import Sink
from mpippr.support.records import VISIT, WALK
from mpippr.walk.plan import MAX_SHARE, Plan
from mpippr.walk.settings import WalkSettings
from mpippr.walk.tables import LocalGraph

# Sources are reduced this much faster than they are opened, so that a backlog clears.
_PACE = 1.2


class Buffers(NamedTuple):
    """A walker's records. Row 0 of `starts` and `counts` is for walks, and row 1 for visits."""

    walks: np.ndarray  # These two arrive.
    visits: np.ndarray
    outgoing: tuple[np.ndarray, np.ndarray]
    starts: np.ndarray
    counts: np.ndarray

    @staticmethod
    def of(plan: Plan, ranks: int) -> "Buffers":
        """Allocate for exchanges among so many ranks."""
        walks = [np.empty(plan.capacity, WALK) for _ in range(2)]
        visits = [np.empty(plan.visit_capacity, VISIT) for _ in range(2)]
        starts, counts = np.zeros((2, 2, ranks), np.int64)
        return Buffers(walks[0], visits[0], (walks[1], visits[1]), starts, counts)

    def transfers(self, arriving: np.ndarray) -> list[Transfer]:
        """Given how many walks (row 0) and visits (row 1) come from each rank."""
        return [
            Transfer(self.outgoing[row], self.starts[row], self.counts[row], receive, arriving[row])
            for row, receive in enumerate((self.walks, self.visits))
        ]


class Throttle:
    """How many walks may start. All ranks see the same loads, so all their throttles agree."""

    def __init__(self, plan: Plan, alpha: float) -> None:
        self._plan = plan
        self._recovery = int(20 / alpha)  # so many light supersteps in a row double the rate
        self._rate = plan.quota
        self._light_supersteps = 0  # since any buffer was more than an eighth full
        self._held_back = False

    @property
    def quota(self) -> int:
        """New walks for a walker in the next superstep."""
        return 0 if self._held_back else self._rate

    @property
    def gamma(self) -> int:
        """New walks for a source in the next superstep."""
        return min(self._plan.gamma, self.quota)

    def observe(self, load: int) -> None:
        """Take note of the most records that any walker has just received."""
        self._held_back = 2 * load > self._plan.capacity
        if 8 * load > self._plan.capacity:
            self._light_supersteps = 0
        else:
            self._light_supersteps += 1
        if self._light_supersteps > self._recovery:
            self._rate = min(2 * self._rate, self._plan.quota)
            self._light_supersteps = 0

    def back_off(self) -> None:
        """A buffer overflowed."""
        self._rate = max(1, self._rate // 2)
        self._light_supersteps = 0
        self._recovery *= 2


class Supersteps:
    """Collective. Walks from this rank's sources, and steps the walks that come by."""

    def __init__(
        self,
        graph: LocalGraph,
        definition: Definition,
        settings: WalkSettings,
        plan: Plan,
        threads: Threads,
        group: Group,
    ) -> None:
        self._group, self._threads, self._plan, self._omega = group, threads, plan, settings.walks
        self._throttle = Throttle(plan, definition.alpha)
        self._total = len(graph.sources)
        self._sources = step.Sources(graph.sources, graph.tables, graph.ownership)
        if plan.alone:
            ownership, self._share = Ownership(np.array([0, graph.ownership.vertices]), 0), 1.0
        else:
            # Ranks with more sources start them faster, so that all finish together.
            ownership, walked = graph.ownership, int(np.count_nonzero(graph.walked))
            share = max(1, walked) * group.size / max(1, int(group.sum(walked)))
            self._share = min(MAX_SHARE, share)

        window = max(1, min(plan.window, self._total))
        dice, scoring = settings.dice(definition), settings.scoring(definition)
        self._buffers = [Buffers.of(plan, len(ownership.bounds) - 1) for _ in range(plan.walkers)]
        self.walkers = []
        for buffers in self._buffers:
            pipelines = step.Pipelines(self._sources, settings.walks, settings.bundle, window)
            tally = step.Tally(pipelines, scoring, graph.rows, plan.tally_space(window))
            walker = step.Walker(graph.tables, dice, ownership, buffers, pipelines, tally)
            self.walkers.append(walker)
        self._rows, self._scores = plan.output_space(plan.walkers)

        self.done = 0  #: Sources whose rows have been handed on.
        self.overflows = 0
        self._busiest_steps = 0

    @property
    def steps(self) -> int:
        """The records that this rank has stepped. A bundle or a big move is one."""
        return sum(walker.steps for walker in self.walkers)

    @property
    def busiest_steps(self) -> int:
        """The same, of the busiest rank in each superstep that ranks took together."""
        return self.steps if self._plan.alone else self._busiest_steps

    def advance(self, seconds: float, sink: Sink) -> bool:
        """Collective. Run supersteps for about so long. Returns whether any rank has work left."""
        pause, going = time.monotonic() + seconds, True
        while going:
            going = self._walk_alone(pause) if self._plan.alone else self._superstep(pause)
            if not going or any(walker.full for walker in self.walkers):
                self._hand_on(sink)
        return self._group.any(self.done < self._total)

    def _walk_alone(self, pause: float) -> bool:
        """No walk changes ranks, so no walker waits for another. Returns whether to go on."""
        walkers, throttle, calls = self.walkers, self._throttle, np.zeros(1, np.int64)
        orders = throttle.quota, throttle.gamma, pause - time.monotonic(), calls
        self._threads.share(step.walk_alone, walkers, *orders, work=self._plan.work)
        if any(walker.overflowed for walker in walkers):
            self._start_again()
        else:
            throttle.observe(max(walker.walks_in for walker in walkers))
        return any(walker.busy for walker in walkers) and time.monotonic() < pause

    def _superstep(self, pause: float) -> bool:
        """Collective. Step, and send walks and visits to their owners. Returns whether to go on."""
        walkers, group, plan, throttle = self.walkers, self._group, self._plan, self._throttle
        quota, before = math.ceil(self._share * throttle.quota), self.steps
        pace = _PACE * self._share * plan.quota / self._omega
        self._threads.share(step.superstep, walkers, quota, throttle.gamma, pace, work=plan.work)

        leaving = np.array([buffers.counts for buffers in self._buffers])
        arriving = group.alltoall(leaving.transpose(2, 0, 1)).transpose(1, 2, 0)
        totals = arriving.sum(axis=2)
        load, overflowed, busiest, busy, pausing = group.maxima(
            totals.max(),
            any(walker.overflowed for walker in walkers),
            self.steps - before,
            any(walker.busy for walker in walkers),
            time.monotonic() >= pause,
        )
        self._busiest_steps += busiest
        if overflowed or load > plan.capacity:
            self._start_again()
            return not pausing
        throttle.observe(load)
        transfers = []
        for number, (walker, buffers) in enumerate(zip(walkers, self._buffers, strict=True)):
            walker.walks_in, walker.visits_in = totals[number]
            transfers += buffers.transfers(arriving[number])
        if load:
            group.transfer(*transfers)
        return bool(busy and not pausing)

    def _start_again(self) -> None:
        """Walks were lost, so forget all under way. They will take the same paths again."""
        # Ranks start again one after another, so that their walks do not meet at the same hub.
        debt = 0 if self._plan.alone else self._omega * self._group.rank // self._group.size
        for walker in self.walkers:
            walker.rewind(debt)
        self._throttle.back_off()
        self.overflows += 1

    def _hand_on(self, sink: Sink) -> None:
        """Give the sink all rows that have no unfinished source before them."""
        arrays = self._rows, self._scores
        while (counts := step.gather_rows(self._sources, self.done, self.walkers, *arrays))[0]:
            self.done += counts[0]
            sink(self._rows[: counts[0]], self._scores[: counts[1]])
