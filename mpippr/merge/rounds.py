"""The rounds: merge the working rows again and again, a class at a time, until they settle."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mpippr._ext.halo import lift_rows
from mpippr._ext.labels import hash_integers
from mpippr._ext.products import find_lags
from mpippr.merge.arcs import Arcs
from mpippr.merge.plan import ROW_ARCS
from mpippr.merge.rows import Rows, SavedRows
from mpippr.merge.schedule import Schedule
from mpippr.merge.totals import Totals
from mpippr.scores.engine import CheckpointStore, VertexArray
from mpippr.support.arrays import aligned_zeros
from mpippr.support.offsets import offsets_of
from mpippr.support.records import SCORE

_LOST_IN_CUT = 1 / 4  # a lag below this share of what a row's cut drops does not matter
_WATCHED = 1 / 2  # of its limit: a row with such a lag may soon pass it


class Due(NamedTuple):
    """Local vertices whose rows are to be merged."""

    vertices: np.ndarray
    neighbour_change: np.ndarray  # A @ change, for each of them


class Lags:
    """A row's *change* is the sum, over its merges, of the most that any of its entries moved.

    Its *lag* is by how much A @ change has grown since its last merge.
    """

    def __init__(self, arcs: Arcs) -> None:
        self._arcs = arcs
        self.dropped = np.zeros(arcs.local, np.float32)  # by each row's last merge
        self._change = np.zeros(arcs.local)
        self._change_at_merge = np.zeros(arcs.local)  # A @ change
        self._watched = np.zeros(arcs.local, bool)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """What a later job needs."""
        return {
            "dropped": self.dropped,
            "change": self._change,
            "change_at_merge": self._change_at_merge,
            "watched": self._watched,
        }

    @property
    def watched(self) -> np.ndarray:
        """The vertices that were at or near their limits when `watch_all` last looked."""
        return np.flatnonzero(self._watched).astype(np.uint32)

    def set_limits(self, limits: np.ndarray) -> None:
        """The lag at which each row is due, unless its cut drops much more."""
        self._least_limits = limits.astype(np.float32)
        self._limits = np.maximum(self._least_limits, _LOST_IN_CUT * self.dropped)

    def all_of(self, vertices: np.ndarray) -> Due:
        """Collective. These vertices, whatever their lag."""
        return Due(vertices, self._arcs.pull_at(self._change, vertices))

    def due_among(self, vertices: np.ndarray) -> Due:
        """Collective. Those of the vertices whose lag has passed its limit."""
        return self._look_at(vertices)[0]

    def watch_all(self) -> Due:
        """Collective. All vertices that are due. Also chooses the `watched` ones anew."""
        due, lags = self._look_at(self._arcs.live)
        self._watched[:] = False
        self._watched[self._arcs.live[lags > _WATCHED]] = True
        return due

    def note_merges(self, due: Due, dropped: np.ndarray, change: np.ndarray) -> None:
        """These rows have been merged again."""
        vertices = due.vertices.astype(np.intp)
        self.dropped[vertices] = dropped
        self._limits[vertices] = np.maximum(self._least_limits[vertices], _LOST_IN_CUT * dropped)
        self._change_at_merge[vertices] = due.neighbour_change
        self._change[vertices] += change

    def residuals(self) -> np.ndarray:
        """Collective. For each row, the most that an entry is off from a fresh, uncut merge."""
        lags = self._arcs.pull(self._change) - self._change_at_merge
        return self.dropped + np.maximum(lags, 0)

    def _look_at(self, vertices: np.ndarray) -> tuple[Due, np.ndarray]:
        """Those that are due, and the lag of each as a multiple of its limit."""
        arcs, sums, lags = self._arcs, np.empty(len(vertices)), np.empty(len(vertices), np.float32)
        known = arcs.ghosts.extended(self._change), self._change_at_merge, self._limits
        arcs.threads.share(
            find_lags, arcs, *known, vertices, sums, lags, work=arcs.work_at(vertices)
        )
        stale = np.flatnonzero(lags > 1)
        return Due(vertices[stale], sums[stale]), lags


OUTCOME = np.dtype([("length", "u4"), ("dropped", "f4"), ("change", "f4")])

CLASSES = 8
_FLOOR = 0.8  # of a row's last cut is the guess at its next
_LIFT = 3 / 5  # of the most that the neighbours' cuts took from an entry is given back
_FAR_FROM_FEW = 2  # after a round with so many times a few rows, the next will not have few
_ROUNDS_FOR_A_LOOK = 8  # at all rows, once few are due


def classes_of(arcs: Arcs) -> list[np.ndarray]:
    """Collective. The local vertices with arcs, in classes of equal size from low degree to high.

    A hash breaks ties, so that the classes are the same for any ranges, and spread over all.
    """
    live = arcs.live
    ties = hash_integers(live.astype(np.int64) + arcs.ownership.first) >> np.uint64(58)
    keys = np.minimum(arcs.degrees[live], 1023) << 6 | ties.astype(np.int64)
    counts = arcs.group.sum(np.bincount(keys, minlength=1 << 16))
    class_of = CLASSES * (counts.cumsum() - counts) // max(1, counts.sum())
    members = class_of[keys]
    return [live[members == index] for index in range(CLASSES)]


class Rounds:
    """The rows of a class see only the rows from before it, and all change together at its end.

    So at any time the state is that between two classes, and can be saved.
    """

    def __init__(
        self, arcs: Arcs, classes: list[np.ndarray], rows: Rows, schedule: Schedule
    ) -> None:
        self._arcs, self._classes, self._rows, self._schedule = arcs, classes, rows, schedule
        self.step = 0  # classes merged
        self.lags = Lags(arcs)
        self._settled = self._lifted = False
        self._recent_rows = 0  # merged in this round or, before its first class, in the last
        self._last_growth = -1  # the last round in which a row became longer
        self._next_full_look = 0  # the round before which only the watched rows are looked at
        work = [(arcs.degrees[members] + ROW_ARCS).sum() for members in classes]
        self._work = offsets_of(arcs.group.sum(work))
        self._part = 0.0  # of the present class that is merged

    @property
    def round(self) -> int:
        """The rounds that are finished."""
        return self.step // CLASSES

    @property
    def share(self) -> float:
        """Roughly how much of the time of all rounds has passed."""
        work = np.interp(self.step % CLASSES + self._part, range(CLASSES + 1), self._work)
        return self._schedule.share(self.round, float(work / max(1, self._work[-1])))

    @property
    def values(self) -> dict[str, Any]:
        """With `arrays`, what a later job needs."""
        return {
            "width": self._rows.shape.width,
            "width_before": self._schedule.width_before,
            "step": self.step,
            "settled": self._settled,
            "next_full_look": self._next_full_look,
            "recent_rows": self._recent_rows,
            "lifted": self._lifted,
            "last_growth": self._last_growth,
        }

    @property
    def arrays(self) -> dict[str, VertexArray]:
        """Each has an item for each local vertex."""
        return {"rows": SavedRows(self._rows.pool, self._arcs), **self.lags.arrays}

    def take_up(self, values: dict[str, Any], checkpoints: CheckpointStore) -> None:
        """Collective. Go on from an earlier job's values and arrays."""
        self.step, self._settled, self._lifted = values["step"], values["settled"], values["lifted"]
        self._last_growth, self._next_full_look = values["last_growth"], values["next_full_look"]
        self._recent_rows = values["recent_rows"]
        pool, merged = self._rows.pool, self._classes[: self.step % CLASSES]
        everyone = np.arange(self._arcs.local, dtype=np.uint32)
        pool.place(everyone, np.zeros_like(everyone), self._schedule.width_in(self.round - 1))
        for members in merged:
            pool.place(members, np.zeros_like(members), self._schedule.width_in(self.round))
        checkpoints.load(self.arrays)

    def run(self, totals: Totals) -> Iterator[None]:
        """Collective. Yields after each batch."""
        arcs, rows, schedule = self._arcs, self._rows, self._schedule
        if self.step == 0 and not schedule.width_before:
            # At first a target has all its mass on itself, and any other row is empty.
            everyone = np.arange(arcs.local, dtype=np.uint32)
            first_rows = np.empty((arcs.local, 1), SCORE)
            first_rows["target"][:, 0] = everyone + np.uint32(arcs.ownership.first)
            first_rows["score"][:, 0] = totals.masses
            rows.store(everyone, first_rows, totals.is_target.astype(np.uint32), width=1)
        else:
            rows.announce_all()
        self.lags.set_limits(schedule.lag_limits(totals))
        most = rows.shape.fresh_rows(arcs.local, max(map(len, self._classes)))
        room = aligned_zeros(most * rows.shape.width, SCORE)
        while not self._settled and self.round < schedule.most_rounds:
            width = schedule.width_in(self.round)
            yield from self._take_step(room[: most * width].reshape(most, width))
            yield
        if not self._lifted:
            pool, lifts = rows.pool, _LIFT * arcs.pull(self.lags.dropped.astype(float))
            arcs.threads.share(
                lift_rows, pool.entries, pool.spans, lifts, totals.masses, work=pool.own_size
            )
            rows.announce_all()
            self._lifted = True

    def _take_step(self, fresh: np.ndarray) -> Iterator[None]:
        """Collective. Merge and store the rows that are due in the next class."""
        rows, schedule, group = self._rows, self._schedule, self._arcs.group
        measuring = self.round >= len(schedule.widths) - 1
        due, classes = self._next_due(measuring)
        outcomes = np.empty(len(due.vertices), OUTCOME)
        count = int(group.sum(len(due.vertices)))
        if count:
            yield from self._merge(due.vertices, measuring, fresh, outcomes)
            lengths = outcomes["length"]
            if schedule.keeps_all and group.any((lengths > rows.pool.lengths(due.vertices)).any()):
                self._last_growth = self.round
            rows.store(due.vertices, fresh, lengths, schedule.width_in(self.round))
            self.lags.note_merges(due, outcomes["dropped"], outcomes["change"])
        self._recent_rows = count + (self._recent_rows if self.step % CLASSES else 0)
        self.step, self._part = self.step + classes, 0

    def _next_due(self, measuring: bool) -> tuple[Due, int]:
        """Collective. The vertices to merge, and how many classes they span.

        The last rounds have few rows, which do not repay the collectives of each class. Nor do they
        repay a look at all rows, so most of them look only at those that were near their limits.
        """
        lags, group, members = self.lags, self._arcs.group, self._classes[self.step % CLASSES]
        still_growing = self._schedule.keeps_all and self._last_growth >= self.round - 1
        if not measuring:
            return Due(members, np.zeros(len(members))), 1
        if self.round < len(self._schedule.widths) or still_growing:
            return lags.all_of(members), 1
        few_rows = self._rows.shape.few_rows
        if self.step % CLASSES or self._recent_rows > _FAR_FROM_FEW * few_rows:
            return lags.due_among(members), 1
        if self.round < self._next_full_look:
            due = lags.due_among(lags.watched)
            if 0 < group.sum(len(due.vertices)) <= few_rows:
                return due, CLASSES
        due = lags.watch_all()
        count = group.sum(len(due.vertices))
        self._settled = bool(count == 0)
        if count <= few_rows:
            self._next_full_look = self.round + _ROUNDS_FOR_A_LOOK
            return due, CLASSES
        return lags.due_among(members), 1

    def _merge(
        self, due: np.ndarray, measuring: bool, fresh: np.ndarray, outcomes: np.ndarray
    ) -> Iterator[None]:
        """Collective. Make the fresh rows."""
        rows, threads = self._rows, self._arcs.threads
        before, width = self._schedule.width_in(self.round - 1), self._schedule.width_in(self.round)
        floors = self.lags.dropped[due] * np.float32(_FLOOR * before / width)

        def merge(pieces: np.ndarray, arcs: int) -> None:
            kernels = [rows.mergers[index].merge for index in rows.thread_order()]
            threads.share_among(
                kernels, pieces, width, floors, measuring, fresh, outcomes, work=arcs * width
            )

        batches = rows.batches_of(due)
        for _ in range(batches.count):
            rows.fetch(pieces := batches.peek())
            batches.work_on(pieces, merge)
            self._part += 1 / batches.count
            yield
