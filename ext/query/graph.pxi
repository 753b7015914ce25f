# Part of push.pyx: today's arcs and the stored row of any vertex, from files mapped on demand.

cdef struct Piece:
    const i64 *offsets  # NULL until it is mapped
    const u32 *targets
    const double *weights  # NULL if all are 1

cdef struct Shard:
    const Row *rows  # NULL until it is mapped
    const Score *scores
    i64 count

cdef struct OutArcs:
    const u32 *targets  # ascending; an arc whose weight was added to comes more than once
    const double *weights  # NULL if all are 1
    i64 count
    double total  # of the weights, or 1 for a dead end

cdef struct StoredRow:
    const Score *scores
    i64 count
    double z

# Room for the arcs of a vertex that are not on disk as they stand. Its owner frees it.
cdef struct Scratch:
    u32 *targets
    double *weights
    i64 room


cdef inline size_t address_of(array):
    return 0 if array is None else array.ctypes.data


cdef inline i64 range_of(const i64 *firsts, i64 count, u32 vertex) noexcept nogil:
    """The last of some ascending numbers that is at most `vertex`, or else the first."""
    cdef i64 low = 0, half
    while count > 1:
        half = count >> 1
        low += half * (firsts[low + half] <= vertex)
        count -= half
    return low


cdef int reserve(Scratch *scratch, i64 count) except -1 nogil:
    cdef void *targets
    cdef void *weights
    if count <= scratch.room:
        return 0
    targets = realloc(scratch.targets, 2 * count * sizeof(u32))
    if targets:
        scratch.targets = <u32 *>targets
    weights = realloc(scratch.weights, 2 * count * sizeof(double))
    if weights:
        scratch.weights = <double *>weights
    if not targets or not weights:
        raise MemoryError
    scratch.room = 2 * count
    return 0


