"""Queries on today's graph, by forward push. docs/method.md has the method and its proof.

A query goes through these parts, and repeats them with a lower tolerance until its ranking stands:

    residual.pxi   pushes the seeds' mass along today's arcs, and leaves a residual
    estimate.pxi   estimates where the residual ends up, from the stored rows
    walks.pxi      walks from the residual, and overrules the estimate where it cannot be right
    choosing.pxi   picks the best targets that the filters allow

All read the graph and the rows through graph.pxi. This file has the loop.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY, M_LN2, ceil, nextafterf, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from core cimport (
    GOLDEN,
    VERTEX,
    Arc,
    Row,
    Score,
    check,
    high_product,
    i64,
    prefetch,
    rarely,
    scramble,
    u8,
    u32,
    u64,
)

cdef double TINY = 1e-200  # marks a vertex as reached, and counts as nothing
cdef double NOTHING = 1e20 * TINY  # more than all such marks on a vertex add up to
cdef double LOWEST_TOLERANCE = 1e-15  # the precision of a double, against a mass of 1
# Halving the tolerance about doubles the work. Near the least work, that would overshoot it.
cdef double USUAL_FALL = 0.5
cdef double GENTLE_FALL = 0.7
# A ranking from far too high a tolerance says little of the tolerance that it needs.
cdef double STEEPEST_FALL = 0.125
# The walks lower some scores by chance. That alone should not cost another round.
cdef double SLACK_AFTER_WALKS = 1.5


cdef struct Effort:  # mpippr/query/push.py explains these
    double tolerance
    double most_left
    double margin
    double weak_margin
    i64 small_set
    i64 depth
    i64 least_work
    i64 most_work
    i64 sweep_work
    bint uses_rows
    double coarsest_grain
    double row_mass
    double row_length
    double sample_mass
    bint rows_are_stale
    double walk_mass
    double fine_walk_mass
    double epsilon
    double delta
    double log_failure
    u64 seed


cdef struct Seeds:
    const i64 *vertices  # ascending
    const double *weights  # they add up to 1
    i64 count


include "graph.pxi"
include "choosing.pxi"
include "residual.pxi"
include "estimate.pxi"
include "walks.pxi"


@cython.final
cdef class ForwardPush:
    """The working memory of one query at a time. After an exception it must not be used again."""

    cdef Residual residual
    cdef Estimate estimate
    cdef Walks walks
    cdef u32[::1] best  # the answer
    cdef double[::1] best_scores
    #: How many answers have run into the most work before their rankings stood.
    cdef public i64 cut_short

    def __init__(self, TodaysGraph graph, double alpha, bint min_steps, bint rows_lack_own):
        self.residual = Residual(graph, alpha)
        self.estimate = Estimate(self.residual, min_steps, rows_lack_own)
        self.walks = Walks(self.estimate)
        self.best, self.best_scores = np.empty(graph.vertices, np.uint32), np.empty(graph.vertices)

    def top(
        self,
        const i64[::1] seeds,
        const double[::1] weights,
        i64 k,
        TargetFilter wanted,
        Effort how,
    ):
        """The `k` best targets and their scores. The seeds ascend; their weights add up to 1."""
        cdef i64 count
        with nogil:
            count = self.search(Seeds(&seeds[0], &weights[0], seeds.shape[0]), k, wanted, &how)
        return self.best.base[:count].copy(), self.best_scores.base[:count].copy()

    def top_of_each(
        self,
        const i64[::1] places,
        const i64[::1] offsets,
        const i64[::1] seeds,
        const double[::1] weights,
        TargetFilter wanted,
        Effort how,
        i64[:, ::1] targets,
        float[:, ::1] scores,
    ):
        """Write the answer for the set of seeds at each place to the head of that row.

        Set i has the seeds from `offsets[i]` to `offsets[i + 1]`. A row that is filled as far as
        the answer would fill it stays as it is.
        """
        cdef i64 i, j, place, start, count
        cdef Seeds ours
        with nogil:
            for i in range(places.shape[0]):
                place, start = places[i], offsets[places[i]]
                ours = Seeds(&seeds[start], &weights[start], offsets[place + 1] - start)
                count = self.search(ours, targets.shape[1], wanted, &how)
                if count > 0 and targets[place, count - 1] < 0:
                    for j in range(count):
                        targets[place, j], scores[place, j] = self.best[j], self.best_scores[j]

    def score_each(
        self,
        const i64[::1] places,
        const i64[::1] offsets,
        const i64[::1] sources,
        const i64[::1] targets,
        TargetFilter wanted,
        Effort how,
        float[::1] scores,
    ):
        """Score the targets from `offsets[i]` to `offsets[i + 1]` for source i, at each place i."""
        cdef i64 i, j
        cdef double whole = 1
        with nogil:
            for i in range(places.shape[0]):
                self.search(Seeds(&sources[places[i]], &whole, 1), 0, wanted, &how)
                for j in range(offsets[places[i]], offsets[places[i] + 1]):
                    scores[j] = self.score_of(targets[j], wanted)

    cdef i64 search(self, Seeds seeds, i64 k, TargetFilter wanted, Effort *how) except -1 nogil:
        """Estimate all scores, and put the `k` best in `best`. Returns how many those are."""
        cdef double needed, tolerance
        cdef i64 found, depth
        cdef bint is_last
        self.residual.start(seeds, how.sweep_work)
        self.walks.start(seeds, how)
        tolerance = self.push_first(how)
        depth = min(how.depth, wanted.count - self.residual.bar(wanted))
        while True:
            self.estimate.make(tolerance, how)
            self.walks.doubts_rows = False
            is_last = tolerance <= LOWEST_TOLERANCE or self.residual.work > how.most_work
            found = self.choose(depth, wanted)
            needed = self.needed_tolerance(found, depth, wanted, how)
            if is_last or tolerance <= needed:
                self.walks.correct(self.walk_mass(found, how) * tolerance, how)
                found = self.choose(max(k, depth), wanted)
                needed = self.needed_tolerance(found, depth, wanted, how)
                if tolerance <= max(SLACK_AFTER_WALKS * needed, LOWEST_TOLERANCE):
                    return found
                if is_last:
                    # Sweeps rank well long before the margin says so.
                    self.cut_short += self.residual.sweeps == 0 or found < depth
                    return found
            tolerance = max(GENTLE_FALL * needed, STEEPEST_FALL * tolerance, LOWEST_TOLERANCE)
            self.residual.push(tolerance)

    cdef double push_first(self, Effort *how) except -1 nogil:
        """Push as far as is worth it whatever the ranking. Returns the tolerance reached."""
        cdef double tolerance = max(how.tolerance, LOWEST_TOLERANCE)
        cdef bint is_nearly_enough
        self.residual.push(tolerance)
        while tolerance > LOWEST_TOLERANCE and (
            self.residual.work < how.least_work
            or self.residual.mass() > how.most_left * self.residual.settled_mass
            or self.walks.are_too_many(how)
        ):
            is_nearly_enough = 4 * self.residual.work > how.least_work > self.residual.work
            tolerance *= GENTLE_FALL if is_nearly_enough else USUAL_FALL
            self.residual.push(tolerance)
        return tolerance

    cdef double needed_tolerance(
        self, i64 found, i64 depth, TargetFilter wanted, Effort *how
    ) noexcept nogil:
        """The tolerance that is low enough for the first `depth` of `best` to be in good order."""
        cdef double score, lowest = INFINITY
        cdef i64 i
        if found < depth and not self.residual.is_closed():
            lowest = wanted.min_score
        for i in range(min(found, depth)):
            score = self.estimate.score(self.best[i])
            if wanted.per_degree:  # a vertex with fewer arcs could overtake with so little
                score /= self.residual.graph.known[self.best[i]].cost
            lowest = min(lowest, score)
        cdef bint is_large = self.residual.seeds.count > how.small_set
        cdef double margin = how.weak_margin if is_large else how.margin
        return lowest * self.residual.settled_mass / margin

    cdef double walk_mass(self, i64 found, Effort *how) noexcept nogil:
        """The tolerances that a walk may carry: few if the rows alone speak for one of `best`."""
        cdef i64 i
        for i in range(found):
            if self.residual.left[self.best[i]] == 0:
                return how.fine_walk_mass
        return how.walk_mass

    cdef i64 choose(self, i64 k, TargetFilter wanted) except -1 nogil:
        """Put the `k` best targets in `best`, in order. Returns how many there are."""
        cdef Heap heap = Heap(&self.best[0], &self.best_scores[0], 0, k)
        cdef double score, least_mass = 0
        cdef i64 i
        cdef u32 vertex
        cdef const u32 *listed = &self.estimate.listed[0]
        cdef const double *masses = &self.estimate.masses[0]
        for i in range(self.estimate.count if k else 0):
            vertex = listed[i]
            if masses[vertex] < least_mass:
                continue
            score = self.score_of(vertex, wanted)
            if score > 0:
                offer(&heap, vertex, score)
                if heap.size == k and not wanted.per_degree:
                    least_mass = masses[heap.targets[0]]
        return sort_heap(&heap)

    cdef double score_of(self, u32 vertex, TargetFilter wanted) except -1 nogil:
        """A target's score as the answer gives it, or 0 if it is left out."""
        cdef double degree, score = self.estimate.score(vertex)
        if score < max(wanted.min_score, NOTHING):
            return 0
        if self.residual.marks[vertex] & BARRED or not wanted.allows(vertex):
            return 0
        if not self.walks.has_met(vertex):
            return 0
        if wanted.per_degree:
            degree = self.residual.graph.vertex(vertex, &self.residual.scratch).degree
            return score / degree if degree > 0 else score
        return score
