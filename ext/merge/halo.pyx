"""Working rows in their pool: the pieces that need them, their copies, and their updates."""

import numpy as np

from libc.string cimport memcpy, memmove

from core cimport Score, check, i64, prefetch, u32, u64
from spans cimport ABSENT, LENGTH_MASK, SPAN_SHIFT, Piece
from work_queue cimport Run, take_run


def count_pieces(const i64[::1] offsets, const u32[::1] vertices, i64 piece_arcs):
    """How many pieces these local vertices have. One without arcs has one."""
    cdef i64 i, degree, count = vertices.shape[0]
    for i in range(vertices.shape[0]):
        degree = offsets[vertices[i] + 1] - offsets[vertices[i]]
        if degree > piece_arcs:
            count += (degree - 1) // piece_arcs
    return count


def list_pieces(
    const i64[::1] offsets,
    const u32[::1] vertices,
    i64 piece_arcs,
    i64 row_arcs,
    Piece[::1] pieces,
    i64[::1] work,
):
    """Write the pieces, and the work before each and after the last: arcs, and `row_arcs` more."""
    cdef i64 place, arc, end, arcs, count = 0
    work[0] = 0
    for place in range(vertices.shape[0]):
        arc, end = offsets[vertices[place]], offsets[vertices[place] + 1]
        while True:
            arcs = min(end - arc, piece_arcs)
            pieces[count] = Piece(arc, place, arcs, vertices[place])
            work[count + 1] = work[count] + arcs + row_arcs
            count += 1
            arc += arcs
            if arc == end:
                break


def find_absent(
    const Piece[::1] pieces, const u32[::1] heads, u32 local, u64[::1] spans, u32[::1] absent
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
        prefetch(&spans[absent[min(i + 24, arcs - 1)]])
        absent[count] = ghost = absent[i]
        span = spans[ghost]
        spans[ghost] = span & ~ABSENT
        count += span >> 63
        entries += (span & LENGTH_MASK) * (span >> 63)
    return count, entries


def place_copies(
    const u32[::1] ghosts, const i64[::1] starts, const i64[::1] ends, u64[::1] spans, i64 place
):
    """Lay the copies of a run of ghosts for each rank end to end. Returns each run's entries."""
    result = np.zeros(starts.shape[0], np.int64)
    cdef i64[::1] sizes = result
    cdef i64 rank, i, length
    for rank in range(starts.shape[0]):
        for i in range(starts[rank], ends[rank]):
            length = spans[ghosts[i]] & LENGTH_MASK
            spans[ghosts[i]] = <u64>place << SPAN_SHIFT | length
            place += length
            sizes[rank] += length
    return result


def pack_rows(
    const u32[::1] vertices,
    const i64[::1] starts,
    const i64[::1] ends,
    const u64[::1] spans,
    const Score[::1] pool,
    Score[::1] packed,
):
    """Copy the rows of a run of vertices for each rank end to end. Returns each run's entries."""
    result = np.zeros(starts.shape[0], np.int64)
    cdef i64[::1] sizes = result
    cdef i64 rank, i, j, length, place = 0
    cdef u64 span
    for rank in range(starts.shape[0]):
        for i in range(starts[rank], ends[rank]):
            prefetch(&spans[vertices[min(i + 16, ends[rank] - 1)]])
            span = spans[vertices[min(i + 3, ends[rank] - 1)]]
            for j in range(0, <i64>span & LENGTH_MASK, 8):
                prefetch(&pool[(span >> SPAN_SHIFT) + j])
            span = spans[vertices[i]]
            length = span & LENGTH_MASK
            check(place + length <= packed.shape[0])
            memcpy(&packed[place], &pool[span >> SPAN_SHIFT], length * sizeof(Score))
            place += length
            sizes[rank] += length
    return result


def set_spans(
    const u32[::1] vertices,
    const u32[:] lengths,
    const int[::1] slots,
    i64 slots_end,
    i64 slot_width,
    u64[::1] spans,
):
    """Give these local vertices their spans. `Pool` in mpippr/merge/rows.py has the layout."""
    cdef i64 i, slot, start
    for i in range(vertices.shape[0]):
        slot = slots[vertices[i]]
        check(lengths[i] <= (slot_width if slot < 0 else 1))
        start = slots_end + (slot * slot_width if slot < 0 else slot)
        spans[vertices[i]] = <u64>start << SPAN_SHIFT | lengths[i]


def copy_rows(const Score[::1] pool, const u64[::1] spans, Score[:, ::1] lines):
    """Copy the row of each span to the front of a line."""
    cdef i64 i
    for i in range(spans.shape[0]):
        memcpy(
            &lines[i, 0], &pool[spans[i] >> SPAN_SHIFT], (spans[i] & LENGTH_MASK) * sizeof(Score)
        )


def store_rows(
    i64[::1] queue,
    const Score[:, ::1] fresh,
    const u32[::1] vertices,
    const u64[::1] spans,
    Score[::1] pool,
):
    """Copy a fresh row to the span of each vertex."""
    cdef i64 i, j, length
    cdef u64 span
    cdef Run run
    with nogil:
        while take_run(&queue[0], vertices.shape[0], &run):
            for i in range(run.start, run.end):
                span = spans[vertices[min(i + 4, run.end - 1)]]
                for j in range(0, <i64>span & LENGTH_MASK, 8):
                    prefetch(&pool[(span >> SPAN_SHIFT) + j])
                span = spans[vertices[i]]
                length = span & LENGTH_MASK
                memcpy(&pool[span >> SPAN_SHIFT], &fresh[i, 0], length * sizeof(Score))


def lift_rows(
    i64[::1] queue,
    Score[::1] pool,
    const u64[::1] spans,
    const double[::1] lifts,
    const double[::1] masses,
):
    """Add its lift to each entry of a row, but leave the row's sum at most its mass."""
    cdef i64 vertex, i, length, held
    cdef Score *row
    cdef float lift
    cdef Run run
    with nogil:
        while take_run(&queue[0], lifts.shape[0], &run):
            for vertex in range(run.start, run.end):
                row, length = &pool[spans[vertex] >> SPAN_SHIFT], spans[vertex] & LENGTH_MASK
                if lifts[vertex] == 0 or length == 0:
                    continue
                held = 0  # in fixed point, so that the order of the entries does not matter
                for i in range(length):
                    held += <i64>(row[i].score * <float>2.0 ** 60)
                lift = min(lifts[vertex], max(masses[vertex] - held * 2.0 ** -60, 0) / length)
                for i in range(length):
                    row[i].score += lift


def close_gaps(Score[::1] scores, const i64[::1] starts, const i64[::1] lengths):
    """Move rows, which begin at `starts`, to the front until they lie end to end."""
    cdef i64 i, end = 0
    with nogil:
        for i in range(lengths.shape[0]):
            if starts[i] > end:
                memmove(&scores[end], &scores[starts[i]], lengths[i] * sizeof(Score))
            end += lengths[i]
