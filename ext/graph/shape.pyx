"""Questions about a few arcs and vertices, put to one rank's compressed rows."""

import numpy as np

from core cimport GOLDEN, i64, u8, u32, u64

cdef enum:
    CHUNK = 1024


def has_arcs(
    const i64[::1] offsets, const u32[::1] targets, const i64[::1] rows, const i64[::1] wanted
):
    """For each i, whether the row `rows[i]`, whose targets ascend, has the target `wanted[i]`."""
    answers = np.zeros(rows.shape[0], np.uint8)
    cdef u8[::1] found = answers
    cdef i64 i, low, high, middle
    for i in range(rows.shape[0]):
        low, high = offsets[rows[i]], offsets[rows[i] + 1]
        while low < high:
            middle = (low + high) // 2
            if targets[middle] < wanted[i]:
                low = middle + 1
            else:
                high = middle
        found[i] = low < offsets[rows[i] + 1] and targets[low] == wanted[i]
    return answers.view(bool)


cdef inline u64 slot_of(u32 vertex, int bits) noexcept nogil:
    return vertex * GOLDEN >> (64 - bits)


def count_arcs_into(const u32[::1] targets, const i64[::1] vertices):
    """How often each of some distinct vertices is among the targets.

    The vertices go into a hash table that is mostly empty. Targets whose slot is empty are
    dropped without a branch, a chunk at a time, and only the others are looked up.
    """
    cdef int bits = (16 * len(vertices) + 1).bit_length()
    cdef u64 mask = (<u64>1 << bits) - 1, slot
    cdef u8[::1] is_taken = np.zeros(mask + 1, np.uint8)
    cdef u32[::1] places = np.zeros(mask + 1, np.uint32)
    answers = np.zeros(vertices.shape[0], np.int64)
    cdef i64[::1] counts = answers
    cdef u32[CHUNK] candidates
    cdef i64 i, kept, start = 0
    for i in range(vertices.shape[0]):
        slot = slot_of(vertices[i], bits)
        while is_taken[slot]:
            slot = (slot + 1) & mask
        is_taken[slot], places[slot] = True, i
    with nogil:
        while start < targets.shape[0]:
            kept = 0
            for i in range(start, min(start + CHUNK, targets.shape[0])):
                candidates[kept] = targets[i]
                kept += is_taken[slot_of(targets[i], bits)]
            for i in range(kept):
                slot = slot_of(candidates[i], bits)
                while is_taken[slot]:
                    if vertices[places[slot]] == candidates[i]:
                        counts[places[slot]] += 1
                        break
                    slot = (slot + 1) & mask
            start += CHUNK
    return answers
