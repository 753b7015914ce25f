"""Power iteration over the arcs that lead to each vertex. It shares no loop with the engines."""

import numpy as np

cimport cython

from core cimport i64, prefetch, u8, u32, u64
from filters cimport key_of
from sorting cimport sort_lowest
from work_queue cimport Run, take_run

cdef extern from "iteration_step.h" nogil:
    enum:
        MOST_LANES "MP_MOST_LANES"

    ctypedef struct Step "mp_step":
        const i64 *offsets
        const u32 *tails
        const float *shares
        const float *front
        float *next
        float *visits

    void take_step "mp_take_step"(Step step, i64 first, i64 end, int lanes, bint portable)

# An arc on its way to the rank that iterates its target.
cdef struct Incoming:
    u32 target
    u32 source
    float share


def count_by_bin(const u32[::1] targets, int shift, i64[::1] counts):
    """Count the targets in each bin of 2**shift vertices."""
    cdef i64 i
    for i in range(targets.shape[0]):
        counts[targets[i] >> shift] += 1


def route_arcs(
    graph, double onward, int shift, const int[::1] rank_of_bin, i64[::1] places, Incoming[::1] out
):
    """Write each local arc at the place of its target's rank, unless that is given as -1."""
    cdef const i64[::1] offsets = graph.offsets
    cdef const u32[::1] targets = graph.targets
    cdef const double[::1] weights = graph.arc_weights()
    cdef u32 first = graph.ownership.first
    cdef i64 vertex, arc, rank
    cdef double share, total
    for vertex in range(offsets.shape[0] - 1):
        total = 0  # not the vertex's degree, since extreme weights have been scaled
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            total += weights[arc]
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            rank = rank_of_bin[targets[arc] >> shift]
            if rank >= 0:
                share = onward * (weights[arc] / total)
                share = share if share >= 2.0 ** -60 else 0
                out[places[rank]] = Incoming(targets[arc], first + vertex, share)
                places[rank] += 1


def sort_by_target(
    const Incoming[::1] arcs, u32 first, i64[::1] offsets, u32[::1] sources, float[::1] shares
):
    """Lay the arcs of the vertices from `first` on in rows, each in the order of arrival.

    `offsets` has the start of the first row, and then a 0 for each row.
    """
    cdef i64 i, place, count, start = offsets[0]
    for i in range(arcs.shape[0]):
        offsets[arcs[i].target - first + 1] += 1
    for i in range(1, offsets.shape[0]):
        count, offsets[i] = offsets[i], start
        start += count
    for i in range(arcs.shape[0]):
        if i + 32 < arcs.shape[0]:
            prefetch(&offsets[arcs[i + 32].target - first + 1])
            place = offsets[arcs[i + 16].target - first + 1]
            prefetch(&sources[place])
            prefetch(&shares[place])
        place = offsets[arcs[i].target - first + 1]
        offsets[arcs[i].target - first + 1] = place + 1
        sources[place], shares[place] = arcs[i].source, arcs[i].share


@cython.boundscheck(False)  # a rank may have no vertices or no arcs
def step(
    i64[::1] queue,
    const i64[::1] offsets,
    const u32[::1] tails,
    const float[::1] shares,
    const float[:, ::1] front,
    float[:, ::1] following,
    float[:, ::1] visits,
    bint portable,
):
    """following = front @ A, and visits += following, at the local vertices."""
    cdef Step arrays = Step(
        &offsets[0], &tails[0], &shares[0], &front[0, 0], &following[0, 0], &visits[0, 0]
    )
    cdef Run run
    with nogil:
        while take_run(&queue[0], visits.shape[0], &run):
            take_step(arrays, run.start, run.end, visits.shape[1], portable)


def best_of_lanes(
    i64[::1] queue,
    const float[:, ::1] visits,
    const float[:, ::1] front,
    const float[:, ::1] before,
    float tail,
    u32 first,
    const u8[::1] allowed,
    float least,
    i64 keep,
):
    """Look for each lane's highest values of visits + tail * (front + before), above `least`.

    Returns for each lane the keys (as in ext/scores/filters.pxd) of at least the best `keep` among
    this thread's allowed vertices, and how many of its vertices the lane has reached.
    """
    cdef i64 vertex, lane, lanes = visits.shape[1]
    kept = np.empty((lanes, 2 * keep), np.uint64)
    cdef u64[:, ::1] keys = kept
    cdef i64 sizes[MOST_LANES]
    cdef int reached[MOST_LANES]
    cdef float floors[MOST_LANES]
    cdef float values[MOST_LANES]
    cdef u32 target, bits
    cdef int high
    cdef bint filtered = allowed is not None
    cdef Run run
    for lane in range(lanes):
        sizes[lane], reached[lane], floors[lane] = 0, 0, least
    with nogil:
        while take_run(&queue[0], visits.shape[0], &run):
            for vertex in range(run.start, run.end):
                target, high = first + vertex, 0
                for lane in range(lanes):
                    values[lane] = visits[vertex, lane] + tail * (
                        front[vertex, lane] + before[vertex, lane]
                    )
                    reached[lane] += visits[vertex, lane] > least
                    high += values[lane] > floors[lane]
                if not high or (filtered and not allowed[target >> 3] >> (target & 7) & 1):
                    continue
                for lane in range(lanes):
                    keys[lane, sizes[lane]] = key_of(target, values[lane])
                    # A tie with the floor loses, since a thread's vertices ascend.
                    sizes[lane] += values[lane] > floors[lane]
                    if sizes[lane] == 2 * keep:
                        sort_lowest(&keys[lane, 0], 2 * keep, keep)
                        bits = ~(keys[lane, keep - 1] >> 32)
                        sizes[lane], floors[lane] = keep, (<float *>&bits)[0]
    return [(kept[lane, : sizes[lane]], reached[lane]) for lane in range(lanes)]
