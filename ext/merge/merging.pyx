"""x(s) = alpha e(s) + sum over arcs of share * x(v): for a working row, and for a stored one."""

import numpy as np

cimport cython

from core cimport Score, check, i64, prefetch, u32, u64
from merge_passes cimport (
    ABOVE_ALL,
    AHEAD,
    LEAST,
    SETS,
    SORTED_TOGETHER,
    Entry,
    List,
    Popular,
    Term,
    best_set,
    level_of,
    score_of,
    term_of,
    usable_sets,
)
from selection cimport cut_to, narrow_down, shortlist
from spans cimport ABSENT, LENGTH_MASK, SPAN_SHIFT, Piece
from sums cimport EXTRA_TERMS, NO_TARGET, Addends, Sums, add_up, lower_floor
from work_queue cimport Run, take_run

#: How many of the instruction sets of merge_sets.h this processor can run. 0 is the portable one.
USABLE_SETS = usable_sets()
#: The fastest of them.
BEST_SET = best_set()

# What a working row's merge gives, besides the row.
cdef struct Outcome:
    u32 length
    float dropped  # no entry lost more to the cuts
    float change  # the largest of any entry


@cython.final
cdef class Merger:
    """One thread's means to merge pieces. `Scratch` in mpippr/merge/plan.py has its memory.

    The pieces of one vertex are merged in order, by one merger. The sum of those so far, the
    *carry*, is cut to a fixed length.
    """

    cdef const i64[::1] offsets
    cdef const u32[::1] heads
    cdef const float[::1] shares
    cdef const Score[::1] pool
    cdef const u64[::1] spans
    cdef const float[::1] own_scores
    cdef u32 first_vertex
    cdef object scratch  # owns the memory below
    cdef Sums sums
    cdef Addends addends
    cdef List best
    cdef u64 *keys
    cdef Term *terms
    cdef i64 term_room
    cdef const Term *next_term
    cdef i64 listed  # the first piece whose terms are not listed
    cdef Score own
    cdef Entry *carry
    cdef i64 carry_room, carried
    cdef float carry_dropped
    cdef readonly bint carrying  # whether the last piece was not the last of its vertex
    cdef readonly i64 entries  # merged in all

    def __init__(self, arcs, pool, spans, own_scores, scratch, int instruction_set):
        self.offsets, self.heads, self.shares = arcs.offsets, arcs.heads, arcs.shares
        self.pool, self.spans, self.own_scores = pool, spans, own_scores
        self.first_vertex, self.scratch = arcs.ownership.first, scratch
        cdef Sums *sums = &self.sums
        sums.passes, sums.vertices = SETS[instruction_set], arcs.ownership.vertices
        sums.dense, sums.dense_from = <float *>address(scratch.dense), scratch.dense_from
        sums.sketch = <float *>address(scratch.sketch)
        sums.table, sums.table_size = <Entry *>address(scratch.table), len(scratch.table)
        sums.found, sums.passed = list_in(scratch.found), list_in(scratch.passed)
        self.best, self.keys = list_in(scratch.best), <u64 *>address(scratch.passed)
        self.terms, self.term_room = <Term *>address(scratch.terms), len(scratch.terms) - AHEAD
        self.carry, self.carry_room = <Entry *>address(scratch.carry), len(scratch.carry)
        cdef i64 i
        for i in range(sums.table_size):
            sums.table[i] = Entry(NO_TARGET, 0)
        for i in range(EXTRA_TERMS + AHEAD):
            self.addends.extra[i] = term_of(&self.own, 0, 0)

    def merge(
        self,
        i64[::1] queue,
        const Piece[::1] pieces,
        i64 width,
        const float[::1] floors,
        bint measure,
        Score[:, ::1] rows,
        Outcome[::1] outcomes,
    ):
        """Make the working rows of the vertices that end among the pieces, each at its place.

        `floors` guess where each will be cut. Without `measure` no change is reported.
        """
        cdef i64 i, place
        cdef Run run
        with nogil:
            while self.take_pieces(&queue[0], pieces, &run):
                for i in range(run.start, run.end):
                    place = pieces[i].place
                    self.begin_piece(pieces, i, run.end)
                    if self.carrying:
                        self.carry_on(pieces[i], floors[place])
                    else:
                        outcomes[place] = self.make_row(
                            pieces[i], width, floors[place], measure, <Entry *>&rows[place, 0]
                        )

    cdef inline bint is_first(self, Piece piece) noexcept nogil:
        return piece.first_arc == self.offsets[piece.vertex]

    cdef bint take_pieces(self, i64 *queue, const Piece[::1] pieces, Run *run) noexcept nogil:
        """Take the pieces of the next few vertices. Returns whether any were left."""
        cdef i64 count = pieces.shape[0]
        if self.carrying and self.listed == 0:  # this merger began the first vertex earlier
            run.start, run.end = 0, 1
        else:
            while True:
                if not take_run(queue, count, run):
                    self.listed = 0
                    return False
                while run.start < run.end and not self.is_first(pieces[run.start]):
                    run.start += 1
                if run.start < run.end:
                    break
        while run.end < count and not self.is_first(pieces[run.end]):
            run.end += 1
        self.listed = run.start
        return True

    cdef void list_terms(self, const Piece[::1] pieces, i64 end) noexcept nogil:
        """Look up the rows of several pieces, so that a merge can prefetch those of the next."""
        cdef const Score *row
        cdef i64 i, arc, length, count = 0, last_arc = self.heads.shape[0] - 1
        cdef u64 span
        for i in range(self.listed, end):
            if count + pieces[i].arcs > self.term_room:
                break
            if i + 8 < end and pieces[i + 8].arcs:
                prefetch(&self.heads[pieces[i + 8].first_arc])
                prefetch(&self.shares[pieces[i + 8].first_arc])
            for arc in range(pieces[i].first_arc, pieces[i].first_arc + pieces[i].arcs):
                prefetch(&self.spans[self.heads[min(arc + 16, last_arc)]])
                span = self.spans[self.heads[arc]]
                check(not span & ABSENT)
                # Every contribution must be positive, so that a sum is 0 only before its first.
                length = span & LENGTH_MASK if self.shares[arc] > 0 else 0
                row = &self.pool[span >> SPAN_SHIFT]
                self.terms[count] = term_of(row, length, self.shares[arc])
                count += 1
            self.listed = i + 1
        for i in range(AHEAD):
            self.terms[count + i] = term_of(&self.own, 0, 0)
        self.next_term = self.terms

    cdef void begin_piece(self, const Piece[::1] pieces, i64 index, i64 end) noexcept nogil:
        """Make the addends the rows of a piece's arcs and the carry."""
        cdef Piece piece = pieces[index]
        cdef Addends *addends = &self.addends
        cdef i64 i, entries = 0
        if index == self.listed:
            self.list_terms(pieces, end)
        if self.is_first(piece):
            self.carried, self.carry_dropped = 0, 0
        addends.terms, addends.count = self.next_term, piece.arcs
        self.next_term += piece.arcs
        for i in range(piece.arcs):
            entries += addends.terms[i].length
        self.entries += entries
        # The carry comes after the arcs, since a large sum would round small contributions away.
        addends.extra[0] = addends.extra[2] = term_of(&self.own, 0, 0)
        addends.extra[1] = Term(self.carry, self.carried, 1)
        addends.entries = entries + self.carried + 1
        self.carrying = piece.first_arc + piece.arcs < self.offsets[piece.vertex + 1]

    cdef inline void add_own(self, Piece piece, float score) noexcept nogil:
        self.own = Score(self.first_vertex + piece.vertex, score)
        self.addends.extra[0] = term_of(&self.own, score > 0, 1)

    cdef void carry_on(self, Piece piece, float row_floor) noexcept nogil:
        """Make the sum the new carry. The pieces together drop a quarter of the row's floor."""
        cdef i64 degree = self.offsets[piece.vertex + 1] - self.offsets[piece.vertex]
        cdef float floor = row_floor * piece.arcs / (4 * degree), dropped = floor
        cdef int level = max(level_of(floor), LEAST)
        add_up(&self.sums, &self.addends, floor, 0)
        self.sums.passes.keep_between(&self.sums.found, level, ABOVE_ALL, &self.best)
        dropped = max(dropped, self.write_best(piece, level, self.carry_room, self.carry))
        self.carried = min(self.best.size, self.carry_room)
        self.carry_dropped += dropped

    cdef Outcome make_row(
        self, Piece piece, i64 width, float floor, bint measure, Entry *row
    ) noexcept nogil:
        cdef u64 old_span = self.spans[piece.vertex]
        cdef i64 i
        for i in range(0, width, 8):
            prefetch(row + i)
        if measure:
            for i in range(0, <i64>old_span & LENGTH_MASK, 8):
                prefetch(&self.pool[(old_span >> SPAN_SHIFT) + i])
        self.add_own(piece, self.own_scores[piece.vertex])
        add_up(&self.sums, &self.addends, floor, width)
        cdef int level = shortlist(&self.sums, &self.addends, floor, width, &self.best)
        cdef float dropped = self.write_best(piece, level, width, row)
        cdef Outcome outcome = Outcome(min(self.best.size, width), dropped + self.carry_dropped, 0)
        if measure:
            outcome.change = self.change(row, outcome.length, old_span)
        return outcome

    cdef float write_best(self, Piece piece, int level, i64 width, Entry *row) noexcept nogil:
        """Write at most `width` of the shortlist. Returns the highest sum that is left out."""
        if self.best.size <= width:
            self.sums.passes.write_row(&self.best, row)
            return 0
        return cut_to(
            &self.sums, &self.best, level, width, self.first_vertex + piece.vertex, self.keys, row
        )

    cdef float change(self, const Entry *row, i64 length, u64 old_span) noexcept nogil:
        """The largest difference between a row just made and the one before it."""
        cdef Addends *addends = &self.addends
        cdef i64 old_length = old_span & LENGTH_MASK
        addends.count, addends.entries = 0, length + old_length
        addends.extra[0] = Term(row, length, 1)
        addends.extra[1] = term_of(&self.pool[old_span >> SPAN_SHIFT], old_length, -1)
        add_up(&self.sums, addends, 0, 0)
        return score_of(self.sums.passes.largest(&self.sums.found))


cdef void *address(array) except? NULL:
    """Where an array's items are, or NULL if it has none."""
    return <void *><size_t>array.ctypes.data if array.size else NULL


cdef List list_in(array) except *:
    """An empty list whose targets and levels are the two rows of an array."""
    return List(<u32 *>address(array[0]), <int *>address(array[1]), 0)


include "finishing.pxi"
