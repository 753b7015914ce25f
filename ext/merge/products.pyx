"""Passes over the arcs with one number for each vertex. mpippr/merge/arcs.py calls them."""

from core cimport i64, prefetch, u8, u32
from matrix cimport Matrix, Shares, degree_of, matrix_at, share_at, shares_of, take_vertices
from spans cimport Notes
from work_queue cimport Run, take_run

cdef enum:
    AHEAD = 32  # arcs between the prefetch of a value and its use: about one miss's time
    CACHED = 1 << 16  # so few values lie in the second-level cache, and need no prefetch
    SHARED_CACHE = 1 << 21  # the 8 MiB of so many values lie in the third-level cache
    ROWS_AHEAD = 8  # between the prefetch of a listed vertex's arcs and their use

#: What `find_due` says of a row.
cpdef enum:
    SETTLED = 0
    NEAR_LIMIT = 1
    DUE = 2


def matrix_of(
    const i64[::1] offsets,
    const u32[::1] heads,
    const i64[::1] weight_offsets,
    const double[::1] weights,
    const double[::1] total_weights,
    double onward,
):
    """A `Matrix` of matrix.pxd, as bytes. It points into the arrays."""
    cdef i64 local = offsets.shape[0] - 1, arcs = heads.shape[0]
    cdef Matrix matrix = Matrix(local, arcs, &offsets[0], NULL, NULL, NULL, NULL, onward)
    if arcs:
        matrix.heads = &heads[0]
    if weights.shape[0]:
        matrix.weight_offsets, matrix.weights = &weight_offsets[0], &weights[0]
        matrix.total_weights = &total_weights[0]
    return (<const char *>&matrix)[: sizeof(Matrix)]


cdef inline i64 last_prefetched(const Matrix *matrix, i64 values) noexcept nogil:
    """The arcs below this one are followed by a prefetch."""
    return matrix.arcs - AHEAD - 1 if values > CACHED else 0


cdef inline double row_times(
    const Matrix *matrix, i64 vertex, const float *values, i64 prefetched
) noexcept nogil:
    """Even and odd arcs have a sum each, so that an addition need not wait for the one before."""
    cdef i64 arc = matrix.offsets[vertex], end = matrix.offsets[vertex + 1]
    if arc == end:
        return 0
    cdef const u32 *heads = matrix.heads
    cdef Shares shares = shares_of(matrix, vertex)
    cdef double even = 0, odd = 0
    cdef double scale = 1
    if shares.weights == NULL:
        scale, shares.scale = shares.scale, 1
    while arc + 1 < end:
        if arc < prefetched:
            prefetch(&values[heads[arc + AHEAD]])
            prefetch(&values[heads[arc + AHEAD + 1]])
        even += share_at(shares, arc) * values[heads[arc]]
        odd += share_at(shares, arc + 1) * values[heads[arc + 1]]
        arc += 2
    if arc < end:
        even += share_at(shares, arc) * values[heads[arc]]
    return scale * (even + odd)


def pull(i64[::1] queue, bytes arcs, const float[::1] values, float[::1] sums, double[::1] total):
    """sums = A @ values. They are also added to `total`, unless that is None.

    Returns the least and the largest sum that this thread made.
    """
    cdef Matrix matrix = matrix_at(arcs)
    cdef i64 vertex, prefetched = last_prefetched(&matrix, values.shape[0])
    cdef double value, least = float("inf"), largest = 0
    cdef bint adding = total is not None
    cdef Run run
    with nogil:
        while take_vertices(&queue[0], &matrix, &run):
            for vertex in range(run.start, run.end):
                value = row_times(&matrix, vertex, &values[0], prefetched)
                sums[vertex] = value
                if adding:
                    total[vertex] += value
                least, largest = min(least, value), max(largest, value)
    return least, largest


