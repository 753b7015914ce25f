"""Big moves: one alias table over the outcomes of a small vertex's next several steps."""

import numpy as np

from libc.stdint cimport uint16_t
from libc.string cimport memset

from core cimport FLAG, GOLDEN_32, Owners, check, i64, owner, owners_of, prefetch, u32, u64
from tables cimport BIG_MOVE, SLOT_WORDS, Slot, fill_table, make_node
from work_queue cimport Run, fetch_add, take_run

include "arrays.pxi"

cdef enum:
    AHEAD = 12  # rows between a prefetch and its use

cdef enum State:
    NEW
    GROWING
    WAITING  # for the arcs of vertices that other ranks own
    GROWN
    STORED

cdef struct Arcs:
    int degree  # 0 for a dead end, and for a row that is too long to be expanded
    const u32 *targets
    const double *weights  # NULL if they are all 1

# A vertex that a move has reached, with the chances of "stop there" and "go on from there".
cdef struct Entry:
    u32 vertex
    Arcs arcs
    double stop, go

# Entry 0 is the move's own vertex before the first step. The others are the paper's B.
cdef struct Move:
    Entry *entries
    uint16_t *cells  # a hash table of entry numbers
    int length, fetched  # the entries, and those of them that have their arcs
    int rounds  # that took it further
    State state

# One thread's arrays, each with an item for each outcome of a move.
cdef struct Scratch:
    double *onward  # each entry's `go` after the round under way
    u32 *found  # the entry for each target of a row, or 0 if there is none
    u32 *outcomes
    double *masses
    double *share
    u32 *stacks


cdef inline double weight_of(Arcs arcs, int i) noexcept nogil:
    return 1 if arcs.weights == NULL else arcs.weights[i]


def small_vertices(const i64[::1] offsets, i64 limit):
    """The local vertices that may get a move.

    A move lists each vertex twice, to stop and to go on, so its first step must fit twice over.
    """
    cdef i64 vertex, degree, count = 0, vertices = offsets.shape[0] - 1 if limit else 0
    result = np.empty(vertices + 1, np.uint32)
    cdef u32[::1] small = result
    for vertex in range(vertices):
        degree = offsets[vertex + 1] - offsets[vertex]
        small[count] = vertex
        count += (degree > 0) & (2 * degree < limit)
    return result[:count]


