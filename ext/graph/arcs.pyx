"""From numbered edges to compressed rows. In order: `route`, `place`, `sort_rows`, `close_up`.

All run without the interpreter lock. Threads may place arcs at the same time, and may sort or
close up different rows.
"""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport fabs, frexp, ldexp
from libc.string cimport memcpy

from core cimport Arc, Owners, i64, owner, owners_of, prefetch, scramble, u32, u64
from sorting cimport sort_lowest
from work_queue cimport fetch_add

cdef enum:
    AHEAD = 32  # arcs between asking for memory and using it
    BATCH = 512  # arcs whose places are taken before any is written. They fit the nearest cache.

cdef u64[4] KEY = [
    0xa0761d6478bd642fULL, 0xe7037ed1a0b428dbULL, 0x8ebc6af09c88c6e3ULL, 0x589965cc75374cc3ULL
]


def route(
    const u32[::1] sources, const u32[::1] targets, const double[:] weights, tuple table, dtype
):
    """The arcs of some edges, by the owner of their source, and how many each owner gets.

    An edge of negative weight goes both ways, but a self-loop counts once.
    """
    cdef Owners owners = owners_of(table[0], table[1], table[2])
    cdef i64 i, rank, place, count = sources.shape[0], ranks = len(table[1])
    result, counts = np.empty(2 * count, dtype), np.zeros(ranks, np.int64)
    cdef Arc[::1] arcs = result
    cdef i64[::1] sizes = counts, cursors = np.zeros(ranks, np.int64)
    with nogil:
        if ranks == 1:  # the same as below, but without counting first
            place = 0
            for i in range(count):
                arcs[place] = Arc(sources[i], targets[i], fabs(weights[i]))
                place += weights[i] != 0
                if weights[i] < 0 and sources[i] != targets[i]:
                    arcs[place] = Arc(targets[i], sources[i], -weights[i])
                    place += 1
            sizes[0] = cursors[0] = place
        else:
            for i in range(count):
                sizes[owner(owners, sources[i])] += weights[i] != 0
                if weights[i] < 0 and sources[i] != targets[i]:
                    sizes[owner(owners, targets[i])] += 1
            for rank in range(1, ranks):
                cursors[rank] = cursors[rank - 1] + sizes[rank - 1]
            for i in range(count):
                if weights[i] != 0:
                    rank = owner(owners, sources[i])
                    arcs[cursors[rank]] = Arc(sources[i], targets[i], fabs(weights[i]))
                    cursors[rank] += 1
                if weights[i] < 0 and sources[i] != targets[i]:
                    rank = owner(owners, targets[i])
                    arcs[cursors[rank]] = Arc(targets[i], sources[i], -weights[i])
                    cursors[rank] += 1
    return result[:cursors[ranks - 1]], counts


def place(
    const Arc[::1] arcs, u32 first_vertex, i64[::1] cursors, u32[::1] targets, double[::1] weights
):
    """Put each arc at its source's cursor, and move that on. `weights` is empty if all are 1.

    Returns false if an arc falls outside the arrays, or has a weight and no room for it.
    """
    cdef i64[BATCH] places
    cdef i64 start = 0, end, i, j, at
    cdef bint has_weights = weights.shape[0] > 0, fits = True
    with nogil:
        while start < arcs.shape[0]:
            # An atomic addition waits for all earlier writes, so the two are kept apart.
            i, end = start, min(start + BATCH, arcs.shape[0])
            while i < end:
                j = i + 1
                while j < end and arcs[j].source == arcs[i].source:
                    j += 1
                if j + AHEAD < arcs.shape[0]:
                    prefetch(&cursors[arcs[j + AHEAD].source - first_vertex])
                at = fetch_add(&cursors[arcs[i].source - first_vertex], j - i)
                prefetch(&targets[0] + at if at < targets.shape[0] else NULL)
                while i < j:
                    places[i - start] = at
                    i, at = i + 1, at + 1
            for i in range(start, end):
                at = places[i - start]
                if at >= targets.shape[0]:
                    fits = False
                elif has_weights:
                    targets[at], weights[at] = arcs[i].target, arcs[i].weight
                else:
                    targets[at] = arcs[i].target
                    fits &= arcs[i].weight == 1
            start = end
    return fits


# What is known of a row once it is sorted and its repeats are counted as one.
cdef struct Sorted:
    i64 length
    bint needs_weights
    double degree
    i64 loops
    u64 digest  # the sum of the hashes of its arcs


cdef inline bint ascends(const u32 *targets, i64 size) noexcept nogil:
    cdef i64 i
    cdef u32 falls = 0
    for i in range(1, size):
        falls |= targets[i - 1] > targets[i]
    return not falls


cdef inline void take_arc(
    Sorted *row, u64 source, u32 target, double weight, int exponent
) noexcept nogil:
    cdef u64 bits
    memcpy(&bits, &weight, 8)
    row.digest += scramble(KEY, source << 32 | target, bits + exponent)
    row.loops += target == source
    row.needs_weights |= weight != 1
    row.degree += weight
    row.length += 1


