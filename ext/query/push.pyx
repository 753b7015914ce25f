"""Queries on today's graph: step along its arcs, then look the remainder up in the stored rows.

With X the matrix of all rows (each for min-steps 0, and times its z), the answer for a start q is
always `settled + left . X`, scaled to a sum of 1. At first left = q. A step from u moves
alpha * left[u] to settled[u], and passes the rest along u's arcs, which leaves that sum as it is.
Only the last product uses the stored rows, so the less is left, the less their age matters.
"""

cimport cython

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdlib cimport free, realloc

from core cimport Arc, Row, Score, check, i64, prefetch, rarely, u8, u32

include "graph.pxi"
include "choosing.pxi"

cdef double TINY = 1e-200  # marks a vertex as reached, and counts as nothing
cdef double LOWEST_TOLERANCE = 1e-15
cdef double NOISE = 1e-12  # what rounding may leave of a seed's score when step 0 is taken out

cdef enum:
    QUEUED = 1
    STEPPED = 2
    AHEAD = 8  # rows that are on their way from memory


cdef struct Effort:  # mpippr/query/push.py explains these
    double tolerance
    double most_left
    double margin
    double row_mass
    double row_length
    i64 least_work
    i64 most_work
    i64 depth
    bint uses_rows


@cython.final
cdef class ForwardPush:
    """The working memory of one query at a time. After an exception it must not be used again."""

    cdef TodaysGraph tables
    cdef double alpha
    cdef bint min_steps, rows_lack_own
    # For each vertex. All but `costs` are 0 between queries.
    cdef double[::1] left, settled, sums
    cdef float[::1] costs  # how many tolerances a vertex must hold for a step; 0 if not yet known
    cdef u8[::1] marks
    # Lists of vertices: those with something in `left`, those in `sums`, and those due for a step.
    cdef u32[::1] reached, summed, queue
    cdef i64 reached_count, summed_count, stepped_count, work
    cdef double settled_mass
    cdef Scratch scratch
    cdef u32[::1] best  # the answer
    cdef double[::1] best_scores

    def __init__(self, TodaysGraph tables, double alpha, bint min_steps, bint rows_lack_own):
        self.tables, self.alpha = tables, alpha
        self.min_steps, self.rows_lack_own = min_steps, rows_lack_own
        size = tables.vertices + 1  # a list is written one place past its end
        self.left, self.settled, self.sums = np.zeros((3, size))
        self.costs, self.marks = np.zeros(size, np.float32), np.zeros(size, np.uint8)
        self.reached, self.summed, self.queue = np.empty((3, size), np.uint32)
        self.best, self.best_scores = np.empty(size, np.uint32), np.empty(size)

    def __dealloc__(self):
        free(self.scratch.targets)
        free(self.scratch.weights)

    def answer(
        self, const i64[::1] seeds, const double[::1] weights, TargetFilter choice, i64 k,
        tuple effort,
    ):
        """The `k` best targets and their scores. The seeds differ; their weights add up to 1."""
        cdef Effort how = effort_of(effort)
        cdef i64 count
        with nogil:
            count = self.search(&seeds[0], &weights[0], seeds.shape[0], choice, k, how)
        return self.best.base[:count].copy(), self.best_scores.base[:count].copy()

    def answer_each(
        self,
        const i64[::1] sources,
        const i64[::1] places,
        TargetFilter choice,
        tuple effort,
        i64[:, ::1] targets,
        float[:, ::1] scores,
    ):
        """Write the answer for the source at each place to the head of that row.

        A row that is filled as far as the answer would fill it stays as it is.
        """
        cdef Effort how = effort_of(effort)
        cdef i64 i, j, place, count
        cdef double whole = 1
        for i in range(places.shape[0]):
            place = places[i]
            with nogil:
                count = self.search(&sources[place], &whole, 1, choice, targets.shape[1], how)
                if count > 0 and targets[place, count - 1] < 0:
                    for j in range(count):
                        targets[place, j], scores[place, j] = self.best[j], self.best_scores[j]
            PyErr_CheckSignals()

    cdef i64 search(
        self, const i64 *seeds, const double *weights, i64 count, TargetFilter choice, i64 k,
        Effort how,
    ) except -1 nogil:
        """Fill `best`, and return its length. The tolerance falls until the answer is settled."""
        cdef double tolerance = max(how.tolerance, LOWEST_TOLERANCE), needed, last_score
        cdef i64 i, found, depth = min(k, how.depth, self.count_candidates(seeds, count, choice))
        for i in range(count):
            self.left[seeds[i]], self.reached[i] = weights[i] + TINY, seeds[i]
        self.reached_count, self.stepped_count, self.work, self.settled_mass = count, 0, 0, 0
        self.step(tolerance, count)
        while tolerance > LOWEST_TOLERANCE and (
            self.work < how.least_work or self.leaves_more_than(how.most_left)
        ):
            tolerance *= 0.7 if 4 * self.work > how.least_work > self.work else 0.5
            self.step(tolerance, 0)
        while True:
            found = self.finish(seeds, weights, count, choice, k, how, tolerance)
            if how.margin == 0 or tolerance <= LOWEST_TOLERANCE or self.work > how.most_work:
                break
            if found == 0 and (depth == 0 or self.is_closed()):
                break
            # The last score that counts must not be far below the tolerance.
            last_score = choice.min_score
            if found >= depth or self.is_closed():
                last_score = self.best_scores[min(found, depth) - 1]
            needed = last_score * self.settled_mass / how.margin
            if tolerance <= needed:
                break
            tolerance = max(0.7 * needed, tolerance / 8)
            self.step(tolerance, 0)
        self.forget()
        return found

    cdef i64 count_candidates(
        self, const i64 *seeds, i64 count, TargetFilter choice
    ) except -1 nogil:
        """How many vertices the filters leave, so that no search goes on for more."""
        cdef i64 i, j, barred = 0
        cdef OutArcs arcs
        for i in range(count):
            if choice.exclude_self:
                barred = self.bar(seeds[i], choice, barred)
            if choice.exclude_neighbors:
                self.tables.arcs_of(seeds[i], &arcs, &self.scratch)
                for j in range(arcs.count):
                    barred = self.bar(arcs.targets[j], choice, barred)
        for i in range(barred):
            self.marks[self.queue[i]] = 0
        return max(0, choice.count - barred)

    cdef inline i64 bar(self, u32 vertex, TargetFilter choice, i64 size) noexcept nogil:
        """Put a vertex in the queue, once, if it would else be allowed. Returns the new size."""
        if self.marks[vertex] or not choice.allows(vertex):
            return size
        self.queue[size], self.marks[vertex] = vertex, QUEUED
        return size + 1

    cdef int step(self, double tolerance, i64 seeds) except -1 nogil:
        """Step until no vertex holds `tolerance` for each of its arcs.

        The first `seeds` of the reached vertices take a step whatever they hold.
        """
        cdef double *left = &self.left[0]
        cdef u32 *queue = &self.queue[0]
        cdef u32 *reached = &self.reached[0]
        cdef u8 *marks = &self.marks[0]
        cdef i64 i, first = 0, last = 0, room = self.queue.shape[0], count = self.reached_count
        cdef u32 vertex, target
        cdef double mass, share, before, now
        cdef OutArcs arcs
        for i in range(count):
            vertex = reached[i]
            if i < seeds or self.is_due(vertex, left[vertex], tolerance):
                queue[last], marks[vertex] = vertex, marks[vertex] | QUEUED
                last += 1
        while first != last:
            vertex = queue[first]
            first = first + 1 if first + 1 < room else 0
            self.stepped_count += not marks[vertex] & STEPPED
            mass, left[vertex], marks[vertex] = left[vertex], TINY, STEPPED
            self.settled[vertex] += self.alpha * mass
            self.settled_mass += self.alpha * mass
            self.tables.arcs_of(vertex, &arcs, &self.scratch)
            self.work += arcs.count + 1
            share = (1 - self.alpha) * mass / arcs.total
            for i in range(arcs.count):
                target = arcs.targets[i]
                check(target < self.tables.vertices)
                before = left[target]
                now = before + (share * arcs.weights[i] if arcs.weights else share) + TINY
                left[target], reached[count] = now, target
                count += before == 0
                if now >= tolerance and self.is_due(target, now, tolerance):
                    queue[last], marks[target] = target, marks[target] | QUEUED
                    last = last + 1 if last + 1 < room else 0
        self.reached_count = count
        return 0

    cdef inline int is_due(self, u32 vertex, double mass, double tolerance) except -1 nogil:
        """Whether a vertex that is not in the queue should join it."""
        if mass < tolerance:
            return False
        if rarely(self.costs[vertex] == 0):
            self.costs[vertex] = self.tables.cost_of(vertex)
        return mass >= tolerance * self.costs[vertex] and not self.marks[vertex] & QUEUED

    cdef bint is_closed(self) noexcept nogil:
        """Whether the steps have reached every vertex that can be reached."""
        return self.stepped_count == self.reached_count

    cdef bint leaves_more_than(self, double share) noexcept nogil:
        """Whether more is left than this share of what is settled."""
        cdef double total = 0
        cdef i64 i
        if share == INFINITY:
            return False
        for i in range(self.reached_count):
            total += self.left[self.reached[i]]
        return total > share * self.settled_mass

    cdef i64 finish(
        self,
        const i64 *seeds,
        const double *weights,
        i64 count,
        TargetFilter choice,
        i64 k,
        Effort how,
        double tolerance,
    ) except -1 nogil:
        """Put the best of the answer so far in `best`, and return how many those are."""
        cdef double *sums = &self.sums[0]
        cdef double total = self.add_up(
            how.row_mass * tolerance if how.uses_rows else INFINITY, how.row_length / tolerance
        )
        cdef double scale = 1 / total
        cdef OutArcs arcs
        cdef i64 i, j
        if self.min_steps:
            scale /= 1 - self.alpha
            for i in range(count):
                sums[seeds[i]] -= self.alpha * weights[i] * (total + NOISE)
        for i in range(count):
            if choice.exclude_self:
                sums[seeds[i]] = 0
            if choice.exclude_neighbors:
                self.tables.arcs_of(seeds[i], &arcs, &self.scratch)
                for j in range(arcs.count):
                    sums[arcs.targets[j]] = 0
        return self.take_best(choice, k, scale)

    cdef double add_up(self, double row_mass, double length_per_mass) except -1 nogil:
        """Fill `sums`, with the row of each vertex that holds `row_mass`. Returns the uncut total.

        Any other vertex gets the score of its own step 0. The total of its row, z, is below 1 only
        near dead ends. Where it is not stored, it is taken to be that of the rest of the mass.
        """
        cdef double *sums = &self.sums[0]
        cdef u32 *queue = &self.queue[0]
        cdef double mass, total = self.settled_mass, unknown = 0, alpha = self.alpha
        cdef i64 i, due = 0
        cdef u32 vertex
        cdef StoredRow row
        for i in range(self.reached_count):
            vertex = self.reached[i]
            mass = self.left[vertex]
            sums[vertex] = self.settled[vertex] + alpha * mass + TINY
            if mass >= row_mass or (self.tables.has_dead_ends and mass > 2 * TINY):
                queue[due] = vertex
                due += 1
            else:
                unknown += mass
        self.summed_count = 0
        for i in range(due):
            if i + 2 * AHEAD < due:
                self.tables.prefetch_row(queue[i + 2 * AHEAD])
                if self.left[queue[i + AHEAD]] >= row_mass:
                    if self.tables.row_of(queue[i + AHEAD], &row):
                        prefetch(row.scores)
                        prefetch(row.scores + 8)
            vertex = queue[i]
            mass = self.left[vertex]
            if self.tables.row_of(vertex, &row):
                total += mass * row.z
                if mass >= row_mass:
                    row.count = <i64>min(<double>row.count, mass * length_per_mass + 2)
                    self.add_row(vertex, mass, row)
            elif self.tables.has_no_arcs(vertex):
                total += alpha * mass
            else:
                unknown += mass
        return total / (1 - unknown)

    cdef inline void add_row(self, u32 vertex, double mass, StoredRow row) noexcept nogil:
        """Add so much of a row, in its form for min-steps 0 and times z, to `sums`."""
        cdef double *sums = &self.sums[0]
        cdef u32 *summed = &self.summed[0]
        cdef double before, weight = mass * row.z, step_zero = self.alpha * mass
        cdef i64 i, count = self.summed_count
        cdef u32 target
        if self.min_steps:
            weight *= 1 - self.alpha
            step_zero *= 1 - row.z
        if not self.rows_lack_own:  # `sums` has this much already
            sums[vertex] = max(sums[vertex] - step_zero, TINY)
        for i in range(row.count):
            target = row.scores[i].target
            check(target < self.tables.vertices)
            before = sums[target]
            sums[target], summed[count] = before + weight * row.scores[i].score + TINY, target
            count += before == 0
        self.summed_count = count

    cdef i64 take_best(self, TargetFilter choice, i64 k, double scale) noexcept nogil:
        """Move the `k` best of `sums` that may be chosen to `best`, in order, and clear `sums`."""
        cdef Heap heap = Heap(&self.best[0], &self.best_scores[0], 0, k)
        cdef double *sums = &self.sums[0]
        cdef double score, floor = max(choice.min_score, 1e20 * TINY)
        cdef i64 i, reached = self.reached_count, count = reached + self.summed_count
        cdef u32 vertex
        # An old row may hold a target that can no longer be reached.
        cdef i64 candidates = reached if self.is_closed() else count
        for i in range(count):
            vertex = self.reached[i] if i < reached else self.summed[i - reached]
            score, sums[vertex] = sums[vertex] * scale, 0
            if score >= floor and i < candidates and choice.allows(vertex):
                offer(&heap, vertex, score)
                if heap.size == k:
                    floor = heap.scores[0]
        return sort_heap(&heap)

    cdef void forget(self) noexcept nogil:
        cdef i64 i
        cdef u32 vertex
        for i in range(self.reached_count):
            vertex = self.reached[i]
            self.left[vertex], self.settled[vertex], self.marks[vertex] = 0, 0, 0


cdef Effort effort_of(tuple effort):
    cdef Effort how
    how.tolerance, how.most_left, how.margin, how.row_mass, how.row_length = effort[:5]
    how.least_work, how.most_work, how.depth, how.uses_rows = effort[5:]
    return how
