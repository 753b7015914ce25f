"""Numbering integer labels that lie close together, by a bitmap of those that occur.

A word of the bitmap has a bit for each of 32 ids in its low half. Its high half gets the number of
labels before them, so one read gives a label's number.
"""

import numpy as np

from core cimport i64, prefetch, u32, u64
from work_queue cimport fetch_add

cdef extern from *:
    """
    #define mp_fetch_or(word, bits) __atomic_fetch_or(word, bits, __ATOMIC_RELAXED)
    """
    u64 fetch_or "mp_fetch_or"(u64 *word, u64 bits) nogil
    int trailing_zeros "__builtin_ctz"(u32 word) nogil

cdef enum:
    AHEAD = 32  # ids between asking for memory and using it

#: So many arcs leave the vertex with this id.
ID_COUNT = np.dtype([("id", "u4"), ("arcs", "u4")])

cdef struct IdCount:
    u32 id
    u32 arcs


cdef inline u32 ones_in(u32 bits) noexcept nogil:
    """Not every x86-64 has an instruction for this, and the compiler's stand-in is a call."""
    bits -= bits >> 1 & 0x55555555u
    bits = (bits & 0x33333333u) + (bits >> 2 & 0x33333333u)
    return <u32>(((bits + (bits >> 4)) & 0x0f0f0f0fu) * 0x01010101u) >> 24


def mark(u64[::1] bitmap, const i64[::1] ids):
    """Set the bit of each id, all of which the bitmap has room for. Returns how many were new."""
    cdef i64 i, new = 0
    cdef u64 bit
    with nogil:
        for i in range(ids.shape[0]):
            if i + AHEAD < ids.shape[0]:
                prefetch(&bitmap[ids[i + AHEAD] >> 5])
            bit = <u64>1 << (ids[i] & 31)
            if not bitmap[ids[i] >> 5] & bit:  # mostly it is set, and the cores share the line
                new += not fetch_or(&bitmap[ids[i] >> 5], bit) & bit
    return new


def count_arcs(const i64[::1] sources, const i64[::1] targets, const double[:] weights):
    """The `ID_COUNT` records of some edges. A run of edges from one source makes one record."""
    result = np.empty(2 * sources.shape[0] + 1, ID_COUNT)
    cdef IdCount[::1] counts = result
    cdef i64 i, size = 0
    cdef u32 run = 0
    with nogil:
        for i in range(sources.shape[0]):
            run += weights[i] != 0
            if i + 1 == sources.shape[0] or sources[i + 1] != sources[i]:
                counts[size] = IdCount(sources[i], run)
                size, run = size + 1, 0
            if weights[i] < 0 and sources[i] != targets[i]:
                counts[size] = IdCount(targets[i], 1)
                size += 1
    return result[:size]


def add_counts(i64[::1] totals, const IdCount[::1] counts, u32 ranks):
    """Add each record to `totals[id // ranks]`."""
    cdef i64 i
    with nogil:
        for i in range(counts.shape[0]):
            if i + AHEAD < counts.shape[0]:
                prefetch(&totals[counts[i + AHEAD].id // ranks])
            fetch_add(&totals[counts[i].id // ranks], counts[i].arcs)


def add_up(u64[::1] bitmap):
    """Fill in the high halves. The last word, which has no ids, gets the number of all labels."""
    cdef i64 i
    cdef u64 total = 0
    with nogil:
        for i in range(bitmap.shape[0]):
            bitmap[i] = total << 32 | <u32>bitmap[i]
            total += ones_in(<u32>bitmap[i])


def list_ids(
    const u64[::1] words, i64 first_id, const i64[::1] totals, i64[::1] ids, i64[::1] arcs
):
    """List the labels of some words, and their entries in `totals`. Both begin at `first_id`."""
    cdef i64 i, place, size = 0
    cdef u32 bits
    with nogil:
        for i in range(words.shape[0]):
            bits = <u32>words[i]
            while bits:
                place = 32 * i + trailing_zeros(bits)
                ids[size], arcs[size] = first_id + place, totals[place]
                size += 1
                bits &= bits - 1


def find(const u64[::1] bitmap, const i64[::1] ids):
    """The number of each id, or None if one is not in the bitmap."""
    result = np.empty(ids.shape[0], np.uint32)
    cdef u32[::1] numbers = result
    cdef u64 last = bitmap.shape[0] - 1, word
    cdef u32 bit, lacking = 0
    cdef i64 i
    with nogil:
        for i in range(ids.shape[0]):
            if i + AHEAD < ids.shape[0]:
                prefetch(&bitmap[0] + (ids[i + AHEAD] >> 5))
            word, bit = bitmap[min(<u64>ids[i] >> 5, last)], <u32>1 << (ids[i] & 31)
            lacking |= bit & ~word
            numbers[i] = (word >> 32) + ones_in(word & (bit - 1))
    return None if lacking else result
