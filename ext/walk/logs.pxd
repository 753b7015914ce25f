# The logs of the open sources: their visits so far, not yet counted.
#
# Visits come from other ranks as records (see ext/core.pxd), singly or in two kinds of group:
#   a bundle: (FLAG | vertex, source), (visits, stops | FLAG if they came after a dead end)
#   a run:    (FLAG | HOME, source), (visits, stops | those after a dead end << 16),
#             and then the vertices, two in a record

from libc.string cimport memcpy

from core cimport FLAG, VERTEX, Visit, i64, prefetch, rarely, u32, u64
from counting cimport Cell, Counter, count, take
from tables cimport HOME

# Single visits grow up from the start, and the cells of bundles down from the end.
cdef struct Log:
    u32 *start
    u32 *cursor
    Cell *bundles
    Cell *end
    u64 stops  # in the low half; in the high half, those of them that came after a dead end

cdef struct Logs:
    Log *logs
    const int *numbers  # of the log of each local vertex that is open
    u32 first_vertex
    Counter counter
    bint overflowed


cdef inline Log *log_of(const Logs *logs, u32 source) noexcept nogil:
    return logs.logs + logs.numbers[source - logs.first_vertex]


cdef inline void make_room(Logs *logs, Log *log, i64 words) noexcept nogil:
    if rarely(log.cursor + words > <u32 *>log.bundles):
        merge_repeats(logs, log, words)


cdef inline void merge_repeats(Logs *logs, Log *log, i64 words) noexcept nogil:
    """If that frees too few words, note the overflow and empty the log."""
    cdef i64 i, distinct = count(&logs.counter, log.start, log.cursor, log.bundles, log.end)
    cdef Cell cell
    log.cursor, log.bundles = log.start, log.end
    for i in range(distinct):
        cell = take(&logs.counter, i)
        if cell.visits > 1:
            log.bundles -= 1
            log.bundles[0] = cell
        else:
            log.cursor[0] = cell.vertex
            log.cursor += 1
    if log.cursor + words > <u32 *>log.bundles:
        logs.overflowed = True
        log.cursor, log.bundles = log.start, log.end


cdef inline void log_run(
    Logs *logs, u32 source, const u32 *vertices, i64 visits, u64 stops, u64 returned
) noexcept nogil:
    cdef Log *log = log_of(logs, source)
    make_room(logs, log, visits)
    memcpy(log.cursor, vertices, 4 * visits)
    log.cursor += visits
    log.stops += returned << 32 | stops


cdef inline void log_bundle(Logs *logs, u32 source, Cell cell, u32 stops) noexcept nogil:
    cdef Log *log = log_of(logs, source)
    make_room(logs, log, 2)
    log.bundles -= 1
    log.bundles[0] = cell
    log.stops += (stops & VERTEX) * (<u64>(stops >> 31) << 32 | 1)


cdef inline void log_records(Logs *logs, const Visit *record, const Visit *end) noexcept nogil:
    cdef Visit visit, sizes
    cdef Log *log
    while record < end:
        visit = record[0]
        prefetch(record + 128)
        record += 1
        if not rarely(visit.vertex & ~visit.source & FLAG):
            log = log_of(logs, visit.source & VERTEX)
            make_room(logs, log, 1)
            prefetch(log.cursor + 16)
            log.cursor[0] = visit.vertex & VERTEX
            log.cursor += 1
            log.stops += <u64>(visit.vertex >> 31) << 32 | visit.source >> 31
            continue
        sizes = record[0]
        record += 1
        if visit.vertex == FLAG | HOME:
            log_run(
                logs, visit.source, <const u32 *>record, sizes.vertex,
                sizes.source & 0xffff, sizes.source >> 16,
            )
            record += (sizes.vertex + 1) // 2
        else:
            log_bundle(logs, visit.source, Cell(visit.vertex & VERTEX, sizes.vertex), sizes.source)
