# Part of push.pyx: today's arcs and the stored row of any vertex, from files mapped on demand.

# A walk draws an arc by trying slots until one is accepted. Where that would take more tries than
# this, a binary search in a table is quicker, and worth the table's 8 bytes a slot.
cdef double MOST_TRIES = 16

cdef struct Piece:
    const i64 *offsets  # NULL until it is mapped
    const u32 *targets
    const double *weights  # NULL if all are 1

cdef struct Shard:
    const Row *rows  # NULL until it is mapped
    const Score *scores
    i64 count

# What is known of a vertex once a query has met it. It fills one cache line. The vertex's *slots*
# are its kept arcs, followed by its changes.
cdef struct Vertex:
    const u32 *targets  # of the kept arcs
    const double *weights  # of the kept arcs; NULL if all are 1
    const Arc *changes
    const double *running  # the running sum of the slots' weights; NULL until a walk needs it
    double degree  # the sum of today's weights
    i64 first_arc  # the number of its first kept arc, among those of all vertices
    u32 kept_count
    u32 change_count
    float ceiling  # no weight is above it; 0 for a dead end, and where a walk needs `running`
    float cost  # how many tolerances the vertex must hold for a push; 0 until all is filled in

cdef struct OutArcs:
    const u32 *targets  # ascending; an arc whose weight was added to comes more than once
    const double *weights  # NULL if all are 1
    i64 count
    double total  # of the weights, or 1 for a dead end
    i64 first  # as `Vertex.first_arc`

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
    `piece_firsts[i]` or `shard_firsts[i]`. `piece_first_arcs` counts the arcs before each piece,
    and then all. `changes` are as in mpippr/results/changes.py.
    """

    cdef readonly i64 vertices
    cdef i64 old_vertices
    cdef const i64[::1] piece_firsts, piece_first_arcs, shard_firsts
    cdef const Arc[::1] changes
    cdef const i64[::1] change_offsets  # where each vertex's changes begin; empty if there are none
    cdef Piece *pieces
    cdef Shard *shards
    cdef Vertex *known
    cdef u64[::1] removed  # a bit for each kept arc, which is set when its source is met
    cdef object map_piece, map_shard
    cdef list mapped  # owns all that the pointers lead to

    def __init__(
        self,
        i64 old_vertices,
        i64 vertices,
        piece_firsts,
        piece_first_arcs,
        map_piece,
        shard_firsts,
        map_shard,
        changes,
    ):
        self.old_vertices, self.vertices = old_vertices, vertices
        self.piece_firsts, self.map_piece = piece_firsts, map_piece
        self.piece_first_arcs = piece_first_arcs
        self.removed = np.zeros(piece_first_arcs[len(piece_firsts)] // 64 + 1, np.uint64)
        self.shard_firsts, self.map_shard = shard_firsts, map_shard
        pieces = np.zeros(len(piece_firsts) * sizeof(Piece), np.uint8)
        shards = np.zeros(len(shard_firsts) * sizeof(Shard), np.uint8)
        self.pieces, self.shards = <Piece *>address_of(pieces), <Shard *>address_of(shards)
        known = np.zeros((vertices + 1) * sizeof(Vertex), np.uint8)  # one spare, for alignment
        self.known = <Vertex *>((address_of(known) // sizeof(Vertex) + 1) * sizeof(Vertex))
        self.mapped = [pieces, shards, known]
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
        arcs.count, arcs.first, arcs.targets, arcs.weights = 0, 0, NULL, NULL
        if vertex >= self.old_vertices:
            return 0
        cdef i64 index = range_of(&self.piece_firsts[0], self.piece_firsts.shape[0], vertex)
        cdef Piece *piece = &self.pieces[index]
        if rarely(not is_published(<void **>&piece.offsets)):
            self.load_piece(index)
        cdef const i64 *offsets = piece.offsets + (vertex - self.piece_firsts[index])
        arcs.targets, arcs.count = piece.targets + offsets[0], offsets[1] - offsets[0]
        arcs.first = self.piece_first_arcs[index] + offsets[0]
        if piece.weights:
            arcs.weights = piece.weights + offsets[0]
        return 0

    cdef inline Vertex *vertex(self, u32 number, Scratch *scratch) except NULL nogil:
        """What is known of a vertex. This may use `scratch`."""
        check(number < self.vertices)
        if rarely(not has_cost(&self.known[number].cost)):
            self.meet(number, scratch)
        return &self.known[number]

    cdef int meet(self, u32 number, Scratch *scratch) except -1 nogil:
        """Fill in a vertex. Threads that do so at the same time write the same values."""
        cdef Vertex new
        cdef OutArcs arcs
        cdef double heaviest = 1, largest_change = 0
        memset(&new, 0, sizeof(Vertex))
        self.old_arcs_of(number, &arcs)
        new.targets, new.weights, new.kept_count = arcs.targets, arcs.weights, arcs.count
        new.first_arc = arcs.first
        if self.change_offsets.shape[0]:
            new.changes = &self.changes[0] + self.change_offsets[number]
            new.change_count = self.change_offsets[number + 1] - self.change_offsets[number]
        if new.change_count:
            largest_change = self.note_changes(&new)
            apply_changes(&new, &arcs, scratch)
        new.degree = arcs.count
        if arcs.weights:
            new.degree = sum_of(arcs.weights, arcs.count)
            heaviest = largest_of(arcs.weights, arcs.count)
        if 1e-30 < heaviest < 1e30:  # it fits a float
            if heaviest * (new.kept_count + new.change_count) < MOST_TRIES * new.degree:
                new.ceiling = heaviest
                if new.ceiling < heaviest:
                    new.ceiling = nextafterf(new.ceiling, INFINITY)
        cdef Vertex *known = &self.known[number]
        known.targets, known.weights, known.changes = new.targets, new.weights, new.changes
        known.kept_count, known.change_count = new.kept_count, new.change_count
        known.degree, known.first_arc, known.ceiling = new.degree, new.first_arc, new.ceiling
        # A push costs one for each arc. But if one change has moved a large share of the vertex's
        # weight, its row is wrong by that share, and it is pushed sooner.
        cdef double cost = arcs.count
        if largest_change > 0:
            cost = min(cost, new.degree / largest_change)
        set_cost(&known.cost, max(1, cost))
        return 0

    cdef double note_changes(self, const Vertex *vertex) noexcept nogil:
        """Mark a vertex's removed arcs. Returns the largest weight that came or went."""
        cdef i64 i, arc, place = 0
        cdef double weight, largest = 0
        for i in range(vertex.change_count):
            while place < vertex.kept_count and vertex.targets[place] < vertex.changes[i].target:
                place += 1
            weight = vertex.changes[i].weight
            if weight == 0 and place < vertex.kept_count:
                if vertex.targets[place] == vertex.changes[i].target:
                    weight = vertex.weights[place] if vertex.weights else 1
                    arc = vertex.first_arc + place
                    set_bits(&self.removed[arc >> 6], 1ull << (arc & 63))
            largest = max(largest, weight)
        return largest

    cdef inline bint is_removed(self, i64 arc) noexcept nogil:
        return self.removed[arc >> 6] >> (arc & 63) & 1

    cdef const double *running_sums(self, Vertex *vertex) except NULL nogil:
        """The running sum of a vertex's slots' weights, in which a removed arc has none."""
        if rarely(not is_published(<void **>&vertex.running)):
            self.add_up_slots(vertex)
        return vertex.running

    cdef int add_up_slots(self, Vertex *vertex) except -1 with gil:
        cdef i64 i, kept = vertex.kept_count
        table = np.empty(kept + vertex.change_count)
        cdef double[::1] weights = table
        for i in range(kept):
            weights[i] = vertex.weights[i] if vertex.weights else 1
            if self.is_removed(vertex.first_arc + i):
                weights[i] = 0
        for i in range(vertex.change_count):
            weights[kept + i] = vertex.changes[i].weight
        cdef double total = 0, heaviest = largest_of(&weights[0], weights.shape[0])
        for i in range(weights.shape[0]):
            total += weights[i] / heaviest
            weights[i] = total
        if not vertex.running:  # else another thread was first
            self.mapped.append(table)
            publish(<void **>&vertex.running, &weights[0])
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


