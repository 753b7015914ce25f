"""The rounds: merge the working rows again and again, a class at a time, until they settle."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mpippr._ext import products
from mpippr._ext.labels import hash_integers
from mpippr.merge.arcs import Arcs
from mpippr.merge.plan import CLASSES, ROW_ARCS
from mpippr.merge.rows import OUTCOME, Rows, SavedRows
from mpippr.merge.schedule import RoundSettings, Schedule
from mpippr.merge.totals import Totals
from mpippr.scores.engine import CheckpointStore, VertexArray
from mpippr.support.arrays import aligned_zeros
from mpippr.support.offsets import offsets_of
from mpippr.support.records import SCORE

# Classes are formed within regions of so many consecutive vertices, or of 1/1024 of a larger graph.
_REGION_VERTICES, _MOST_REGIONS = 1 << 16, 1024
_LEVEL_BITS, _TIE_BITS = 6, 5  # of a vertex's key: four levels of degree to an octave, and a hash
_FAR_FROM_FEW = 2  # after a round with so many times a few rows, the next will not have few
# Once few rows are due, a look at all of them costs as much as several rounds. So it comes seldom.
_ROUNDS_FOR_A_LOOK = 8


class Classes(NamedTuple):
    """The local vertices with arcs."""

    in_order: np.ndarray  # by class, and ascending within each
    members: list[np.ndarray]  # of each class: parts of `in_order`
    live: int  # how many there are on all ranks
    work: np.ndarray  # on all ranks, before each class and after the last


def classes_of(arcs: Arcs) -> Classes:
    """Collective. Each region gives equally many vertices to each class, from low degree to high.

    So the classes are the same for any ranges, and every rank has work in each of them, even where
    the ids follow the degree. A hash breaks ties.
    """
    first, vertices, key_bits = (
        arcs.ownership.first,
        arcs.ownership.vertices,
        _LEVEL_BITS + _TIE_BITS,
    )
    region_vertices = max(_REGION_VERTICES, -(-vertices // _MOST_REGIONS))
    counts = np.zeros((-(-vertices // region_vertices), 1 << key_bits), np.int64)

    def keys_in(block: slice) -> tuple[np.ndarray, np.ndarray]:
        """The vertices with arcs, and the place of each in `counts`."""
        degrees = arcs.degrees(block)
        live = np.flatnonzero(degrees)
        # A float's exponent and the two bits after it.
        levels = (degrees[live].astype(np.float32).view(np.int32) >> 21) - (127 << 2)
        ids = live + (first + block.start)
        ties = (hash_integers(ids) >> np.uint64(64 - _TIE_BITS)).view(np.int64)
        keys = np.minimum(levels, (1 << _LEVEL_BITS) - 1) << _TIE_BITS | ties
        keys |= ids // region_vertices << key_bits
        return (live + block.start).astype(np.uint32), keys.astype(np.uint32)

    def split(keyed: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        live, classes = keyed[0], class_of_key.take(keyed[1])
        return [live[classes == index] for index in range(CLASSES)]

    def work_of(live: np.ndarray) -> int:
        sample = live[:: len(live) // 4096 + 1]  # enough for a progress bar
        degrees = arcs.offsets[sample + 1] - arcs.offsets[sample]
        return int(len(live) * (degrees.sum() / max(1, len(sample)) + ROW_ARCS))

    keyed = arcs.by_blocks(keys_in)
    for _, keys in keyed:
        np.add.at(counts.reshape(-1), keys, 1)
    counts = arcs.group.sum(counts)
    before, in_region = counts.cumsum(axis=1) - counts, counts.sum(axis=1, keepdims=True)
    class_of_key = (CLASSES * before // np.maximum(in_region, 1)).astype(np.uint8)
    parts = list(zip(*arcs.threads.map(split, keyed), strict=True))
    in_order = np.concatenate([part for one_class in parts for part in one_class])
    members = np.split(in_order, np.cumsum([sum(map(len, one)) for one in parts[:-1]]))
    work = offsets_of(arcs.group.sum([work_of(live) for live in members]))
    return Classes(in_order, members, int(in_region.sum()), work)


class Rounds:
    """The rows of a class see only the rows from before it, and all change together at its end.

    So at any time the state is that between two classes, and can be saved.

    A row's *change* is the sum, over its merges, of the most that any of its entries moved. Its
    *lag* is by how much A @ change has grown since its last merge.
    """

    def __init__(
        self, arcs: Arcs, classes: Classes, rows: Rows, totals: Totals, schedule: Schedule
    ) -> None:
        self._arcs, self._classes, self._rows = arcs, classes, rows
        self._totals, self._schedule = totals, schedule
        self.step = 0  # classes merged
        self._stage = self._stage_began = 0  # the second is a round
        self._settled = False
        self._recent_rows = 0  # merged in this round or, before its first class, in the last
        self._last_growth = -1  # the last round in which a row became longer
        self._watched = np.zeros(arcs.local, bool)  # the rows near their limits, at the last look
        self._next_full_look = 0  # the round before which only those are looked at
        self._part = 0.0  # of the present class that is merged

    @property
    def round(self) -> int:
        """The rounds that are finished."""
        return self.step // CLASSES

    @property
    def share(self) -> float:
        """Roughly how much of the time of all rounds has passed."""
        work = self._classes.work
        part = np.interp(self.step % CLASSES + self._part, range(CLASSES + 1), work)
        rounds = self.round - self._stage_began + float(part / max(1, work[-1]))
        return self._schedule.share(self._stage, rounds)

    @property
    def values(self) -> dict[str, Any]:
        """With `arrays`, what a later job needs."""
        return {
            "width": self._rows.shape.width,
            "width_before": self._schedule.width_before,
            "step": self.step,
            "stage": self._stage,
            "stage_began": self._stage_began,
            "settled": self._settled,
            "next_full_look": self._next_full_look,
            "recent_rows": self._recent_rows,
            "last_growth": self._last_growth,
        }

    @property
    def arrays(self) -> dict[str, VertexArray]:
        """Each has an item for each local vertex."""
        pool = self._rows.pool
        return {
            "rows": SavedRows(pool),
            "change": pool.infos["change"],
            "base": pool.infos["base"],
            "notes": pool.notes,
            "watched": self._watched,
        }

    def take_up(self, values: dict[str, Any], checkpoints: CheckpointStore) -> None:
        """Collective. Go on from an earlier job's values and arrays."""
        self.step, self._settled = values["step"], values["settled"]
        self._stage, self._stage_began = values["stage"], values["stage_began"]
        self._last_growth, self._next_full_look = values["last_growth"], values["next_full_look"]
        self._recent_rows = values["recent_rows"]
        pool = self._rows.pool
        self._arcs.by_blocks(lambda block: pool.place(block, self._width_before_round))
        for members in self._classes.members[: self.step % CLASSES]:
            pool.place(members, self._schedule.width_in(self._stage))
        checkpoints.load(self.arrays)

    def run(self) -> Iterator[None]:
        """Collective. Yields after each batch."""
        rows, schedule = self._rows, self._schedule
        rows.announce_all()
        largest_class = max(map(len, self._classes.members))
        most = rows.shape.fresh_rows(len(self._classes.in_order), largest_class)
        room, outcomes = aligned_zeros(most * rows.shape.width, SCORE), np.empty(most, OUTCOME)
        while not self._settled and self.round < schedule.most_rounds:
            width = schedule.width_in(self._stage)
            yield from self._take_step(room[: most * width].reshape(most, width), outcomes)
            yield

    def residuals(self) -> np.ndarray:
        """A whole vector: for each row, the most that an entry is off from a fresh, uncut merge."""
        pool, found = self._rows.pool, np.zeros(self._arcs.ghosts.whole, np.float32)
        self._arcs.over_arcs(products.find_residuals, pool.changes, pool.notes, found)
        return found

    @property
    def _opens_stage(self) -> bool:
        return self.round == self._stage_began

    @property
    def _width_before_round(self) -> int:
        return self._schedule.width_in(self._stage - self._opens_stage)

    def _take_step(self, fresh: np.ndarray, outcomes: np.ndarray) -> Iterator[None]:
        """Collective. Merge and store the rows that are due in the next class."""
        due, classes = self._next_due()
        count = int(self._arcs.group.sum(len(due)))
        if count:
            settings = self._schedule.settings_for(
                self._stage, self.round, self._width_before_round, is_one_class=classes > 1
            )
            yield from self._merge(due, settings, fresh, outcomes)
            if self._rows.store(due, fresh, outcomes):
                self._last_growth = self.round
        if self.step % CLASSES == 0:
            self._recent_rows = 0
        self._recent_rows += count
        self.step, self._part = self.step + classes, 0
        if self.step % CLASSES == 0:
            merged_share = self._recent_rows / max(1, self._classes.live)
            if not self._schedule.goes_on(
                self._stage, self.round - self._stage_began, merged_share
            ):
                self._stage, self._stage_began = self._stage + 1, self.round

    def _next_due(self) -> tuple[np.ndarray, int]:
        """Collective. The vertices to merge, and how many classes they span.

        The last rounds have few rows, which do not repay the collectives of each class. Nor do they
        repay a look at all rows, so most of them look only at those that were near their limits.
        """
        group, classes, few_rows = self._arcs.group, self._classes, self._rows.shape.few_rows
        members, is_last = classes.members[self.step % CLASSES], self._schedule.is_last(self._stage)
        still_growing = is_last and self._schedule.keeps_all and self._last_growth >= self.round - 1
        # After the first merges nearly all rows are due, so a look would not repay itself.
        is_second = self.round == 1 and not self._schedule.width_before
        if self._opens_stage or still_growing or is_second:
            return (classes.in_order, CLASSES) if classes.live <= few_rows else (members, 1)
        if self.step % CLASSES or not is_last or self._recent_rows > _FAR_FROM_FEW * few_rows:
            return self._due_among(members), 1
        if self.round < self._next_full_look:
            due = self._due_among(np.flatnonzero(self._watched).astype(np.uint32))
            if 0 < group.sum(len(due)) <= few_rows:
                return due, CLASSES
        states = self._look_at(classes.in_order)
        self._watched[:] = False
        self._watched[classes.in_order[states >= products.NEAR_LIMIT]] = True
        due = classes.in_order[states == products.DUE]
        count = group.sum(len(due))
        self._settled = bool(count == 0)
        if count <= few_rows:
            self._next_full_look = self.round + _ROUNDS_FOR_A_LOOK
            return due, CLASSES
        return members[states[: len(members)] == products.DUE], 1

    def _due_among(self, vertices: np.ndarray) -> np.ndarray:
        return vertices.compress(self._look_at(vertices) == products.DUE)

    def _look_at(self, vertices: np.ndarray) -> np.ndarray:
        """How the lag of each of these rows stands to its limit."""
        arcs, pool, totals = self._arcs, self._rows.pool, self._totals
        states, limit = np.empty(len(vertices), np.uint8), self._schedule.limit_in(self._stage)
        known = arcs.matrix, pool.changes, pool.notes, totals.masses, totals.z, limit
        work = arcs.count * len(vertices) // max(1, len(self._classes.in_order))
        arcs.threads.share(products.find_due, *known, vertices, states, work=work)
        return states

    def _merge(
        self, due: np.ndarray, settings: RoundSettings, fresh: np.ndarray, outcomes: np.ndarray
    ) -> Iterator[None]:
        """Collective. Make the fresh rows."""
        rows, threads, width = self._rows, self._arcs.threads, settings.width

        def merge(pieces: np.ndarray, work: int) -> None:
            kernels = [rows.mergers[index].merge for index in rows.thread_order()]
            threads.share_among(kernels, pieces, settings, fresh, outcomes, work=work * width)

        batches = rows.batches_of(due)
        for index in range(batches.count):
            if index:
                yield
            rows.fetch(pieces := batches.peek())
            batches.work_on(pieces, merge)
            self._part += 1 / batches.count