@cython.final
cdef class TodaysGraph:
    """Any number of threads may share one.

    `map_piece(i)` and `map_shard(i)` give the arrays of the piece or the shard that begins at
    `piece_firsts[i]` or `shard_firsts[i]`. `changes` are as in mpippr/results/changes.py.
    """

    cdef readonly i64 vertices
    cdef i64 old_vertices
    cdef bint has_dead_ends
    cdef const i64[::1] piece_firsts, shard_firsts
    cdef const Arc[::1] changes
    cdef const i64[::1] change_offsets  # where each vertex's changes begin; empty if there are none
    cdef Piece *pieces
    cdef Shard *shards
    cdef object map_piece, map_shard
    cdef list mapped  # owns all that the pointers lead to

    def __init__(
        self,
        i64 old_vertices,
        i64 vertices,
        bint has_dead_ends,
        piece_firsts,
        map_piece,
        shard_firsts,
        map_shard,
        changes,
    ):
        self.old_vertices, self.vertices, self.has_dead_ends = old_vertices, vertices, has_dead_ends
        self.piece_firsts, self.map_piece = piece_firsts, map_piece
        self.shard_firsts, self.map_shard = shard_firsts, map_shard
        pieces = np.zeros(len(piece_firsts) * sizeof(Piece), np.uint8)
        shards = np.zeros(len(shard_firsts) * sizeof(Shard), np.uint8)
        self.pieces, self.shards = <Piece *>address_of(pieces), <Shard *>address_of(shards)
        self.mapped = [pieces, shards]
        self.changes = changes
        offsets = np.zeros(vertices + 1 if len(changes) else 0, np.int64)
        if len(changes):
            np.cumsum(np.bincount(changes["source"], minlength=vertices), out=offsets[1:])
        self.change_offsets = offsets

    cdef int load_piece(self, i64 index) except -1 with gil:
        offsets, targets, weights = arrays = self.map_piece(index)
        cdef Piece piece = Piece(
            <i64 *>address_of(offsets), <u32 *>address_of(targets), <double *>address_of(weights)
        )
        if not self.pieces[index].offsets:  # else another thread was first
            self.mapped.append(arrays)
            self.pieces[index].targets = piece.targets
            self.pieces[index].weights = piece.weights
            publish(<void **>&self.pieces[index].offsets, piece.offsets)
        return 0

    cdef int load_shard(self, i64 index) except -1 with gil:
        rows, scores = arrays = self.map_shard(index)
        cdef Shard shard = Shard(<Row *>address_of(rows), <Score *>address_of(scores), len(rows))
        if not self.shards[index].rows:
            self.mapped.append(arrays)
            self.shards[index].scores, self.shards[index].count = shard.scores, shard.count
            publish(<void **>&self.shards[index].rows, shard.rows)
        return 0

    cdef inline int old_arcs_of(self, u32 vertex, OutArcs *arcs) except -1 nogil:
        """The arcs in the kept graph, without their total."""
        arcs.count, arcs.targets, arcs.weights = 0, NULL, NULL
        if vertex >= self.old_vertices:
            return 0
        cdef i64 index = range_of(&self.piece_firsts[0], self.piece_firsts.shape[0], vertex)
        cdef Piece *piece = &self.pieces[index]
        if rarely(not is_published(<void **>&piece.offsets)):
            self.load_piece(index)
        cdef const i64 *offsets = piece.offsets + (vertex - self.piece_firsts[index])
        arcs.targets, arcs.count = piece.targets + offsets[0], offsets[1] - offsets[0]
        if piece.weights:
            arcs.weights = piece.weights + offsets[0]
        return 0

    cdef inline i64 count_changes(self, u32 vertex) noexcept nogil:
        if self.change_offsets.shape[0] == 0:
            return 0
        return self.change_offsets[vertex + 1] - self.change_offsets[vertex]

    cdef inline int has_no_arcs(self, u32 vertex) except -1 nogil:
        """Whether a vertex is a dead end that no change has touched."""
        cdef OutArcs arcs
        self.old_arcs_of(vertex, &arcs)
        return arcs.count == 0 and self.count_changes(vertex) == 0

    cdef double cost_of(self, u32 vertex) except -1 nogil:
        """How many tolerances a vertex must hold to be worth a step: one for each of its arcs.

        It is fewer if one change has moved a large share of its weight, since its row is then
        wrong by that share.
        """
        cdef OutArcs old
        self.old_arcs_of(vertex, &old)
        cdef i64 i, place = 0, arcs = old.count, count = self.count_changes(vertex)
        if count == 0:
            return max(1, arcs)
        cdef const Arc *changes = &self.changes[self.change_offsets[vertex]]
        cdef double total = sum_of(old.weights, old.count) if old.weights else old.count
        cdef double weight, largest = 0
        for i in range(count):
            while place < old.count and old.targets[place] < changes[i].target:
                place += 1
            weight = changes[i].weight
            if weight > 0:
                total, arcs = total + weight, arcs + 1
            elif place < old.count and old.targets[place] == changes[i].target:
                weight = old.weights[place] if old.weights else 1
                total, arcs = total - weight, arcs - 1
            largest = max(largest, weight)
        if not 0 < largest < total < INFINITY:
            return 1
        return max(1, min(arcs, total / largest))

    cdef inline int arcs_of(self, u32 vertex, OutArcs *arcs, Scratch *scratch) except -1 nogil:
        """Today's arcs. They last until `scratch` is used again."""
        cdef i64 i
        cdef double largest = 0
        self.old_arcs_of(vertex, arcs)
        if self.count_changes(vertex):
            self.apply_changes(vertex, arcs, scratch)
        arcs.total = max(1, arcs.count)
        if arcs.weights == NULL or arcs.count == 0:
            return 0
        arcs.total = sum_of(arcs.weights, arcs.count)
        if rarely(not 1e-100 < arcs.total < 1e100):
            reserve(scratch, arcs.count)
            for i in range(arcs.count):
                largest = max(largest, arcs.weights[i])
            for i in range(arcs.count):
                scratch.weights[i] = arcs.weights[i] / largest
            arcs.weights, arcs.total = scratch.weights, sum_of(scratch.weights, arcs.count)
        return 0

    cdef int apply_changes(self, u32 vertex, OutArcs *arcs, Scratch *scratch) except -1 nogil:
        """Merge a vertex's old arcs and its changes, which both ascend, into `scratch`."""
        cdef const Arc *changes = &self.changes[self.change_offsets[vertex]]
        cdef i64 i, old = 0, size = 0, count = self.count_changes(vertex)
        cdef u32 target
        reserve(scratch, arcs.count + count)
        for i in range(count + 1):
            target = changes[i].target if i < count else <u32>self.vertices
            while old < arcs.count and arcs.targets[old] < target:
                scratch.targets[size] = arcs.targets[old]
                scratch.weights[size] = arcs.weights[old] if arcs.weights else 1
                old, size = old + 1, size + 1
            if i == count:
                break
            if changes[i].weight > 0:
                scratch.targets[size], scratch.weights[size] = target, changes[i].weight
                size += 1
            elif old < arcs.count and arcs.targets[old] == target:
                old += 1
        arcs.targets, arcs.weights, arcs.count = scratch.targets, scratch.weights, size
        return 0

    cdef inline void prefetch_row(self, u32 vertex) noexcept nogil:
        """Fetch what `row_of` will read, if every vertex has a row."""
        if self.shard_firsts.shape[0] == 0:
            return
        cdef i64 index = range_of(&self.shard_firsts[0], self.shard_firsts.shape[0], vertex)
        if is_published(<void **>&self.shards[index].rows):
            prefetch(self.shards[index].rows + (vertex - self.shard_firsts[index]))

    cdef inline int row_of(self, u32 vertex, StoredRow *row) except -1 nogil:
        """Whether a vertex has a stored row. If so, describe it."""
        if vertex >= self.old_vertices or self.shard_firsts.shape[0] == 0:
            return False
        cdef i64 index = range_of(&self.shard_firsts[0], self.shard_firsts.shape[0], vertex)
        cdef Shard *shard = &self.shards[index]
        if rarely(not is_published(<void **>&shard.rows)):
            self.load_shard(index)
        cdef i64 place = 0, half, size = min(shard.count, vertex - self.shard_firsts[index] + 1)
        if size <= 0:
            return False
        if shard.rows[size - 1].source <= vertex:  # as when every vertex has a row
            place, size = size - 1, 1
        while size > 1:
            half = size >> 1
            place += half * (shard.rows[place + half].source <= vertex)
            size -= half
        cdef i64 start = shard.rows[place - 1].end if place else 0
        row.scores, row.count = shard.scores + start, shard.rows[place].end - start
        row.z = shard.rows[place].z
        return shard.rows[place].source == vertex


cdef inline double sum_of(const double *values, i64 count) noexcept nogil:
    cdef double total = 0
    cdef i64 i
    for i in range(count):
        total += values[i]
    return total


cdef extern from * nogil:
    """
    /* A thread that sees the pointer also sees all that was written before it. */
    #define mp_publish(place, value) __atomic_store_n(place, (void *)(value), __ATOMIC_RELEASE)
    #define mp_is_published(place) (__atomic_load_n(place, __ATOMIC_ACQUIRE) != NULL)
    """
    void publish "mp_publish"(void **place, const void *value)
    bint is_published "mp_is_published"(void **place)
