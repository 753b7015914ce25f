# The weighted sum of sparse rows, in one of two ways that give the same bits.
#
# *Dense sums* have one float for each vertex. They are the faster way while they fit the cache,
# and for a sum so long that its hash table would not fit either.
#
# Otherwise sums go into a hash table. Of a long sum only the targets that reach a floor are wanted.
# So all its contributions first go into a small table without keys, the *sketch*, whose cells then
# bound the sums from above, and only those to a high cell are added up by target.
#
# Both ways add in the order of the terms, so neither the floor nor the hashes change a bit.

from libc.string cimport memset

from core cimport check, i64, prefetch, rarely, u32, u64
from merge_passes cimport (
    AHEAD,
    LEAST,
    SLACK,
    Entry,
    List,
    Passes,
    Term,
    cell_for,
    level_of,
    look_ahead,
    score_of,
)

cdef enum:
    EXTRA_TERMS = 3  # the source itself, the sum of its earlier pieces, and the refill
    SKETCH_CELLS = 1 << 16  # at most: 256 KiB stay in the second-level cache
    SKETCHED = 8  # a sum with so many entries for each one wanted repays being read twice
    SCAN_GAIN = 2  # a scan passes so many vertices in the time that an entry takes
    NO_TARGET = 0x7fffffff  # in a free cell of the hash table, whose score is 0

# What is added up: a term for each arc, and then a few more.
cdef struct Addends:
    const Term *terms
    i64 count
    Term extra[EXTRA_TERMS + AHEAD]
    i64 entries  # of all of these

cdef struct Sums:
    const Passes *passes
    float *dense  # all 0 between two sums
    i64 dense_from  # a sum with so many entries is dense
    i64 vertices
    float *sketch
    int sketch_shift  # 0 while the present sum has no sketch
    Entry *table  # all free between two sums
    i64 table_size
    List found  # the outcome
    List passed  # what the sketch lets through
    float complete_from  # `found` has every sum that reaches this


cdef inline void add_up(Sums *sums, const Addends *addends, float floor, i64 wanted) noexcept nogil:
    """Find each sum that reaches a floor, and perhaps others.

    `wanted` says about how many those are. No term may be negative.
    """
    sums.sketch_shift, sums.complete_from = 0, 0
    if addends.entries >= sums.dense_from:
        add_densely(sums, addends)
    elif level_of(floor) > LEAST and addends.entries > SKETCHED * wanted:
        fill_sketch(sums, addends, floor)
        add_sifted(sums, addends, floor)
    else:
        add_hashed(sums, addends)


cdef inline void lower_floor(Sums *sums, const Addends *addends, float floor) noexcept nogil:
    """Make the sum that was last added up complete from a lower floor on."""
    if floor >= sums.complete_from:
        return
    if level_of(floor) > LEAST:
        add_sifted(sums, addends, floor)
    else:
        add_hashed(sums, addends)
        sums.complete_from = 0


cdef inline float match_rows(Sums *sums, Term old, Term new, float *before) noexcept nogil:
    """Write the old score, or 0, for each new entry. Returns the highest old one that is left."""
    cdef float *dense = sums.dense
    cdef Entry *table = sums.table
    cdef u32 *used = sums.found.targets
    cdef int shift, left = 0
    cdef i64 i
    cdef u32 at
    if old.length >= sums.dense_from:
        for i in range(old.length):
            dense[old.row[i].target] = old.row[i].score
        for i in range(new.length):
            at = new.row[i].target
            before[i], dense[at] = dense[at], 0
        for i in range(old.length):
            at = old.row[i].target
            left, dense[at] = max(left, level_of(dense[at])), 0
        return score_of(left)
    shift = table_shift(sums, old.length)
    for i in range(old.length):
        at = cell_of(table, shift, old.row[i].target)
        used[i], table[at] = at, old.row[i]
    for i in range(new.length):
        at = cell_of(table, shift, new.row[i].target)
        before[i], table[at].score = table[at].score, 0
    for i in range(old.length):
        left, table[used[i]] = max(left, level_of(table[used[i]].score)), Entry(NO_TARGET, 0)
    return score_of(left)


cdef inline void add_densely(Sums *sums, const Addends *addends) noexcept nogil:
    cdef const Passes *passes = sums.passes
    cdef bint scanned = SCAN_GAIN * addends.entries > sums.vertices
    cdef List *touched = NULL if scanned else &sums.found
    sums.found.size = 0
    passes.add_densely(sums.dense, addends.terms, addends.count, touched)
    passes.add_densely(sums.dense, addends.extra, EXTRA_TERMS, touched)
    if scanned:
        passes.take_by_scan(sums.dense, sums.vertices, &sums.found)
    else:
        passes.take_listed(sums.dense, &sums.found)