cdef Sorted sort_plain_row(u64 source, u32 *targets, i64 size, u64 *keys) noexcept nogil:
    """The repeats stay, since there is nowhere yet to write how many they are."""
    cdef Sorted row = Sorted(0, False, 0, 0, 0)
    cdef i64 i, run = 0
    if not ascends(targets, size):
        for i in range(size):
            keys[i] = targets[i]
        sort_lowest(keys, size, size)
        for i in range(size):
            targets[i] = keys[i]
    for i in range(size):
        run += 1
        if i + 1 == size or targets[i + 1] != targets[i]:
            take_arc(&row, source, targets[i], run, 0)
            run = 0
    return row


cdef Sorted sort_weighted_row(
    u64 source, u32 *targets, double *weights, i64 size, u64 *keys
) noexcept nogil:
    """Repeats are added up, smallest first, so the order of the input cannot change a sum.

    A row of extreme weights is scaled by a power of two. `keys` has room for twice the row.
    """
    cdef Sorted row = Sorted(0, False, 0, 0, 0)
    cdef double *copy = <double *>(keys + size)
    cdef double largest = 0, weight
    cdef int exponent = 0
    cdef i64 i, j
    for i in range(size):
        largest = max(largest, weights[i])
    if not 1e-200 < largest < 1e200:
        frexp(largest, &exponent)
        for i in range(size):
            weights[i] = ldexp(weights[i], -exponent)
    if not ascends(targets, size):
        for i in range(size):
            keys[i], copy[i] = <u64>targets[i] << 32 | i, weights[i]
        sort_lowest(keys, size, size)
        for i in range(size):
            targets[i], weights[i] = keys[i] >> 32, copy[<u32>keys[i]]
    i = 0
    while i < size:
        j = i + 1
        while j < size and targets[j] == targets[i]:
            j += 1
        weight = sorted_sum(weights + i, j - i, keys) if j - i > 1 else weights[i]
        targets[row.length], weights[row.length] = targets[i], max(weight, DBL_MIN)
        take_arc(&row, source, targets[i], weight, exponent)
        i = j
    if exponent:
        row.degree, row.needs_weights = ldexp(row.degree, exponent), True
    return row


cdef double sorted_sum(double *values, i64 count, u64 *scratch) noexcept nogil:
    """Positive floating-point numbers sort as their bits do."""
    cdef double total = 0
    cdef i64 i
    memcpy(scratch, values, 8 * count)
    sort_lowest(scratch, count, count)
    memcpy(values, scratch, 8 * count)
    for i in range(count):
        total += values[i]
    return total


def sort_rows(
    u32 first_vertex,
    const i64[::1] offsets,
    u32[::1] targets,
    double[::1] weights,
    double[::1] degrees,
    u32[::1] lengths,
    u32[::1] weight_lengths,
):
    """Sort some rows in place. Write each one's total weight, and how many targets and weights it
    will keep. Returns the number of self-loops, and a hash of the arcs.
    """
    cdef i64 widest = np.diff(offsets).max(initial=1), vertex, start, size, loops = 0
    cdef u64[::1] keys = np.empty(2 * widest, np.uint64)
    cdef u64 digest = 0, source
    cdef Sorted row
    with nogil:
        for vertex in range(offsets.shape[0] - 1):
            source, start = first_vertex + vertex, offsets[vertex]
            size = offsets[vertex + 1] - start
            if size == 0:
                row = Sorted(0, False, 0, 0, 0)
            elif weights.shape[0]:
                row = sort_weighted_row(source, &targets[start], &weights[start], size, &keys[0])
            else:
                row = sort_plain_row(source, &targets[start], size, &keys[0])
            degrees[vertex], lengths[vertex] = row.degree, row.length
            weight_lengths[vertex] = row.length if row.needs_weights else 0
            loops += row.loops
            digest += row.digest
    return loops, digest


def close_up(
    const i64[::1] old_offsets,
    const u32[::1] old_targets,
    const double[::1] old_weights,
    const i64[::1] offsets,
    u32[::1] targets,
    const i64[::1] weight_offsets,
    double[::1] weights,
):
    """Copy some sorted rows to new arrays, without their repeats and their needless weights."""
    cdef i64 vertex, old, at, length, weight_at, i
    with nogil:
        for vertex in range(offsets.shape[0] - 1):
            old, at, weight_at = old_offsets[vertex], offsets[vertex], weight_offsets[vertex]
            length = offsets[vertex + 1] - at
            if length == 0:
                continue
            if weight_offsets[vertex + 1] == weight_at:
                memcpy(&targets[at], &old_targets[old], 4 * length)
            elif old_weights.shape[0]:
                memcpy(&targets[at], &old_targets[old], 4 * length)
                memcpy(&weights[weight_at], &old_weights[old], 8 * length)
            else:  # the repeats become weights
                targets[at], weights[weight_at] = old_targets[old], 1
                for i in range(old + 1, old_offsets[vertex + 1]):
                    if old_targets[i] != targets[at]:
                        at, weight_at = at + 1, weight_at + 1
                        targets[at], weights[weight_at] = old_targets[i], 0
                    weights[weight_at] += 1
