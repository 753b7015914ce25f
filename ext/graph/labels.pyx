"""Columns of labels: hashing them, and sorting, searching and copying text."""

import numpy as np

from libc.string cimport memcmp, memcpy

from core cimport GOLDEN, high_product, i64, scramble, u8, u32, u64
from numerals cimport write_integer

cdef u64[4] KEY = [
    0x2d358dccaa6c78a5ULL, 0x8bb84b93962eacc9ULL, 0x4b33a62ed433d4a3ULL, 0x4d5a2da51de1aa47ULL
]

cdef struct Text:
    const u8 *data
    const i64 *offsets


cdef Text text_of(const u8[::1] data, const i64[::1] offsets):
    cdef Text text = Text(<const u8 *>KEY, &offsets[0])  # any address serves for no data
    if data.shape[0]:
        text.data = &data[0]
    return text


cdef inline int compare(Text a, i64 i, Text b, i64 j) noexcept nogil:
    cdef i64 m = a.offsets[i + 1] - a.offsets[i], n = b.offsets[j + 1] - b.offsets[j]
    cdef int order = memcmp(a.data + a.offsets[i], b.data + b.offsets[j], min(m, n))
    return order if order else (m > n) - (m < n)


def hash_integers(const i64[::1] values):
    """A 64-bit hash of each value. Different values have different hashes."""
    result = np.empty(values.shape[0], np.uint64)
    cdef u64[::1] hashes = result
    cdef u64 word
    cdef i64 i
    with nogil:
        for i in range(values.shape[0]):
            word = <u64>values[i] * GOLDEN
            word = (word ^ word >> 32) * 0xbf58476d1ce4e5b9ULL
            hashes[i] = word ^ word >> 29
    return result


def hash_text(const u8[::1] data, const i64[::1] offsets):
    """A 64-bit hash of each label."""
    result = np.empty(offsets.shape[0] - 1, np.uint64)
    cdef u64[::1] hashes = result
    cdef u64 state, word
    cdef i64 i, place, end
    with nogil:
        for i in range(offsets.shape[0] - 1):
            place, end = offsets[i], offsets[i + 1]
            state = end - place
            while place < end:
                word = 0
                if place + 8 <= data.shape[0]:
                    memcpy(&word, &data[place], 8)
                    word &= ~<u64>0 >> (64 - 8 * min(end - place, 8))
                else:
                    memcpy(&word, &data[place], end - place)
                state = scramble(KEY, state, word)
                place += 8
            hashes[i] = state
    return result


def homes_of(const u64[::1] hashes, u64 ranks):
    """The rank that each hash assigns its label to."""
    result = np.empty(hashes.shape[0], np.uint32)
    cdef u32[::1] homes = result
    cdef i64 i
    with nogil:
        for i in range(hashes.shape[0]):
            homes[i] = high_product(hashes[i], ranks)
    return result


def same_text(
    const u8[::1] data, const i64[::1] offsets, const u8[::1] others, const i64[::1] other_offsets
):
    """For each place, whether two columns have the same label there."""
    cdef Text a = text_of(data, offsets), b = text_of(others, other_offsets)
    result = np.empty(offsets.shape[0] - 1, np.uint8)
    cdef u8[::1] same = result
    cdef i64 i
    with nogil:
        for i in range(same.shape[0]):
            same[i] = compare(a, i, b, i) == 0
    return result.view(bool)


def group_by(const u32[::1] groups, i64 count):
    """A stable counting sort: the items in order, the new place of each, and the group sizes."""
    cdef i64 i
    sizes = np.zeros(count, np.int64)
    order, places = np.empty((2, groups.shape[0]), np.uint32)
    cdef i64[::1] cursors = sizes
    cdef u32[::1] item_at = order, place_of = places
    with nogil:
        for i in range(groups.shape[0]):
            cursors[groups[i]] += 1
    cursors = sizes.cumsum() - sizes
    with nogil:
        for i in range(groups.shape[0]):
            place_of[i] = cursors[groups[i]]
            item_at[place_of[i]] = i
            cursors[groups[i]] += 1
    return order, places, sizes


def take_text(const u8[::1] data, const i64[::1] offsets, const u32[::1] chosen, bytes prefix):
    """The data and offsets of the chosen labels, each behind `prefix`."""
    new_offsets = np.zeros(chosen.shape[0] + 1, np.int64)
    cdef i64[::1] ends = new_offsets
    cdef i64 i, size, extra = len(prefix)
    cdef const char *start = prefix
    with nogil:
        for i in range(chosen.shape[0]):
            ends[i + 1] = ends[i] + extra + offsets[chosen[i] + 1] - offsets[chosen[i]]
    new_data = np.empty(ends[chosen.shape[0]] + 1, np.uint8)
    cdef u8[::1] out = new_data
    cdef Text text = text_of(data, offsets)
    with nogil:
        for i in range(chosen.shape[0]):
            if extra:
                memcpy(&out[ends[i]], start, extra)
            size = ends[i + 1] - ends[i] - extra
            memcpy(&out[ends[i] + extra], text.data + offsets[chosen[i]], size)
    return new_data[:ends[chosen.shape[0]]], new_offsets


def spell_integers(const i64[::1] values):
    """The data and offsets of the values in decimal."""
    data = np.empty(20 * values.shape[0], np.uint8)
    offsets = np.zeros(values.shape[0] + 1, np.int64)
    cdef u8[::1] out = data
    cdef i64[::1] ends = offsets
    cdef i64 i
    with nogil:
        for i in range(values.shape[0]):
            ends[i + 1] = ends[i] + write_integer(&out[ends[i]], values[i])
    return data[:ends[values.shape[0]]], offsets


def sort_text(const u8[::1] data, const i64[::1] offsets):
    """The order of the labels, bytewise, by a merge sort that passes over sorted runs."""
    cdef Text text = text_of(data, offsets)
    cdef i64 count = offsets.shape[0] - 1, width = 1, start, middle, end, i, j, k
    result = np.arange(count, dtype=np.uint32)
    cdef u32[::1] order = result, left = np.empty(count, np.uint32)
    with nogil:
        while width < count:
            start = 0
            while start + width < count:
                middle, end = start + width, min(start + 2 * width, count)
                if compare(text, order[middle - 1], text, order[middle]) > 0:
                    memcpy(&left[0], &order[start], width * sizeof(u32))
                    i, j, k = 0, middle, start
                    while i < width:
                        if j < end and compare(text, order[j], text, left[i]) < 0:
                            order[k] = order[j]
                            j += 1
                        else:
                            order[k] = left[i]
                            i += 1
                        k += 1
                start = end
            width *= 2
    return result


def search_text(
    const u8[::1] data, const i64[::1] offsets, const u8[::1] key_data, const i64[::1] key_offsets
):
    """For each key: how many of the sorted labels are below it, and whether it is one of them."""
    cdef Text text = text_of(data, offsets), keys = text_of(key_data, key_offsets)
    cdef i64 count = offsets.shape[0] - 1, i, low, high, middle
    places = np.empty(key_offsets.shape[0] - 1, np.int64)
    found = np.empty(key_offsets.shape[0] - 1, np.uint8)
    cdef i64[::1] below = places
    cdef u8[::1] equal = found
    with nogil:
        for i in range(below.shape[0]):
            low, high = 0, count
            while low < high:
                middle = (low + high) // 2
                if compare(text, middle, keys, i) < 0:
                    low = middle + 1
                else:
                    high = middle
            below[i] = low
            equal[i] = low < count and compare(text, low, keys, i) == 0
    return places, found.view(bool)
