"""Working rows in their pool: the pieces that need them, their copies, and their updates."""

import numpy as np

from libc.string cimport memcpy

from core cimport Score, check, i64, prefetch, u32, u64
from spans cimport ABSENT, LENGTH_MASK, SPAN_SHIFT, Notes, Outcome, Piece, RowInfo
from work_queue cimport Run, take_run

cdef extern from "math.h" nogil:
    float nextafterf(float value, float towards)


def count_work(
    i64[::1] queue, const i64[::1] offsets, const u32[::1] vertices, i64 piece_arcs, i64 row_arcs
):
    """The work of this thread's share of some local vertices, as `list_pieces` counts it."""
    cdef i64 i, degree, work = 0
    cdef Run run
    with nogil:
        while take_run(&queue[0], vertices.shape[0], &run):
            for i in range(run.start, run.end):
                degree = offsets[vertices[i] + 1] - offsets[vertices[i]]
                work += degree + row_arcs
                if degree > piece_arcs:
                    work += (degree - 1) // piece_arcs * row_arcs
    return work


def list_pieces(
    const i64[::1] offsets,
    const u32[::1] vertices,
    cursor,
    shape,
    i64 row_arcs,
    i64 enough,
    i64 slots,
    Piece[::1] pieces,
    i64[::1] work,
):
    """List the pieces from a `Cursor` of mpippr/merge/batches.py on, until their work is `enough`.

    A piece's work is its arcs, and `row_arcs` more. `work` gets that before each piece, and after
    the last. After them comes the one at which the next list may begin. Returns their number.
    """
    cdef i64 piece_arcs = shape.piece_arcs, most_strands = shape.most_strands
    cdef i64 strand_pieces = shape.strand_pieces
    cdef i64 place, first, degree, parts, part, strands, strand, count = 0
    cdef i64 slot = cursor.slot, done = cursor.arcs
    work[0] = 0
    for place in range(cursor.place, vertices.shape[0]):
        first = offsets[vertices[place]]
        degree = offsets[vertices[place] + 1] - first
        parts = strands = 1
        if degree > piece_arcs:
            parts = (degree - 1) // piece_arcs + 1
            strands = max(1, min(parts // strand_pieces, most_strands))
        for part in range(done // piece_arcs if done else 0, parts):
            pieces[count] = Piece(first, vertices[place], place, slot, degree, 0, 1, True, True)
            if parts > 1:
                strand = part * strands // parts
                pieces[count].first_arc += part * piece_arcs
                pieces[count].arcs = min(degree - part * piece_arcs, piece_arcs)
                pieces[count].strand, pieces[count].strands = strand, strands
                pieces[count].is_first = part == 0 or (part - 1) * strands // parts < strand
                pieces[count].is_last = (part + 1) * strands // parts > strand
            if work[count] >= enough:
                return count
            work[count + 1] = work[count] + pieces[count].arcs + row_arcs
            count += 1
        done = 0
        if strands > 1:
            slot = (slot + 1) % slots
    pieces[count] = Piece(0, 0, vertices.shape[0], 0, 0, 0, 1, True, True)
    return count


def find_absent(
    const Piece[::1] pieces, const u32[::1] heads, u32 local, RowInfo[::1] infos, u32[::1] absent
):
    """List once each ghost of these arcs that has no copy. Returns their count and entries."""
    cdef i64 i, arc, arcs = 0, count = 0, entries = 0
    cdef u32 ghost
    cdef u64 span
    for i in range(pieces.shape[0]):
        if i + 8 < pieces.shape[0] and pieces[i + 8].arcs:
            prefetch(&heads[pieces[i + 8].first_arc])
        for arc in range(pieces[i].first_arc, pieces[i].first_arc + pieces[i].arcs):
            absent[arcs] = heads[arc]
            arcs += heads[arc] >= local
    for i in range(arcs):
        prefetch(&infos[absent[min(i + 24, arcs - 1)]])
        absent[count] = ghost = absent[i]
        span = infos[ghost].span
        infos[ghost].span = span & ~ABSENT
        count += span >> 63
        entries += (span & LENGTH_MASK) * (span >> 63)
    return count, entries


def place_copies(
    const u32[::1] ghosts, const i64[::1] starts, const i64[::1] ends, RowInfo[::1] infos, i64 place
):
    """Lay the copies of a run of ghosts for each rank end to end. Returns each run's entries."""
    result = np.zeros(starts.shape[0], np.int64)
    cdef i64[::1] sizes = result
    cdef i64 rank, i, length
    for rank in range(starts.shape[0]):
        for i in range(starts[rank], ends[rank]):
            length = infos[ghosts[i]].span & LENGTH_MASK
            infos[ghosts[i]].span = <u64>place << SPAN_SHIFT | length
            place += length
            sizes[rank] += length
    return result


cdef inline void prefetch_row(const Score *pool, u64 span) noexcept nogil:
    cdef i64 i
    for i in range(0, <i64>span & LENGTH_MASK, 8):  # a cache line has 8 entries
        prefetch(pool + (span >> SPAN_SHIFT) + i)


def pack_rows(
    const u32[::1] vertices,
    const i64[::1] starts,
    const i64[::1] ends,
    const RowInfo[::1] infos,
    const Score[::1] pool,
    Score[::1] packed,
):
    """Copy the rows of a run of vertices for each rank end to end. Returns each run's entries."""
    result = np.zeros(starts.shape[0], np.int64)
    cdef i64[::1] sizes = result
    cdef i64 rank, i, length, place = 0
    cdef u64 span
    for rank in range(starts.shape[0]):
        for i in range(starts[rank], ends[rank]):
            prefetch(&infos[vertices[min(i + 16, ends[rank] - 1)]])
            prefetch_row(&pool[0], infos[vertices[min(i + 3, ends[rank] - 1)]].span)
            span = infos[vertices[i]].span
            length = span & LENGTH_MASK
            check(place + length <= packed.shape[0])
            memcpy(&packed[place], &pool[span >> SPAN_SHIFT], length * sizeof(Score))
            place += length
            sizes[rank] += length
    return result


def store_rows(
    i64[::1] queue,
    const u32[::1] vertices,
    const Score[:, ::1] fresh,
    const Outcome[::1] outcomes,
    const int[::1] slots,
    i64 slots_end,
    Score[::1] pool,
    RowInfo[::1] infos,
    float[::1] changes,
    Notes[::1] notes,
):
    """Put each vertex's fresh row into its slot. `Pool` in mpippr/merge/rows.py has the layout.

    Returns the length of this thread's longest row, and whether any is longer than it was.
    """
    cdef i64 i, start, length, longest = 0, width = fresh.shape[1]
    cdef bint has_grown = False
    cdef double change
    cdef RowInfo *info
    cdef Run run
    with nogil:
        while take_run(&queue[0], vertices.shape[0], &run):
            for i in range(run.start, run.end):
                info, length = &infos[vertices[i]], outcomes[i].length
                start = slots_end + slots[vertices[i]] * width
                memcpy(&pool[start], &fresh[i, 0], length * sizeof(Score))
                longest = max(longest, length)
                has_grown |= length > <i64>info.span & LENGTH_MASK
                info.span, info.base = <u64>start << SPAN_SHIFT | length, outcomes[i].base
                # The bound needs a change that is never rounded down.
                change = <double>info.change + outcomes[i].moved
                info.change = change
                if info.change < change:
                    info.change = nextafterf(info.change, 2 * change)
                changes[vertices[i]], notes[vertices[i]] = info.change, outcomes[i].notes
    return longest, has_grown


def copy_rows(const Score[::1] pool, const RowInfo[::1] infos, Score[:, ::1] lines):
    """Copy each row to the front of a line."""
    cdef i64 i
    cdef u64 span
    for i in range(infos.shape[0]):
        span = infos[i].span
        memcpy(&lines[i, 0], &pool[span >> SPAN_SHIFT], (span & LENGTH_MASK) * sizeof(Score))


def restore_rows(Score[::1] pool, const RowInfo[::1] infos, const Score[:, ::1] lines):
    """The reverse of `copy_rows`."""
    cdef i64 i
    cdef u64 span
    for i in range(infos.shape[0]):
        span = infos[i].span
        memcpy(&pool[span >> SPAN_SHIFT], &lines[i, 0], (span & LENGTH_MASK) * sizeof(Score))


def close_gaps(
    i64[::1] queue,
    const Score[::1] spaced,
    const i64[::1] starts,
    const i64[::1] offsets,
    Score[::1] packed,
):
    """Copy rows, which begin at `starts`, to where `offsets` lays them end to end."""
    cdef i64 i, length
    cdef Run run
    with nogil:
        while take_run(&queue[0], offsets.shape[0] - 1, &run):
            for i in range(run.start, run.end):
                length = offsets[i + 1] - offsets[i]
                memcpy(&packed[offsets[i]], &spaced[starts[i]], length * sizeof(Score))
