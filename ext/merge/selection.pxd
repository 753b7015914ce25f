# The best entries of a sum. They do not depend on the order of its list, or on any guess.

from core cimport i64, u32, u64
from merge_passes cimport ABOVE_ALL, LEAST, OCTAVE, Entry, List, Passes, level_of, score_of
from sorting cimport sort_lowest
from sums cimport Addends, Sums, lower_floor

cdef enum:
    FEW = 4  # sums between two levels are sorted, which is quicker than another count of all
    CLOSE = OCTAVE >> 10  # so are those between levels this close, which are mostly tied

cdef extern from *:
    const u32 SHUFFLE "0x9e3779b1u"
    const u32 UNSHUFFLE "0x0e8b2f51u"  # its inverse, modulo 2**32

# Two levels, and how many sums reach each.
cdef struct Bracket:
    int low, high
    i64 reach_low, reach_high


cdef inline int shortlist(
    Sums *sums, const Addends *addends, float floor, i64 wanted, List *best
) noexcept nogil:
    """Fill `best` with more than `wanted` of the highest sums, or with all. Returns their level.

    `floor` is a guess at that level, and the sum has been added up with it.
    """
    cdef int level = max(level_of(floor), LEAST)
    cdef i64 before = 0
    while True:
        sums.passes.keep_between(&sums.found, level, ABOVE_ALL, best)
        if best.size > wanted or level == LEAST:
            return level
        # Sums fall off about as 1 / their place, so this aims at 1 / 0.6 times as many as wanted.
        # From under an eighth of those it would be a wild guess. But many sums may be tied just
        # below the level, and to sift once more costs far less than to hash all of a long sum.
        if 8 * best.size > wanted and best.size > before:
            level = max(level_of(score_of(level) * <float>0.6 * best.size / wanted), LEAST)
        elif sums.complete_from > 0 and level == level_of(floor):
            level = max(level_of(floor / 3), LEAST)
        else:  # a lower guess promises little
            level = LEAST
        before = best.size
        lower_floor(sums, addends, score_of(level))


cdef inline Bracket narrow_down(
    const Passes *passes, const List *best, int level, i64 wanted, i64 few
) noexcept nogil:
    """Levels that more than `wanted` sums and at most so many reach, with `few` between them.

    The list has more than `wanted` sums, and all reach `level`.
    """
    cdef Bracket found = Bracket(level, passes.largest(best) + 1, best.size, 0)
    cdef int middle, stride = OCTAVE // 2 if level > LEAST else 1 << 30  # a guess is close
    cdef i64 count
    cdef bint too_many
    while found.reach_low - found.reach_high > few and found.high - found.low > CLOSE:
        middle = found.low + min((found.high - found.low) >> 1, stride)
        stride = min(stride, 1 << 29) * 2
        count = passes.reaching(best, middle)
        too_many = count > wanted
        found.low = middle if too_many else found.low
        found.reach_low = count if too_many else found.reach_low
        found.high = found.high if too_many else middle
        found.reach_high = found.reach_high if too_many else count
    return found


cdef inline float cut_to(
    Sums *sums, const List *best, int level, i64 width, u32 source, u64 *keys, Entry *row
) noexcept nogil:
    """Write the highest `width` of more sums to a row. Returns the highest that is left out.

    Each source breaks ties in an order of its own. If all kept the lowest vertices, those would
    gain in every row that is made from theirs, and the others would never come back.
    """
    cdef const Passes *passes = sums.passes
    cdef Bracket bracket = narrow_down(passes, best, level, width, FEW)
    cdef List *part = &sums.found
    cdef u32 turn = source * SHUFFLE
    cdef i64 i, missing = width - bracket.reach_high
    turn = (turn ^ turn >> 15) * SHUFFLE
    passes.keep_between(best, bracket.high, ABOVE_ALL, part)
    passes.write_row(part, row)
    row += part.size
    passes.keep_between(best, bracket.low, bracket.high, part)
    for i in range(part.size):
        keys[i] = <u64>~<u32>part.levels[i] << 32 | <u32>(part.targets[i] * SHUFFLE + turn)
    sort_lowest(keys, part.size, missing + 1)
    for i in range(missing):
        row[i] = Entry((<u32>keys[i] - turn) * UNSHUFFLE, score_of(~(keys[i] >> 32)))
    return score_of(~(keys[missing] >> 32))