cdef inline int shift_for(double wanted, i64 most) noexcept nogil:
    """For a table of about so many cells. `most` is a power of 2."""
    cdef int bits = 6
    while (<i64>1 << bits) < wanted and (<i64>1 << bits) < most:
        bits += 1
    return 32 - bits


cdef inline void fill_sketch(Sums *sums, const Addends *addends, float floor) noexcept nogil:
    # A mass of 1 at most is spread over the cells, and few should reach the floor by chance.
    cdef int shift = shift_for(min(2.0 * addends.entries, 3.0 / floor), SKETCH_CELLS)
    sums.sketch_shift = shift
    memset(sums.sketch, 0, sizeof(float) << 32 - shift)
    sums.passes.sketch(sums.sketch, shift, addends.terms, addends.count)
    sums.passes.sketch(sums.sketch, shift, addends.extra, EXTRA_TERMS)


cdef inline void add_sifted(Sums *sums, const Addends *addends, float floor) noexcept nogil:
    cdef List *passed = &sums.passed
    cdef int shift = sums.sketch_shift
    passed.size = 0
    sums.passes.sift(sums.sketch, shift, addends.terms, addends.count, floor, passed)
    sums.passes.sift(sums.sketch, shift, addends.extra, EXTRA_TERMS, floor, passed)
    cdef Entry *table = sums.table
    cdef u32 *used = sums.found.targets
    cdef const u32 *targets = passed.targets
    cdef const int *levels = passed.levels
    cdef i64 i
    shift = table_shift(sums, passed.size)
    for i in range(passed.size):
        used = add_entry(table, shift, used, targets[i], score_of(levels[i]))
    empty_table(sums, used)
    sums.complete_from = floor


cdef inline void add_hashed(Sums *sums, const Addends *addends) noexcept nogil:
    cdef int shift = table_shift(sums, addends.entries)
    cdef u32 *used = add_terms(sums.table, shift, sums.found.targets, addends.terms, addends.count)
    empty_table(sums, add_terms(sums.table, shift, used, addends.extra, EXTRA_TERMS))


cdef inline int table_shift(const Sums *sums, i64 entries) noexcept nogil:
    """For a sum of so many entries at most. A collision costs as much as five entries."""
    return shift_for(max(4.0 * entries, 2048), sums.table_size)


cdef inline u32 *add_terms(
    Entry *table, int shift, u32 *used, const Term *terms, i64 count
) noexcept nogil:
    cdef const Entry *row
    cdef const Entry *later
    cdef float share
    cdef i64 i, j
    for i in range(count):
        row, share, later = terms[i].row, terms[i].share, look_ahead(terms + i, True)
        for j in range(terms[i].length):
            prefetch(later + j)
            used = add_entry(table, shift, used, row[j].target, share * row[j].score)
    return used


cdef inline u32 cell_of(const Entry *table, int shift, u32 target) noexcept nogil:
    """The cell that holds a target, or else the free one that would."""
    # This hash differs from the sketch's, so that targets of one cell there do not meet again.
    cdef u32 at = cell_for(target ^ target >> 9, shift)
    # One rare branch, since "this target or a free cell" is a coin toss.
    while rarely(<u64>(table[at].target ^ target) * (table[at].target ^ NO_TARGET) != 0):
        at = at + 1 & <u32>0xffffffff >> shift
    return at


cdef inline u32 *add_entry(
    Entry *table, int shift, u32 *used, u32 target, float score
) noexcept nogil:
    """`used` is the end of a list of the cells in use. Returns its new end."""
    cdef u32 at = cell_of(table, shift, target)
    cdef i64 was_free = table[at].target == NO_TARGET
    used[0], table[at].target = at, target
    table[at].score += score
    return used + was_free


cdef inline void empty_table(Sums *sums, const u32 *used) noexcept nogil:
    """Move the sums from the table to `found`, whose targets have held the cells in use."""
    cdef Entry *table = sums.table
    cdef Entry *cell
    cdef u32 *targets = sums.found.targets
    cdef int *levels = sums.found.levels
    cdef Entry free = Entry(NO_TARGET, 0)
    cdef u64 both = (<u64 *>&free)[0]
    cdef i64 i, size = used - targets
    check(size < sums.table_size)
    for i in range(size):
        cell = table + targets[i]
        targets[i], levels[i] = cell.target, level_of(cell.score)
        (<u64 *>cell)[0] = both
    sums.found.size = size
    memset(levels + size, 0, SLACK * sizeof(int))
