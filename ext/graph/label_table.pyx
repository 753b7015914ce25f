"""A hash table of labels, which many threads fill at once, with the number of arcs from each.

The table has shards, each with a lock. A thread sorts its block of labels by shard, and so takes
each lock once for many labels.
"""

import numpy as np

from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcmp, memcpy

from core cimport i64, prefetch, u8, u32, u64

cdef enum:
    AHEAD = 12  # labels between asking for memory and using it: about what a core keeps in flight
    FIRST_CELLS = 64
    # Low bits of a hash choose the cell, and high ones the rank. Those from here on, the shard.
    SHARD_SHIFT = 32
    HEAD_WORDS = 2  # of a record: the label's arcs, and its size in bytes. The bytes follow.

cdef struct Cell:
    u64 hash
    u32 record  # the word at which it begins, or 0 if the cell is free
    u32 number

cdef struct Shard:
    PyThread_type_lock lock
    Cell *cells
    i64 mask  # the number of cells, less one
    i64 labels
    i64 label_bytes
    i64 *words  # the records, end to end
    i64 used_words
    i64 room_words
    bint has_twins  # whether two of its labels have the same hash

# Integers are labels of 8 bytes without `offsets`. Their hashes alone tell them apart.
cdef struct Column:
    const u8 *data
    const i64 *offsets
    const u64 *hashes


cdef Column column_of(labels, const u64[::1] hashes):
    """Valid for as long as the arguments live. There is at least one label."""
    cdef const u8[::1] data = labels.values.view(np.uint8)
    cdef const i64[::1] offsets = labels.offsets
    cdef Column column = Column(<const u8 *>&hashes[0], NULL, &hashes[0])
    if data.shape[0]:  # or else any address serves
        column.data = &data[0]
    if offsets is not None:
        column.offsets = &offsets[0]
    return column


cdef inline Cell *cell_with_hash(const Shard *shard, u64 hashed, i64 place) noexcept nogil:
    """The first cell from `place` on that has this hash, or is free."""
    cdef Cell *cell = shard.cells + (place & shard.mask)
    while cell.record and cell.hash != hashed:
        place += 1
        cell = shard.cells + (place & shard.mask)
    return cell


cdef inline Cell *cell_of(Shard *shard, Column column, i64 i) noexcept nogil:
    """The cell that has label i, or the free one where it belongs."""
    cdef Cell *cell = cell_with_hash(shard, column.hashes[i], column.hashes[i])
    cdef const i64 *record
    cdef i64 size
    while cell.record and column.offsets != NULL:
        record, size = shard.words + cell.record, column.offsets[i + 1] - column.offsets[i]
        if record[1] == size:
            if not memcmp(record + HEAD_WORDS, column.data + column.offsets[i], size):
                break
        shard.has_twins = True
        cell = cell_with_hash(shard, column.hashes[i], cell - shard.cells + 1)
    return cell


cdef inline void prefetch_cells(const Shard *shard, u64 hashed) noexcept nogil:
    prefetch(shard.cells + (hashed & shard.mask))
    prefetch(shard.cells + ((hashed + 2) & shard.mask))


cdef bint double_cells(Shard *shard) noexcept nogil:
    cdef i64 mask = 2 * shard.mask + 1, old, place
    cdef Cell *cells = <Cell *>calloc(mask + 1, sizeof(Cell))
    if cells == NULL:
        return False
    for old in range(shard.mask + 1):
        if shard.cells[old].record:
            place = shard.cells[old].hash & mask
            while cells[place].record:
                place = (place + 1) & mask
            cells[place] = shard.cells[old]
    free(shard.cells)
    shard.cells, shard.mask = cells, mask
    return True


cdef bint write_record(Shard *shard, Cell *cell, Column column, i64 i) noexcept nogil:
    """Give a free cell to label i. Returns false if there is no memory."""
    cdef i64 start = 8 * i if column.offsets == NULL else column.offsets[i]
    cdef i64 size = 8 if column.offsets == NULL else column.offsets[i + 1] - start
    cdef i64 end = shard.used_words + HEAD_WORDS + (size + 7) // 8
    cdef i64 *words = shard.words
    if end > shard.room_words:
        words = <i64 *>realloc(words, 16 * end) if end >> 32 == 0 else NULL
        if words == NULL:
            return False
        shard.words, shard.room_words = words, min(2 * end, 0xffffffffLL)
    words += shard.used_words
    words[0], words[1] = 0, size
    memcpy(words + HEAD_WORDS, column.data + start, size)
    cell.hash, cell.record = column.hashes[i], shard.used_words
    shard.used_words = end
    shard.labels += 1
    shard.label_bytes += size
    return True


cdef bint add_to(
    Shard *shard, Column column, const i64 *arcs, const u32 *chosen, i64 count
) noexcept nogil:
    """Add the chosen labels. Returns false if there is no memory."""
    cdef i64 j, i
    cdef Cell *cell
    for j in range(count):
        if j + 2 * AHEAD < count:
            prefetch_cells(shard, column.hashes[chosen[j + 2 * AHEAD]])
            i = chosen[j + AHEAD]
            if column.offsets != NULL or arcs[i]:
                cell = cell_with_hash(shard, column.hashes[i], column.hashes[i])
                prefetch(shard.words + cell.record)
                prefetch(shard.words + cell.record + HEAD_WORDS + 3)  # what memcmp reads at once
        if 3 * shard.labels > 2 * shard.mask and not double_cells(shard):
            return False
        i = chosen[j]
        cell = cell_of(shard, column, i)
        if not cell.record and not write_record(shard, cell, column, i):
            return False
        if arcs[i]:
            shard.words[cell.record] += arcs[i]
    return True


