# From visits to sparse rows.
#
# Visits are only appended to their source's log. When all its walks have stopped, the log is
# counted in one go, and cut to the best k.

import os

from core cimport i64, rarely, u32, u64
from counting cimport Cell, Counter, Sieve, count, fill_sieve, find, sieve_add, sift, take
from filters cimport Filter, filter_of, keeps, key_of
from logs cimport Log, Logs
from output cimport Output, add_row, has_room, output_of

cdef enum:
    LEVELS = 64  # counts up to this are told apart when looking for the k-th best
    OVERRUN = 8  # words past a log or its sifted copy that a vector may touch

# The twin of `Scoring` in mpippr/walk/settings.py.
cdef struct Scoring:
    i64 walks
    double alpha, visit_score, step_zero


cdef class Tally:
    """The logs of a walker's window of sources, and the rows of those that have finished."""

    cdef const u32 *source_at
    cdef Scoring scoring
    cdef Filter rule
    cdef Logs logs
    cdef i64 window
    cdef u64[::1] keys
    cdef Sieve sieve
    cdef int instruction_set
    cdef u32 last_floor  # the k-th best vertex of the last row had at least so many visits
    cdef double credit
    cdef i64 reduced  # sources
    cdef Output output
    cdef list held  # keeps alive what the pointers lead to

    def __init__(self, Pipelines pipelines, object scoring, object rule, object space):
        self.source_at, self.window = pipelines.source_at, pipelines.window
        self.rule, self.keys = filter_of(rule), space.keys
        self.scoring = Scoring(scoring.walks, scoring.alpha, scoring.visit_score, scoring.step_zero)
        self.instruction_set = 0 if os.environ.get("MPIPPR_PORTABLE") == "1" else BEST_SET
        self.output = output_of(space.rows, space.scores)
        self.held = [pipelines, rule, space]
        self.logs.logs = <Log *>allocate(self.held, self.window * sizeof(Log))
        self.logs.numbers = &pipelines.sources.log_numbers[0]
        self.logs.first_vertex = pipelines.sources.first_vertex
        self.logs.counter = Counter(
            <Cell *>address(space.cells), <u32 *>address(space.filled), len(space.cells),
            space.vertices, 0, 0, 0,
        )
        cdef u32 *words = <u32 *>address(space.logs)
        cdef i64 i, size = space.logs.shape[1]
        for i in range(self.window):
            self.logs.logs[i].start = words + i * size
            self.logs.logs[i].end = <Cell *>(words + (i + 1) * size - OVERRUN)
        self.rewind()

    cdef void rewind(self) noexcept:
        """Forget the visits of all sources that are not yet reduced."""
        cdef i64 i
        for i in range(self.window):
            clear(self.logs.logs + i)

    cdef i64 stops(self) noexcept:
        """How many walks have stopped and been logged."""
        cdef i64 i, total = self.reduced * self.scoring.walks
        for i in range(self.window):
            total += <u32>self.logs.logs[i].stops
        return total

    cdef inline bint is_full(self) noexcept nogil:
        return not has_room(&self.output, min(self.rule.top_k, self.keys.shape[0]))

    cdef void reduce(self, double pace) noexcept nogil:
        """Make the rows of finished sources, in the order of their claims, while there is room.

        Logs finish in bursts, and all ranks would wait for the one that has a burst. So a call
        reduces `pace` logs on average, at most.
        """
        cdef u32 source
        cdef Log *log
        cdef double z
        self.credit = min(self.credit, 0) + pace
        while self.credit > 0 and not self.is_full():
            log = self.logs.logs + self.reduced % self.window
            if <u32>log.stops < self.scoring.walks:
                break
            source = self.source_at[self.reduced % self.window]
            z = 1 - (1 - self.scoring.alpha) * (log.stops >> 32) / self.scoring.walks
            add_row(&self.output, &self.rule, source, z, &self.keys[0], self.best(source, log))
            clear(log)
            self.credit -= 1
            self.reduced += 1

    cdef i64 best(self, u32 source, const Log *log) noexcept nogil:
        """Put a log's row in `keys`, and return its length.

        Most vertices of a long log are visited once or twice. A sieve drops them before they are
        counted, at a level guessed from the last row. If that leaves too few, it is lowered.
        """
        cdef Counter *counter = &self.logs.counter
        cdef i64 size, kept, singles = log.cursor - log.start
        cdef u32 *sifted = <u32 *>&self.keys[0]  # `count` is done with these before `rank` begins
        cdef bint worthwhile = 1024 < singles < 2 * self.keys.shape[0] - OVERRUN
        cdef u32 level = self.last_floor * 2 // 3 if worthwhile else 0
        cdef const Cell *bundle = log.bundles
        if level > 2:
            fill_sieve[self.instruction_set](&self.sieve, log.start, singles)
            sieve_add(&self.sieve, source, LEVELS)
            while bundle < log.end:
                sieve_add(&self.sieve, bundle.vertex, bundle.visits)
                bundle += 1
        while level > 2:
            kept = sift[self.instruction_set](&self.sieve, log.start, singles, level, sifted)
            size = self.rank(source, count(counter, sifted, sifted + kept, log.bundles, log.end))
            if self.last_floor >= level:
                return size
            level = max(self.last_floor, level // 3)
        return self.rank(source, count(counter, log.start, log.cursor, log.bundles, log.end))

    cdef i64 rank(self, u32 source, i64 distinct) noexcept nogil:
        """Empty the counter into `keys`, for the cut. Returns how many may make the row."""
        cdef Counter counter = self.logs.counter
        cdef u64 *keys = &self.keys[0]
        cdef u32[2][LEVELS] levels  # two, so that a run of equal counts does not wait on itself
        cdef i64 i, size = 0, kept = 0, above = 0
        cdef u32 floor = LEVELS - 1
        cdef double visit_score = self.scoring.visit_score
        cdef Cell cell
        cdef Cell *own = counter.cells + find(&counter, source)
        cdef double own_score = self.scoring.step_zero + visit_score * own.visits
        own.visits = 0
        for i in range(LEVELS):
            levels[0][i] = levels[1][i] = 0
        for i in range(distinct):
            cell = take(&counter, i)
            if rarely(self.rule.by_target) and not keeps(&self.rule, source, cell.vertex):
                continue
            keys[size] = <u64>cell.visits << 32 | cell.vertex
            size += 1
            levels[i & 1][min(cell.visits, <u32>(LEVELS - 1))] += 1
        while floor > 1:
            above += levels[0][floor] + levels[1][floor]
            if above >= self.rule.top_k:
                break
            floor -= 1
        self.last_floor = floor
        for i in range(size):
            keys[kept] = keys[i]
            kept += keys[i] >> 32 >= floor
        for i in range(kept):
            keys[i] = key_of(<u32>keys[i], visit_score * (keys[i] >> 32))
        if own_score > 0 and keeps(&self.rule, source, source):
            keys[kept] = key_of(source, own_score)
            kept += 1
        return kept


cdef inline void clear(Log *log) noexcept nogil:
    log.cursor, log.bundles, log.stops = log.start, log.end, 0
