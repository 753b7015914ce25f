# Part of merging.pyx: the last merge, which makes the stored rows.

from filters cimport Filter, cut, filter_of, keeps, key_of
from selection cimport Bracket

cdef enum:
    SPARE = 8  # a few more than the top k are sorted, since finding exactly k takes longer
    # Rows of these lengths are sorted by a network, several at once. A shorter one is nearly an
    # insertion sort's job, and the keys of longer ones would not stay in the second-level cache.
    NETWORK_LEAST = 24
    NETWORK_MOST = 4096

# Margins by which a comparison errs on the safe side. Each is hundreds of times what float32 can
# round away, and yet lets hardly any more sums through.
cdef extern from *:
    const float JUST_ABOVE "1.0001f"
    const float JUST_BELOW "0.999f"

# How a source's last merge becomes its scores: scale * (sum + own [t = s] + lack * g(t)).
cdef struct Recipe:
    float own
    float lack
    float scale
    float floor  # a guess at the lowest sum that is stored
    bint reaches_leaders


@cython.final
cdef class Finisher:
    """Refills and filters the uncut sums of a `Merger`. See `Refill` in mpippr/merge/refill.py."""

    cdef Merger merger
    cdef object owners  # of the arrays behind the pointers below
    cdef Filter rule
    cdef const float[::1] z
    cdef const float[::1] lack
    cdef const u8[::1] reaches_leaders
    cdef double taken  # of the source's own score: min-steps 1 takes out step 0
    cdef float floor_share  # of where a working row was cut
    cdef Popular popular
    cdef Term leaders
    # g by a target's number, and its highest value. The second leaves out the leaders.
    cdef const float *refills[2]
    cdef float highest[2]
    # Rows that wait to be sorted together: their interleaved keys, and where each is to go.
    cdef double[:, ::1] waiting_keys
    cdef i64 waiting
    cdef i64 sizes[SORTED_TOGETHER]
    cdef Score *destinations[SORTED_TOGETHER]
    cdef i64 *lengths[SORTED_TOGETHER]

    def __init__(self, Merger merger, row_filter, z, refill, double taken, i64 width):
        self.merger, self.owners, self.rule = merger, (row_filter, refill), filter_of(row_filter)
        self.z, self.lack, self.reaches_leaders = z, refill.lack, refill.reaches_leaders
        self.taken, self.floor_share = taken, min(1, width / <double>self.rule.top_k)
        self.popular = popular_of(refill.popular)
        self.leaders = term_of(<Score *>address(refill.leaders), len(refill.leaders), 0)
        for index, shares in enumerate((refill.shares, refill.shares_of_others)):
            self.refills[index], self.highest[index] = <float *>address(shares), shares.max()
        room = min(NETWORK_MOST, 2 * self.rule.top_k + SPARE)
        self.waiting_keys = np.empty((room, SORTED_TOGETHER))

    def finish(
        self,
        i64[::1] queue,
        const Piece[::1] pieces,
        i64 first_place,
        const i64[::1] starts,
        Score[::1] scores,
        i64[::1] lengths,
    ):
        """Make the stored rows of the vertices that end among the pieces.

        The row at place `first_place + i` goes to `scores[starts[i]]`, and has `lengths[i]` scores.
        """
        cdef Merger merger = self.merger
        cdef i64 i, row, size
        cdef Run run
        with nogil:
            while merger.take_pieces(&queue[0], pieces, &run):
                for i in range(run.start, run.end):
                    if not merger.completes_vertex(pieces, i, run.end, 0):
                        continue
                    row = pieces[i].place - first_place
                    size = self.find_best(pieces[i], self.recipe_for(pieces[i].vertex))
                    check(starts[row] + min(size, self.rule.top_k) <= starts[row + 1])
                    self.write_sorted(size, &scores[starts[row]], &lengths[row])
            self.write_waiting()

    cdef inline Recipe recipe_for(self, u32 vertex) noexcept nogil:
        cdef double z = self.z[vertex]
        cdef float lack = self.lack[vertex] * z
        return Recipe(
            max(self.merger.alpha - <float>(self.taken * z), 0),
            lack,
            1 / (z * (1 - self.taken)),
            self.floor_share * self.merger.notes[vertex].dropped,
            self.reaches_leaders[vertex] and lack > 0,
        )

    cdef i64 find_best(self, Piece piece, Recipe recipe) noexcept nogil:
        """Make the merger's keys those of the top k, and of a few more. Returns their number."""
        cdef Sums *sums = &self.merger.sums
        cdef Addends *addends = &self.merger.addends
        cdef List *best = &self.merger.best
        cdef int which = recipe.reaches_leaders
        # The refill adds at most this to a sum.
        cdef float floor, slack = JUST_ABOVE * recipe.lack * self.highest[which]
        # So many sums hold the top k, whatever the filters leave out.
        cdef i64 wanted = self.rule.top_k + self.rule.exclude_self
        if self.rule.offsets != NULL:
            wanted += degree_of(&self.merger.matrix, piece.vertex)
        self.merger.add_own(piece, recipe.own)
        if recipe.reaches_leaders:
            addends.extra[2] = Term(self.leaders.row, self.leaders.length, recipe.lack)
            addends.entries += self.leaders.length
        floor = recipe.floor * self.rule.top_k / wanted
        add_up(sums, addends, max(JUST_BELOW * floor - slack, 0), wanted)
        cdef int level = shortlist(sums, addends, floor, wanted, best)
        if best.size > wanted:
            level = narrow_down(sums.passes, best, level, wanted, SPARE).low
        # A lower sum may yet be refilled past those, or be rounded to the same score.
        floor = max(JUST_BELOW * score_of(level) - slack, score_of(LEAST))
        lower_floor(sums, addends, floor)
        sums.passes.keep_between(&sums.found, level_of(floor), ABOVE_ALL, best)
        if recipe.lack > 0:
            sums.passes.add_refill(best, self.popular, self.refills[which], recipe.lack)
        return self.make_keys(self.merger.first_vertex + piece.vertex, recipe.scale, level)

    cdef i64 make_keys(self, u32 source, float scale, int level) noexcept nogil:
        """Of the refilled sums that reach a level, and pass the filters."""
        cdef const u32 *targets = self.merger.best.targets
        cdef const int *levels = self.merger.best.levels
        cdef u64 *keys = self.merger.keys
        cdef float score, least = max(min(score_of(level) * scale, <float>1), self.rule.min_score)
        cdef i64 i, size = 0, kept = 0
        for i in range(self.merger.best.size):
            score = min(score_of(levels[i]) * scale, <float>1)
            keys[size] = key_of(targets[i], score)
            size += score >= least
        if not self.rule.by_target:
            return size
        for i in range(size):
            keys[kept] = keys[i]
            kept += keeps(&self.rule, source, <u32>keys[i])
        return kept

    cdef void write_sorted(self, i64 size, Score *row, i64 *length) noexcept nogil:
        """Write the top k of the merger's keys to a row, now or with the next few rows."""
        cdef const u64 *keys = self.merger.keys
        cdef i64 i, lane = self.waiting
        if size < NETWORK_LEAST or size > self.waiting_keys.shape[0]:
            length[0] = cut(&self.rule, self.merger.keys, size, row)
            return
        # An inverted key is the bits of a positive double, and the best is the highest.
        cdef u64 *column = <u64 *>&self.waiting_keys[0, lane]
        for i in range(size):
            column[SORTED_TOGETHER * i] = ~keys[i]
        self.sizes[lane], self.destinations[lane], self.lengths[lane] = size, row, length
        self.waiting += 1
        if self.waiting == SORTED_TOGETHER:
            self.write_waiting()

    cdef void write_waiting(self) noexcept nogil:
        cdef u64 *keys = <u64 *>&self.waiting_keys[0, 0]
        cdef u64 key
        cdef Score *row
        cdef i64 i, lane, length, longest = 0
        for lane in range(SORTED_TOGETHER):
            if lane >= self.waiting:
                self.sizes[lane] = 0
            longest = max(longest, self.sizes[lane])
        for lane in range(SORTED_TOGETHER):
            for i in range(self.sizes[lane], longest):
                keys[SORTED_TOGETHER * i + lane] = 0
        self.merger.sums.passes.sort_together(<double *>keys, longest)
        for lane in range(self.waiting):
            row, length = self.destinations[lane], min(self.sizes[lane], self.rule.top_k)
            for i in range(length):
                key = keys[SORTED_TOGETHER * i + lane]
                row[i] = Score(~<u32>key, score_of(key >> 32))
            self.lengths[lane][0] = length
        self.waiting = 0


