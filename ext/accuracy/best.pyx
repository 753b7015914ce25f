"""What the lanes of iteration.pyx hold: their highest values, and their sums."""

import numpy as np

from core cimport i64, u8, u32, u64
from filters cimport key_of
from parcels cimport MOST_LANES
from sorting cimport sort_lowest
from work_queue cimport Run, take_run


def best_of_lanes(
    i64[::1] queue,
    const float[:, ::1] mass,
    const u8[::1] has_mass,
    u32 first,
    const u8[::1] allowed,
    float least,
    i64 keep,
):
    """Look for each lane's highest values above `least`.

    Returns for each lane the keys (as in ext/scores/filters.pxd) of at least the best `keep` among
    this thread's allowed vertices, and how many of its vertices the lane has reached.
    """
    cdef i64 vertex, lane, lanes = mass.shape[1]
    kept = np.empty((lanes, 2 * keep), np.uint64)
    cdef u64[:, ::1] keys = kept
    cdef i64 sizes[MOST_LANES]
    cdef int reached[MOST_LANES]
    cdef float floors[MOST_LANES]
    cdef const float *values
    cdef u32 target, bits
    cdef int high
    cdef bint filtered = allowed is not None
    cdef Run run
    for lane in range(lanes):
        sizes[lane], reached[lane], floors[lane] = 0, 0, least
    with nogil:
        while take_run(&queue[0], mass.shape[0], &run):
            for vertex in range(run.start, run.end):
                if not has_mass[vertex]:
                    continue
                target, values, high = first + vertex, &mass[vertex, 0], 0
                for lane in range(lanes):
                    reached[lane] += values[lane] > least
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


def sums_of_lanes(i64[::1] queue, const float[:, ::1] mass):
    """Each lane's sum over this thread's vertices, in whole units."""
    found = np.zeros(MOST_LANES, np.int64)
    cdef i64[::1] sums = found
    cdef i64 vertex, lane
    cdef Run run
    with nogil:
        while take_run(&queue[0], mass.shape[0], &run):
            for vertex in range(run.start, run.end):
                for lane in range(mass.shape[1]):
                    sums[lane] += <i64>mass[vertex, lane]
    return found