cdef inline int arcs_of(const Vertex *vertex, OutArcs *arcs, Scratch *scratch) except -1 nogil:
    """Today's arcs. They last until `scratch` is used again."""
    cdef i64 i
    cdef double heaviest
    arcs.targets, arcs.weights, arcs.count = vertex.targets, vertex.weights, vertex.kept_count
    if vertex.change_count:
        apply_changes(vertex, arcs, scratch)
    arcs.total = vertex.degree if arcs.count else 1
    if rarely(not 1e-100 < arcs.total < 1e100):  # a share of it could overflow or vanish
        reserve(scratch, arcs.count)
        heaviest = largest_of(arcs.weights, arcs.count)
        for i in range(arcs.count):
            scratch.weights[i] = arcs.weights[i] / heaviest
        arcs.weights, arcs.total = scratch.weights, sum_of(scratch.weights, arcs.count)
    return 0


cdef int apply_changes(const Vertex *vertex, OutArcs *arcs, Scratch *scratch) except -1 nogil:
    """Merge a vertex's kept arcs and its changes, which both ascend, into `scratch`."""
    cdef const Arc *changes = vertex.changes
    cdef i64 i, old = 0, size = 0, count = vertex.change_count
    cdef u32 target
    reserve(scratch, arcs.count + count)
    for i in range(count + 1):
        target = changes[i].target if i < count else VERTEX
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


cdef inline double largest_of(const double *values, i64 count) noexcept nogil:
    cdef double largest = 0
    cdef i64 i
    for i in range(count):
        largest = max(largest, values[i])
    return largest


cdef inline double sum_of(const double *values, i64 count) noexcept nogil:
    cdef double total = 0
    cdef i64 i
    for i in range(count):
        total += values[i]
    return total


cdef extern from * nogil:
    """
    /* A thread that sees the pointer, or the cost, also sees all that was written before it. */
    #define mp_publish(place, value) __atomic_store_n(place, (void *)(value), __ATOMIC_RELEASE)
    #define mp_is_published(place) (__atomic_load_n(place, __ATOMIC_ACQUIRE) != NULL)
    #define mp_set_bits(place, bits) __atomic_fetch_or(place, bits, __ATOMIC_RELAXED)
    static inline void mp_set_cost(float *place, float cost) {
        __atomic_store(place, &cost, __ATOMIC_RELEASE);
    }
    static inline int mp_has_cost(float *place) {
        return __atomic_load_n((uint32_t *)place, __ATOMIC_ACQUIRE) != 0;
    }
    """
    void set_bits "mp_set_bits"(u64 *place, u64 bits)
    void set_cost "mp_set_cost"(float *place, float cost)
    bint has_cost "mp_has_cost"(float *place)
    void publish "mp_publish"(void **place, const void *value)
    bint is_published "mp_is_published"(void **place)