cdef Popular popular_of(popular) except *:
    """From a `Popular` of mpippr/merge/refill.py, which the caller must keep alive."""
    return Popular(<u64 *>address(popular.bits), <u32 *>address(popular.before))


def sum_rows(
    i64[::1] queue,
    const Score[::1] pool,
    const RowInfo[::1] infos,
    const float[::1] weights,
    popular,
    float[::1] masses,
    int instruction_set,
):
    """Write the sum of each row to `masses`.

    Returns, by the number of a popular target, the sum of weight * entry over this thread's rows.
    """
    result = np.zeros(len(popular.targets) + 1, np.int64)
    cdef i64[::1] columns = result
    cdef Popular numbers = popular_of(popular)
    cdef const Entry *row
    cdef i64 vertex
    cdef u64 span
    cdef Run run
    with nogil:
        while take_run(&queue[0], weights.shape[0], &run):
            for vertex in range(run.start, run.end):
                prefetch(&pool[infos[min(vertex + 4, run.end - 1)].span >> SPAN_SHIFT])
                span = infos[vertex].span
                row = <const Entry *>&pool[span >> SPAN_SHIFT]
                masses[vertex] = 2.0 ** -60 * SETS[instruction_set].add_to_columns(
                    row, span & LENGTH_MASK, numbers, weights[vertex], &columns[0]
                )
    return result