cdef class Moves:
    """The growing big moves of up to `batch` vertices of a graph, of at most `limit` outcomes.

    After `begin`, call `grow` on any threads. While there are rows that are `wanted` of other
    ranks, `supply` their `small_rows` and call `grow` again.
    """

    cdef const i64 *offsets
    cdef const i64 *weight_offsets
    cdef const u32 *targets
    cdef const double *weights
    cdef u32 first, vertices
    cdef double alpha
    cdef int limit, bits
    cdef i64 batch
    cdef const u32[::1] roots
    cdef Move *moves
    cdef Entry *entries
    cdef uint16_t *cells
    cdef Entry **asking  # the entries whose arcs are being fetched, in the order of the requests
    cdef list held, rows  # these keep alive what the pointers lead to

    def __init__(self, object graph, i64 batch, double alpha, object limit):
        self.held = [graph.offsets, graph.weight_offsets, graph.targets, graph.weights]
        self.offsets = <i64 *>address(graph.offsets)
        self.weight_offsets = <i64 *>address(graph.weight_offsets) if len(graph.weights) else NULL
        self.targets, self.weights = <u32 *>address(graph.targets), <double *>address(graph.weights)
        self.first, self.vertices = graph.ownership.first, graph.ownership.local_vertices
        self.alpha, self.limit, self.bits = alpha, limit, (3 * limit).bit_length()
        self.batch = batch
        self.moves = <Move *>allocate(self.held, batch * sizeof(Move))
        self.entries = <Entry *>allocate(self.held, batch * (limit + 1) * sizeof(Entry))
        self.cells = <uint16_t *>allocate(self.held, sizeof(uint16_t) * batch << self.bits)
        self.asking = <Entry **>allocate(self.held, batch * limit * sizeof(Entry *))

    def begin(self, const u32[::1] roots):
        """Start a move at each of these local vertices."""
        check(roots.shape[0] <= self.batch)
        self.roots, self.rows = roots, []
        memset(self.moves, 0, roots.shape[0] * sizeof(Move))  # all are NEW

    def grow(self, i64[::1] queue, u64[::1] nodes, u32[::1] words, i64[::1] used):
        """Grow the moves as far as the rows at hand allow. Returns how many wait for more.

        The finished ones are stored from `words[used[0]]` on, and `used[0]` is advanced.
        """
        cdef list held = []
        cdef i64 i, start, size, waiting = 0, items = self.limit + 1
        cdef Scratch scratch = Scratch(
            <double *>allocate(held, 8 * items), <u32 *>allocate(held, 4 * items),
            <u32 *>allocate(held, 4 * items), <double *>allocate(held, 8 * items),
            <double *>allocate(held, 8 * items), <u32 *>allocate(held, 4 * items),
        )
        cdef Run run
        with nogil:
            while take_run(&queue[0], self.roots.shape[0], &run):
                for i in range(run.start, run.end):
                    if self.moves[i].state == NEW:
                        self.set_out(i)
                while self.round(self.moves + run.start, run.end - run.start, &scratch):
                    pass
                size = 0
                for i in range(run.start, run.end):
                    size += SLOT_WORDS * self.outcomes_of(self.moves + i, &scratch)
                    waiting += self.moves[i].state == WAITING
                start = fetch_add(&used[0], size)
                check(start + size <= words.shape[0])
                for i in range(run.start, run.end):
                    if size := self.outcomes_of(self.moves + i, &scratch):
                        fill_table(
                            <Slot *>&words[start], scratch.outcomes, scratch.masses, size,
                            scratch.share, scratch.stacks,
                        )
                        nodes[self.roots[i]] = make_node(start, BIG_MOVE, size)
                        self.moves[i].state = STORED
                        start += SLOT_WORDS * size
        return waiting

    def wanted(self, tuple table):
        """The vertices of other ranks that moves wait for, by owner, and how many each owns."""
        cdef Owners owners = owners_of(table[0], table[1], table[2])
        counts = np.zeros(len(table[1]), np.int64)
        cdef i64[::1] cursors = counts
        cdef Move *move
        cdef i64 i, j, rank, place
        for i in range(self.roots.shape[0]):
            move = self.moves + i
            for j in range(move.fetched, move.length if move.state == WAITING else 0):
                if not self.is_local(move.entries[j].vertex):
                    cursors[owner(owners, move.entries[j].vertex)] += 1
        cursors, result = counts.cumsum() - counts, np.empty(counts.sum(), np.uint32)
        cdef u32[::1] vertices = result
        for i in range(self.roots.shape[0]):
            move = self.moves + i
            if move.state != WAITING:
                continue
            for j in range(move.fetched, move.length):
                if not self.is_local(move.entries[j].vertex):
                    rank = owner(owners, move.entries[j].vertex)
                    place = cursors[rank]
                    cursors[rank] += 1
                    vertices[place], self.asking[place] = move.entries[j].vertex, move.entries + j
            move.fetched, move.state = move.length, GROWING
        return result, counts

    def small_rows(self, const u32[::1] vertices):
        """The degrees, targets and weights of vertices of this rank. A long row comes empty."""
        cdef i64 i, count = 0, size = vertices.shape[0]
        cdef list held = []
        cdef Arcs *rows = <Arcs *>allocate(held, (size + AHEAD) * sizeof(Arcs))
        degree_array = np.empty(size, np.uint32)
        cdef u32[::1] degrees = degree_array
        cdef int j
        for i in range(size):
            self.fetch_offsets(vertices[min(i + AHEAD, size - 1)])
            rows[i] = self.arcs_of(vertices[i])
            degrees[i] = rows[i].degree
            count += rows[i].degree
        target_array, weight_array = np.empty(count, np.uint32), np.empty(count)
        cdef u32[::1] targets = target_array
        cdef double[::1] weights = weight_array
        count = 0
        for i in range(size):
            fetch_arcs(rows[i + AHEAD])
            for j in range(rows[i].degree):
                targets[count], weights[count] = rows[i].targets[j], weight_of(rows[i], j)
                count += 1
        return degree_array, target_array, weight_array

    def supply(self, const u32[::1] degrees, object targets, object weights):
        """Take the `small_rows` that were wanted. `weights` may be None if all are 1."""
        cdef Arcs arcs = Arcs(0, <u32 *>address(targets), NULL)
        cdef i64 i
        if weights is not None:
            arcs.weights = <double *>address(weights)
        self.rows.append((targets, weights))
        for i in range(degrees.shape[0]):
            arcs.degree = degrees[i]
            self.asking[i].arcs = arcs
            arcs.targets += arcs.degree
            if arcs.weights != NULL:
                arcs.weights += arcs.degree

    cdef inline bint is_local(self, u32 vertex) noexcept nogil:
        return vertex - self.first < self.vertices

    cdef inline void fetch_offsets(self, u32 vertex) noexcept nogil:
        prefetch(self.offsets + (vertex - self.first))

    cdef inline Arcs arcs_of(self, u32 vertex) noexcept nogil:
        cdef const i64 *row = self.offsets + (vertex - self.first)
        cdef Arcs arcs = Arcs(0, self.targets + row[0], NULL)
        if row[1] - row[0] > self.limit // 2:
            return arcs
        arcs.degree = row[1] - row[0]
        if self.weight_offsets != NULL:
            row = self.weight_offsets + (vertex - self.first)
            arcs.weights = self.weights + row[0] if row[1] > row[0] else NULL
        return arcs

    cdef void set_out(self, i64 i) noexcept nogil:
        cdef Entry *entries = self.entries + i * (self.limit + 1)
        cdef uint16_t *cells = self.cells + (i << self.bits)
        memset(cells, 0, sizeof(uint16_t) << self.bits)
        entries[0] = Entry(self.first + self.roots[i], Arcs(0, NULL, NULL), 0, 1)
        self.moves[i] = Move(entries, cells, 1, 0, 0, GROWING)

    cdef bint round(self, Move *moves, i64 count, const Scratch *scratch) noexcept nogil:
        """Expand those moves that can be, and return whether there were any.

        Each stage takes all the moves, so that their cache misses overlap.
        """
        cdef Move *move
        cdef Entry *entry
        cdef bint expanded = False
        cdef i64 i
        cdef int j
        for i in range(count):
            for j in range(moves[i].fetched, moves[i].length if moves[i].state == GROWING else 0):
                if self.is_local(moves[i].entries[j].vertex):
                    self.fetch_offsets(moves[i].entries[j].vertex)
        for i in range(count):
            move = moves + i
            if move.state != GROWING:
                continue
            for j in range(move.fetched, move.length):
                entry = move.entries + j
                if self.is_local(entry.vertex):
                    entry.arcs = self.arcs_of(entry.vertex)
                    fetch_arcs(entry.arcs)
                else:
                    move.state = WAITING
        for i in range(count):
            if moves[i].state == GROWING:
                self.expand(moves + i, scratch)
                expanded = True
        return expanded

    cdef void expand(self, Move *move, const Scratch *scratch) noexcept nogil:
        """Take a move one step further.

        An entry stays a "go on" outcome if it has no arcs, or they would pass the limit.
        """
        cdef Entry *entries = move.entries
        cdef double *onward = scratch.onward
        cdef int i, j, extra, known = move.length, size = known - 1
        cdef double mass, total, arriving, alpha = self.alpha
        cdef bint moved = False
        cdef u32 *found = scratch.found
        cdef Arcs arcs
        onward[0] = 0
        for i in range(1, known):
            onward[i] = 0
            size += entries[i].go > 0
        for i in range(known):
            mass, arcs = entries[i].go, entries[i].arcs
            if mass == 0:
                continue
            extra = -1 if i > 0 else 0  # its own "go on" outcome is replaced
            for j in range(arcs.degree):
                found[j] = self.cell(move, arcs.targets[j])[0]
                extra += (found[j] == 0) + (onward[found[j]] == 0)
            if arcs.degree == 0 or size + extra > self.limit:
                check(i > 0)
                size -= onward[i] > 0
                onward[i] += mass
                continue
            size += extra
            moved = True
            total = 0
            for j in range(arcs.degree):
                total += weight_of(arcs, j)
            for j in range(arcs.degree):
                if found[j] == 0:
                    check(move.length <= self.limit)
                    found[j] = self.cell(move, arcs.targets[j])[0] = move.length
                    entries[move.length] = Entry(arcs.targets[j], Arcs(0, NULL, NULL), 0, 0)
                    onward[move.length] = 0
                    move.length += 1
                arriving = mass * (weight_of(arcs, j) / total)
                entries[found[j]].stop += alpha * arriving
                onward[found[j]] += (1 - alpha) * arriving
        for i in range(move.length):
            entries[i].go = onward[i]
        if moved:
            move.rounds += 1
        move.fetched = known
        move.state = GROWING if size < self.limit and move.length > known else GROWN

    cdef inline uint16_t *cell(self, const Move *move, u32 vertex) noexcept nogil:
        """The cell that holds the entry of `vertex`, or would. Its one branch is seldom taken."""
        cdef u32 place = <u32>(vertex * GOLDEN_32) >> (32 - self.bits)
        while <u64>move.cells[place] * (move.entries[move.cells[place]].vertex ^ vertex):
            place = (place + 1) & ((1 << self.bits) - 1)
        return move.cells + place

    cdef i64 outcomes_of(self, const Move *move, const Scratch *scratch) noexcept nogil:
        """List the outcomes of a move that is grown and longer than a step. Returns how many."""
        cdef const Entry *entry
        cdef i64 i, size = 0
        if move.state != GROWN or move.rounds < 2:
            return 0
        for i in range(1, move.length):
            entry = move.entries + i
            scratch.outcomes[size], scratch.masses[size] = entry.vertex | FLAG, entry.stop
            scratch.outcomes[size + 1], scratch.masses[size + 1] = entry.vertex, entry.go
            size += 2 if entry.go > 0 else 1
        return size


cdef inline void fetch_arcs(Arcs arcs) noexcept nogil:
    if arcs.degree:
        prefetch(arcs.targets)
    if arcs.weights != NULL:
        prefetch(arcs.weights)
