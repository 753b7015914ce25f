# Finished rows, in the order of their sources: those of one walker, or those of all together.

from libc.string cimport memcpy, memmove

from core cimport Row, Score, i64, u32, u64
from filters cimport Filter, cut
from tables cimport address

cdef struct Output:
    Row *rows
    Score *scores
    i64 most_rows, most_scores
    i64 count, end  # the rows and the scores that it holds
    i64 taken  # the first so many rows have been moved elsewhere


cdef inline Output output_of(object rows, object scores) except *:
    """An empty one in two arrays, which the caller must keep alive."""
    return Output(<Row *>address(rows), <Score *>address(scores), len(rows), len(scores), 0, 0, 0)


cdef inline bint has_room(const Output *output, i64 longest) noexcept nogil:
    return output.count < output.most_rows and output.end + longest <= output.most_scores


cdef inline void add_row(
    Output *output, const Filter *rule, u32 source, double z, u64 *keys, i64 size
) noexcept nogil:
    """Cut the keys to a row."""
    output.end += cut(rule, keys, size, output.scores + output.end)
    output.rows[output.count] = Row(source, z, output.end)
    output.count += 1


cdef inline i64 next_row(Output **outputs, i64 count, i64 turn, u32 source) noexcept nogil:
    """Which output has the row of `source` next, or -1. That of the last `turn` is tried first."""
    cdef const Output *output
    for _ in range(count):
        output = outputs[turn]
        if output.taken < output.count and output.rows[output.taken].source == source:
            return turn
        turn = (turn + 1) % count
    return -1


cdef inline i64 taken_scores(const Output *output) noexcept nogil:
    return output.rows[output.taken - 1].end if output.taken else 0


cdef inline void move_row(Output *output, Output *to) noexcept nogil:
    cdef Row row = output.rows[output.taken]
    cdef i64 start = taken_scores(output)
    memcpy(to.scores + to.end, output.scores + start, (row.end - start) * sizeof(Score))
    to.end += row.end - start
    to.rows[to.count] = Row(row.source, row.z, to.end)
    to.count += 1
    output.taken += 1


cdef inline void drop_taken(Output *output) noexcept nogil:
    """Move the other rows to the front."""
    cdef i64 i, start = taken_scores(output)
    output.count -= output.taken
    output.end -= start
    memmove(output.scores, output.scores + start, output.end * sizeof(Score))
    for i in range(output.count):
        output.rows[i] = output.rows[output.taken + i]
        output.rows[i].end -= start
    output.taken = 0