def find_due(
    i64[::1] queue,
    bytes arcs,
    const float[::1] changes,
    const Notes[::1] notes,
    const float[::1] masses,
    const float[::1] z,
    limit,
    const u32[::1] vertices,
    u8[::1] states,
):
    """Write the state of each of these rows, by a `LagLimit` of mpippr/merge/schedule.py."""
    cdef Matrix matrix = matrix_at(arcs)
    cdef double of_mass = limit.of_mass, of_z = limit.of_z, of_dropped = limit.of_dropped
    cdef double lag, most, near = limit.near
    cdef i64 i, vertex, later, arc
    cdef bint far_apart = changes.shape[0] > SHARED_CACHE
    cdef Run run
    with nogil:
        while take_run(&queue[0], vertices.shape[0], &run):
            for i in range(run.start, run.end):
                later = vertices[min(i + ROWS_AHEAD, run.end - 1)]
                prefetch(&matrix.heads[matrix.offsets[later]])
                prefetch(&notes[later])
                if matrix.weight_offsets != NULL:
                    prefetch(matrix.weights + matrix.weight_offsets[later])
                if far_apart and i + 2 < run.end:
                    later = vertices[i + 2]
                    for arc in range(
                        matrix.offsets[later],
                        matrix.offsets[later] + min(degree_of(&matrix, later), AHEAD),
                    ):
                        prefetch(&changes[matrix.heads[arc]])
                vertex = vertices[i]
                later = matrix.offsets[vertex + 1] - AHEAD - 1 if far_apart else 0
                lag = row_times(&matrix, vertex, &changes[0], later)
                lag -= notes[vertex].neighbour_change
                most = max(of_mass * masses[vertex], of_z * z[vertex])
                most = max(most, of_dropped * notes[vertex].dropped)
                states[i] = (lag > near * most) + (lag > most)


def find_residuals(
    i64[::1] queue, bytes arcs, const float[::1] changes, const Notes[::1] notes, float[::1] found
):
    """Write, for each row, the most that an entry is off from a fresh, uncut merge."""
    cdef Matrix matrix = matrix_at(arcs)
    cdef i64 vertex, prefetched = last_prefetched(&matrix, changes.shape[0])
    cdef double lag
    cdef Run run
    with nogil:
        while take_vertices(&queue[0], &matrix, &run):
            for vertex in range(run.start, run.end):
                lag = row_times(&matrix, vertex, &changes[0], prefetched)
                found[vertex] = notes[vertex].error + max(lag - notes[vertex].neighbour_change, 0)


def push(i64[::1] queue, bytes arcs, const i64[::1] values, i64[::1] sums):
    """Add share * the source's value to each arc's target, in sums of this thread's own.

    Integers add up alike in any order.
    """
    cdef Matrix matrix = matrix_at(arcs)
    cdef i64 vertex, arc, prefetched = last_prefetched(&matrix, sums.shape[0])
    cdef double value
    cdef Shares shares
    cdef Run run
    with nogil:
        while take_vertices(&queue[0], &matrix, &run):
            for vertex in range(run.start, run.end):
                if values[vertex] == 0 or degree_of(&matrix, vertex) == 0:
                    continue
                value, shares = values[vertex], shares_of(&matrix, vertex)
                for arc in range(matrix.offsets[vertex], matrix.offsets[vertex + 1]):
                    if arc < prefetched:
                        prefetch(&sums[matrix.heads[arc + AHEAD]])
                    sums[matrix.heads[arc]] += <i64>(share_at(shares, arc) * value)


def mark_sources(i64[::1] queue, bytes arcs, const u8[::1] marked, u8[::1] found):
    """Set `found` at each vertex with an arc to a marked one. Returns whether any was not yet."""
    cdef Matrix matrix = matrix_at(arcs)
    cdef i64 vertex, arc
    cdef bint is_new = False
    cdef Run run
    with nogil:
        while take_vertices(&queue[0], &matrix, &run):
            for vertex in range(run.start, run.end):
                if found[vertex]:
                    continue
                for arc in range(matrix.offsets[vertex], matrix.offsets[vertex + 1]):
                    if marked[matrix.heads[arc]]:
                        found[vertex] = is_new = True
                        break
    return is_new


def mark_targets(i64[::1] queue, bytes arcs, const u8[::1] marked, u8[::1] found):
    """Set `found` at the head of each arc from a marked vertex. All threads write the same 1."""
    cdef Matrix matrix = matrix_at(arcs)
    cdef i64 vertex, arc
    cdef Run run
    with nogil:
        while take_vertices(&queue[0], &matrix, &run):
            for vertex in range(run.start, run.end):
                if marked[vertex]:
                    for arc in range(matrix.offsets[vertex], matrix.offsets[vertex + 1]):
                        found[matrix.heads[arc]] = True
