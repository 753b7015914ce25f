# Two corrections to a working row that has just been cut. docs/method.md says why they help.
#
# The *shift* is the same for all entries. It adds the neighbours' bases, which stand for the
# entries that their cuts dropped, and takes off the row's own.
#
# The *stretch* is over-relaxation: an entry that the row had before moves on by a share of the way
# that it has just come. That pays where mass returns to the source, and so is slow to leave.

from core cimport i64, u32
from merge_passes cimport Entry, level_of, score_of

# The most that any entry got from each correction, and that any is from the row before.
cdef struct Adjusted:
    float shift
    float stretched
    float moved


cdef inline float stretch_for(
    const Entry *row, i64 length, u32 source, float alpha, float most
) noexcept nogil:
    """If a walk is at its source G times on average, (G - 1) / (G + 1) is best on a path."""
    cdef i64 i
    for i in range(length if most > 0 else 0):
        if row[i].target == source:
            return min(max(row[i].score - alpha, 0) / (row[i].score + alpha), most)
    return 0


cdef inline i64 fixed_point(float score) noexcept nogil:
    """So that the order of a row's entries does not change their sum."""
    return <i64>(score * <float>2.0 ** 60)


cdef inline float stretch_of(float score, float before, float rise, float stretch) noexcept nogil:
    """It takes at most half of a score, and a base less than a third, so scores stay positive."""
    return max(stretch * (score + rise - before), <float>-0.5 * score) * (before > 0)


cdef inline Adjusted adjust(
    Entry *row, i64 length, const float *before, float shift, float rise, float stretch, float mass
) noexcept nogil:
    """Apply both, or as much of both as leaves the row's sum at most its mass.

    `before` has each entry's old score, or 0. With `rise` added, a new one compares to it.
    """
    cdef i64 i, held = 0, added = length * fixed_point(shift)
    cdef float step, share = 1
    if stretch > 0 or shift > 0:
        for i in range(length):
            held += fixed_point(row[i].score)
            added += fixed_point(stretch_of(row[i].score, before[i], rise, stretch))
        if added > 0 and held + added > fixed_point(mass):
            share = max(fixed_point(mass) - held, 0) / <double>added
    cdef int stretched = 0, moved = 0  # as levels, whose maximum the compiler takes with vectors
    for i in range(length):
        step = stretch_of(row[i].score, before[i], rise, stretch)
        row[i].score += share * (shift + step)
        stretched = max(stretched, level_of(step) & 0x7fffffff)
        moved = max(moved, level_of(row[i].score - before[i]) & 0x7fffffff)
    return Adjusted(share * shift, share * score_of(stretched), score_of(moved))