cdef class LabelTable:
    """First `add` all labels. Then `number` each shard's `contents`, and `find` labels.

    Threads may do any one of these at the same time.
    """

    cdef readonly i64 shard_count
    cdef bint is_text
    cdef Shard *shards

    def __cinit__(self, bint is_text, int shard_bits):
        cdef Shard *shard
        cdef i64 i
        self.is_text = is_text
        self.shards = <Shard *>calloc(1 << shard_bits, sizeof(Shard))
        if self.shards == NULL:
            raise MemoryError()
        self.shard_count = 1 << shard_bits
        for i in range(self.shard_count):
            shard = self.shards + i
            shard.lock = PyThread_allocate_lock()
            shard.cells = <Cell *>calloc(FIRST_CELLS, sizeof(Cell))
            shard.mask, shard.used_words = FIRST_CELLS - 1, 1
            if shard.lock == NULL or shard.cells == NULL:
                raise MemoryError()

    def __dealloc__(self):
        cdef i64 i
        for i in range(self.shard_count):
            if self.shards[i].lock != NULL:
                PyThread_free_lock(self.shards[i].lock)
            free(self.shards[i].cells)
            free(self.shards[i].words)
        free(self.shards)

    def sizes(self):
        """The number of labels, their own bytes, and the bytes of the whole table."""
        cdef i64 labels = 0, label_bytes = 0, nbytes = 0, i
        for i in range(self.shard_count):
            labels += self.shards[i].labels
            label_bytes += self.shards[i].label_bytes
            nbytes += 8 * self.shards[i].used_words + sizeof(Cell) * (self.shards[i].mask + 1)
        return labels, label_bytes, nbytes

    cdef inline i64 shard_of(self, u64 hashed) noexcept nogil:
        return hashed >> SHARD_SHIFT & (self.shard_count - 1)

    def add(self, labels, const u64[::1] hashes, const i64[::1] arcs):
        """Keep the labels that are new, and add `arcs[i]` to the count of label i."""
        if not hashes.shape[0]:
            return
        cdef Column column = column_of(labels, hashes)
        cdef u32[::1] order = np.empty(hashes.shape[0] + 1, np.uint32)
        cdef i64[::1] starts = np.zeros(self.shard_count + 2, np.int64)
        cdef i64 i, turn, shard
        cdef bint has_memory = True
        with nogil:
            for i in range(hashes.shape[0]):
                starts[self.shard_of(hashes[i]) + 2] += 1
            for shard in range(self.shard_count):
                starts[shard + 2] += starts[shard + 1]
            for i in range(hashes.shape[0]):
                shard = self.shard_of(hashes[i])
                order[starts[shard + 1]] = i
                starts[shard + 1] += 1
            for turn in range(self.shard_count):  # from a random one on, so threads seldom meet
                shard = (self.shard_of(hashes[hashes.shape[0] // 2]) + turn) % self.shard_count
                PyThread_acquire_lock(self.shards[shard].lock, WAIT_LOCK)
                has_memory &= add_to(
                    self.shards + shard, column, &arcs[0], &order[starts[shard]],
                    starts[shard + 1] - starts[shard],
                )
                PyThread_release_lock(self.shards[shard].lock)
        if not has_memory:
            raise MemoryError()

    def contents(self, i64 index):
        """The values and offsets of a shard's labels, in no useful order, and their arcs."""
        cdef Shard *shard = self.shards + index
        data = np.empty(shard.label_bytes + 8, np.uint8)
        offsets, arcs = np.zeros(shard.labels + 1, np.int64), np.empty(shard.labels, np.int64)
        cdef u8[::1] out = data
        cdef i64[::1] ends = offsets, counts = arcs
        cdef i64 place, i = 0
        cdef const i64 *record
        with nogil:
            for place in range(shard.mask + 1):
                if shard.cells[place].record:
                    record = shard.words + shard.cells[place].record
                    memcpy(&out[ends[i]], record + HEAD_WORDS, record[1])
                    counts[i], ends[i + 1] = record[0], ends[i] + record[1]
                    i += 1
        data = data[:shard.label_bytes]
        return (data, offsets, arcs) if self.is_text else (data.view(np.int64), None, arcs)

    def number(self, i64 index, const u32[::1] numbers):
        """Give a shard's labels these numbers, in the order of `contents`."""
        cdef Shard *shard = self.shards + index
        cdef i64 place, i = 0
        with nogil:
            for place in range(shard.mask + 1):
                if shard.cells[place].record:
                    shard.cells[place].number = numbers[i]
                    i += 1

    def find(self, labels, const u64[::1] hashes):
        """The number of each label, or None if one has a hash that is not in the table."""
        result = np.empty(hashes.shape[0], np.uint32)
        if not hashes.shape[0]:
            return result
        cdef Column column = column_of(labels, hashes)
        cdef u32[::1] numbers = result
        cdef i64 i, count = hashes.shape[0]
        cdef Shard *shard
        cdef const Cell *cell
        cdef bint has_all = True
        cdef u64 hashed
        with nogil:
            for i in range(count):
                hashed = hashes[min(i + AHEAD, count - 1)]
                prefetch_cells(self.shards + self.shard_of(hashed), hashed)
                shard = self.shards + self.shard_of(hashes[i])
                if shard.has_twins:
                    cell = cell_of(shard, column, i)
                else:
                    cell = cell_with_hash(shard, hashes[i], hashes[i])
                numbers[i] = cell.number
                has_all &= cell.record != 0
        return result if has_all else None
