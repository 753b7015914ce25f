"""x(s) = alpha e(s) + sum over arcs of share * x(v): for a working row, and for a stored one.

The map of this folder, in the order of a run. mpippr/merge/ drives the three modules.

    products.pyx     Passes over the arcs with one number a vertex: z, column sums, lags and bounds.
      matrix.pxd       The arcs and their shares, read from the graph's own arrays.
    halo.pyx         Lists a batch's pieces, copies rows between ranks, and stores fresh rows.
      spans.pxd        The records of rows and pieces.
    merging.pyx      Merges a vertex: looks up its neighbours' rows, adds, cuts and adjusts.
      sums.pxd         The adding, into dense sums or a hash table.
      selection.pxd    The cut to the best entries.
      finishing.pxi    The last merge: the refill, the filters and the sorting of a stored row.
      merge_passes.h   The inner loops of all three. merge_sets.h compiles them for each
                       instruction set, merge_types.h has their types, and merge_passes.pxd
                       declares them.
"""

import numpy as np

cimport cython

from core cimport Score, check, i64, prefetch, u8, u32, u64
from matrix cimport Matrix, Shares, degree_of, matrix_at, share_at, shares_of
from merge_passes cimport (
    ABOVE_ALL,
    AHEAD,
    LEAST,
    SETS,
    SORTED_TOGETHER,
    Adjusted,
    Adjustment,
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
from spans cimport (
    ABSENT,
    LENGTH_MASK,
    MOST_STRANDS,
    SPAN_SHIFT,
    Carried,
    Notes,
    Outcome,
    Piece,
    RowInfo,
    StrandEnds,
)
from sums cimport EXTRA_TERMS, NO_TARGET, Addends, Sums, add_up, lower_floor, match_rows
from work_queue cimport Run, take_run

#: How many of the instruction sets of merge_sets.h this processor can run. 0 is the portable one.
USABLE_SETS = usable_sets()
#: The fastest of them.
BEST_SET = best_set()

cdef extern from *:
    """
    /* Whoever counts last also sees all that the others wrote before they counted. */
    #define mp_count_one(counter) __atomic_add_fetch(counter, 1, __ATOMIC_ACQ_REL)
    """
    i64 count_one "mp_count_one"(i64 *counter) nogil

cdef enum:
    # The rows of so many pieces are looked up at once. Prefetching halts at the end of such a list,
    # and a much longer one would leave the first-level cache.
    LISTED_PIECES = 128

# The twin of `RoundSettings` in mpippr/merge/schedule.py.
cdef struct Settings:
    i64 width
    float floor_share
    float first_floor
    float base_share
    float most_stretch

# Sums over the arcs of one piece.
cdef struct Listed:
    i64 entries
    double neighbour_change  # A @ change
    double neighbour_base  # A @ base


@cython.final
cdef class Merger:
    """One thread's means to merge pieces. `Scratch` in mpippr/merge/scratch.py has its memory.

    The pieces of a strand are merged in order, by one merger. The sum of those so far, the *carry*,
    is cut to a fixed length. The merger that ends a vertex's last strand adds up all of them.
    """

    cdef object owners  # of the memory behind the pointers below
    cdef Matrix matrix
    cdef const Score *pool
    cdef const RowInfo *infos
    cdef const Notes *notes
    cdef const float *masses
    cdef const u8 *is_target  # NULL if all vertices are
    cdef float alpha
    cdef u32 first_vertex
    cdef Sums sums
    cdef Addends addends
    cdef List best
    cdef u64 *keys
    cdef Score own
    # The terms of the next few pieces.
    cdef Term *terms
    cdef i64 term_room
    cdef const Term *next_term
    cdef Listed listed[LISTED_PIECES]
    cdef i64 first_listed, first_unlisted
    # The strand that is under way.
    cdef Entry *carry
    cdef i64 carry_room
    cdef Carried carried
    # The strands that wait for others, with a slot for each vertex.
    cdef Entry *strand_rows
    cdef i64 slot_entries
    cdef StrandEnds *strand_ends
    cdef Term strand_terms[MOST_STRANDS + AHEAD]
    cdef readonly bint carrying  # whether the last piece was not the last of its strand
    cdef readonly i64 entries  # merged in all

    def __init__(self, arcs, pool, totals, strands, scratch, int instruction_set):
        self.owners = arcs, pool.entries, pool.infos, pool.notes, totals, strands, scratch
        self.matrix, self.alpha = matrix_at(arcs.matrix), arcs.alpha
        self.first_vertex = arcs.ownership.first
        self.pool, self.infos = <Score *>address(pool.entries), <RowInfo *>address(pool.infos)
        self.notes, self.masses = <Notes *>address(pool.notes), <float *>address(totals.masses)
        self.is_target = NULL if totals.is_target is None else <u8 *>address(totals.is_target)
        self.strand_rows, self.slot_entries = <Entry *>address(strands.rows), strands.rows.shape[1]
        self.strand_ends = <StrandEnds *>address(strands.ends)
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
            self.addends.extra[i] = self.no_term()

    def merge(
        self,
        i64[::1] queue,
        const Piece[::1] pieces,
        round_settings,
        Score[:, ::1] rows,
        Outcome[::1] outcomes,
    ):
        """Make the working rows of the vertices that end among the pieces, each at its place.

        mpippr/merge/schedule.py has the `RoundSettings`.
        """
        cdef Settings settings = round_settings._asdict()
        cdef i64 i, place
        cdef float floor
        cdef Run run
        with nogil:
            while self.take_pieces(&queue[0], pieces, &run):
                for i in range(run.start, run.end):
                    place = pieces[i].place
                    floor = self.floor_for(pieces[i].vertex, &settings)
                    if self.completes_vertex(pieces, i, run.end, floor):
                        outcomes[place] = self.make_row(
                            pieces[i], &settings, floor, <Entry *>&rows[place, 0]
                        )

    cdef inline float floor_for(self, u32 vertex, const Settings *settings) noexcept nogil:
        """A guess at the lowest sum that the vertex's row will keep."""
        cdef i64 degree = degree_of(&self.matrix, vertex)
        if settings.first_floor > 0 and degree > settings.width:
            return settings.first_floor / degree
        return settings.floor_share * self.notes[vertex].dropped

    cdef inline Term no_term(self) noexcept nogil:
        return term_of(&self.own, 0, 0)

    cdef bint take_pieces(self, i64 *queue, const Piece[::1] pieces, Run *run) noexcept nogil:
        """Take the pieces of the next few strands. Returns whether any were left."""
        cdef i64 count = pieces.shape[0]
        if self.carrying and self.first_unlisted == 0:  # this merger began the first strand earlier
            run.start, run.end = 0, 1
        else:
            while True:
                if not take_run(queue, count, run):
                    self.first_unlisted = 0
                    return False
                while run.start < run.end and not pieces[run.start].is_first:
                    run.start += 1
                if run.start < run.end:
                    break
        while run.end < count and not pieces[run.end].is_first:
            run.end += 1
        self.first_unlisted = run.start
        return True

    cdef void list_terms(self, const Piece[::1] pieces, i64 end) noexcept nogil:
        """Look up the rows of several pieces, so that a merge can prefetch those of the next."""
        cdef Term *terms = self.terms
        cdef i64 i, at, count = self.list_arcs(pieces, end), start = 0
        cdef RowInfo info
        cdef Listed listed
        for at in range(count, count + AHEAD):
            terms[at] = self.no_term()
        for i in range(self.first_listed, self.first_unlisted):
            listed = Listed(0, 0, 0)
            for at in range(start, start + pieces[i].arcs):
                prefetch(&self.infos[terms[at + AHEAD].length])
                info = self.infos[terms[at].length]
                check(not info.span & ABSENT)
                terms[at].row = <const Entry *>self.pool + (info.span >> SPAN_SHIFT)
                # Every contribution must be positive, so that a sum is 0 only before its first.
                terms[at].length = info.span & LENGTH_MASK if terms[at].share > 0 else 0
                listed.entries += terms[at].length
                listed.neighbour_change += <double>terms[at].share * info.change
                listed.neighbour_base += <double>terms[at].share * info.base
            start += pieces[i].arcs
            self.listed[i - self.first_listed] = listed
        self.next_term = terms

    cdef i64 list_arcs(self, const Piece[::1] pieces, i64 end) noexcept nogil:
        """Begin a term for each arc of the next pieces, with its head in place of its length."""
        cdef const Matrix *matrix = &self.matrix
        cdef i64 i, arc, count = 0
        cdef float share
        cdef Shares shares
        self.first_listed = self.first_unlisted
        for i in range(self.first_listed, min(end, self.first_listed + LISTED_PIECES)):
            if count + pieces[i].arcs > self.term_room:
                break
            self.first_unlisted = i + 1
            if i + 4 < end and pieces[i + 4].arcs:
                arc, shares = pieces[i + 4].first_arc, shares_of(matrix, pieces[i + 4].vertex)
                prefetch(&matrix.heads[arc])
                if shares.weights != NULL:
                    prefetch(&shares.weights[arc])
            shares = shares_of(matrix, pieces[i].vertex)
            for arc in range(pieces[i].first_arc, pieces[i].first_arc + pieces[i].arcs):
                share = share_at(shares, arc)
                # With a lower share, a product could be too small for a float.
                self.terms[count].share = share if share >= <float>2.0 ** -60 else 0
                self.terms[count].length = matrix.heads[arc]
                count += 1
        return count

    cdef bint completes_vertex(
        self, const Piece[::1] pieces, i64 index, i64 end, float row_floor
    ) noexcept nogil:
        """Take in a piece. If none of its vertex is left then, the addends are those of its row."""
        cdef Piece piece = pieces[index]
        if index == self.first_unlisted:
            self.list_terms(pieces, end)
        if piece.is_first:
            self.carried = Carried(0, 0, 0, 0)
        cdef Listed listed = self.listed[index - self.first_listed]
        self.set_addends(self.next_term, piece.arcs, listed.entries)
        self.next_term += piece.arcs
        self.entries += listed.entries
        self.carried.neighbour_change += listed.neighbour_change
        self.carried.neighbour_base += listed.neighbour_base
        self.carrying = not piece.is_last
        if self.carrying:
            self.carry_on(piece, row_floor, self.carry, self.carry_room)
            return False
        return piece.strands == 1 or self.end_strand(piece, row_floor)

    cdef inline void set_addends(self, const Term *terms, i64 count, i64 entries) noexcept nogil:
        """Some terms, and then the carry, since a large sum would round small ones away."""
        cdef Addends *addends = &self.addends
        addends.terms, addends.count = terms, count
        addends.extra[0] = addends.extra[2] = self.no_term()
        addends.extra[1] = Term(self.carry, self.carried.length, 1)
        addends.entries = entries + self.carried.length + 1

    cdef void carry_on(self, Piece piece, float row_floor, Entry *row, i64 room) noexcept nogil:
        """Write the sum so far to a row. The pieces together drop a quarter of the row's floor."""
        cdef float floor = row_floor * piece.arcs / (4 * degree_of(&self.matrix, piece.vertex))
        cdef int level = max(level_of(floor), LEAST)
        add_up(&self.sums, &self.addends, floor, 0)
        self.sums.passes.keep_between(&self.sums.found, level, ABOVE_ALL, &self.best)
        self.carried.dropped += max(floor, self.write_best(piece, level, room, row))
        self.carried.length = min(self.best.size, room)

    cdef bint end_strand(self, Piece piece, float row_floor) noexcept nogil:
        """Leave a strand's sum in its slot. If it is the last, make all the sums the addends."""
        cdef StrandEnds *slot = &self.strand_ends[piece.slot]
        cdef Entry *rows = self.strand_rows + piece.slot * self.slot_entries
        cdef i64 i, entries = 0, room = min(self.slot_entries // piece.strands, self.carry_room)
        self.carry_on(piece, row_floor, rows + piece.strand * room, room)
        slot.ends[piece.strand] = self.carried
        if count_one(&slot.count) < piece.strands:
            return False
        slot.count, self.carried = 0, Carried(0, 0, 0, 0)
        for i in range(piece.strands):
            self.strand_terms[i] = Term(rows + i * room, slot.ends[i].length, 1)
            entries += slot.ends[i].length
            self.carried.neighbour_change += slot.ends[i].neighbour_change
            self.carried.neighbour_base += slot.ends[i].neighbour_base
            self.carried.dropped += slot.ends[i].dropped
        for i in range(AHEAD):
            self.strand_terms[piece.strands + i] = self.no_term()
        self.set_addends(self.strand_terms, piece.strands, entries)
        return True

    cdef inline void add_own(self, Piece piece, float score) noexcept nogil:
        """Only a target has a term of its own, so no row ever holds another vertex."""
        cdef bint is_target = self.is_target == NULL or self.is_target[piece.vertex]
        self.own = Score(self.first_vertex + piece.vertex, score)
        self.addends.extra[0] = term_of(&self.own, is_target and score > 0, 1)

    cdef Outcome make_row(
        self, Piece piece, const Settings *settings, float floor, Entry *row
    ) noexcept nogil:
        """Add up the addends, cut their sum to a row, and adjust it."""
        cdef RowInfo info = self.infos[piece.vertex]
        cdef Term old = term_of(self.pool + (info.span >> SPAN_SHIFT), info.span & LENGTH_MASK, 1)
        cdef i64 i, width = settings.width
        for i in range(0, width, 8):  # a cache line has 8 entries
            prefetch(row + i)
        for i in range(0, old.length, 8):
            prefetch(old.row + i)
        self.add_own(piece, self.alpha)
        add_up(&self.sums, &self.addends, floor, width)
        cdef int level = shortlist(&self.sums, &self.addends, floor, width, &self.best)
        cdef float cut = self.write_best(piece, level, width, row)
        cdef i64 length = min(self.best.size, width)

        cdef float *before = <float *>self.best.levels
        cdef float lost = match_rows(&self.sums, old, Term(row, length, 1), before)
        cdef float lift = self.carried.neighbour_base, base = settings.base_share * cut
        cdef Adjustment how = Adjustment(
            shift=lift - base,
            rise=lift - info.base,
            most_stretch=settings.most_stretch,
            alpha=self.alpha,
            mass=self.masses[piece.vertex],
            source=self.own.target,
        )
        cdef Adjusted adjusted = self.sums.passes.adjust(row, length, before, how)
        cdef float dropped = cut + self.carried.dropped
        # What the stretch added counts as lag, so the row is merged again if that is much.
        cdef double known_change = self.carried.neighbour_change - adjusted.stretched
        cdef Notes notes = Notes(known_change, dropped, max(dropped, adjusted.shift))
        return Outcome(notes, length, max(lost, adjusted.moved), base)

    cdef float write_best(self, Piece piece, int level, i64 width, Entry *row) noexcept nogil:
        """Write at most `width` of the shortlist. Returns the highest sum that is left out."""
        if self.best.size <= width:
            self.sums.passes.write_row(&self.best, row)
            return 0
        return cut_to(
            &self.sums, &self.best, level, width, self.first_vertex + piece.vertex, self.keys, row
        )


cdef void *address(array) except? NULL:
    """Where an array's items are, or NULL if it has none."""
    return <void *><size_t>array.ctypes.data if array.size else NULL


cdef List list_in(array) except *:
    """An empty list whose targets and levels are the two rows of an array."""
    return List(<u32 *>address(array[0]), <int *>address(array[1]), 0)


include "finishing.pxi"
