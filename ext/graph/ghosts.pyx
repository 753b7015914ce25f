"""Which targets of a rank's arcs other ranks own, and where the values of all targets lie.

A vertex's *index* on a rank is its local number or, for a ghost (a target that another rank owns),
the number of local vertices plus its place among the ascending ghosts.
"""

import numpy as np

from core cimport i64, u32, u64
from work_queue cimport Run, take_run

cdef extern from *:
    """
    #define mp_set_bits(word, bits) __atomic_fetch_or(word, bits, __ATOMIC_RELAXED)
    """
    u64 set_bits "mp_set_bits"(u64 *word, u64 bits) nogil
    int ones "__builtin_popcountll"(u64 word) nogil
    int lowest_one "__builtin_ctzll"(u64 word) nogil


def mark_ghosts(i64[::1] queue, const u32[::1] targets, u32 first, u32 local, u64[::1] marks):
    """Set the bit of each target that is not local."""
    cdef i64 i
    cdef u64 bit
    cdef Run run
    with nogil:
        while take_run(&queue[0], targets.shape[0], &run):
            for i in range(run.start, run.end):
                bit = <u64>(targets[i] - first >= local) << (targets[i] & 63)
                if bit & ~marks[targets[i] >> 6]:
                    set_bits(&marks[targets[i] >> 6], bit)


def list_marked(const u64[::1] marks, u32[::1] before):
    """The ascending vertices whose bits are set. `before` gets their number before each word."""
    cdef i64 i, count = 0
    cdef u64 word
    for i in range(marks.shape[0]):
        before[i] = count
        count += ones(marks[i])
    result = np.empty(count, np.uint32)
    cdef u32[::1] ghosts = result
    for i in range(marks.shape[0]):
        word, count = marks[i], before[i]
        while word:
            ghosts[count] = 64 * i + lowest_one(word)
            word &= word - 1
            count += 1
    return result


def index_targets(
    i64[::1] queue,
    const u32[::1] targets,
    u32 first,
    u32 local,
    const u64[::1] marks,
    const u32[::1] before,
    u32[::1] heads,
):
    """Write the index of each target to `heads`, which may be `targets` itself."""
    cdef i64 i
    cdef u32 target, place
    cdef Run run
    with nogil:
        while take_run(&queue[0], targets.shape[0], &run):
            for i in range(run.start, run.end):
                target = targets[i]
                place = before[target >> 6]
                place += ones(marks[target >> 6] & ((<u64>1 << (target & 63)) - 1))
                heads[i] = target - first if target - first < local else local + place
