"""Power iteration that pushes along the graph's own arcs. It shares no loop with the engines.

In a step, `push` sends each vertex's mass along its arcs, as parcels (parcels.pxd) that are added
up in integers (push_sums.h). Arcs to other ranks go into messages, which those ranks `receive`.
`settle` and `turn` then make the sums the new mass. best.pyx finds the highest of it.

A message is 32-bit words. For each row with mass and with arcs to the receiver, it has the number
of those arcs (with FLAG if they have weights), the mass in each lane, the targets, and then the
chance of each step, or one chance for all.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from core cimport FLAG, i64, u8, u32
from parcels cimport (
    LOCK_WORDS,
    LOW_BITS,
    MOST_BINS,
    Bins,
    Sums,
    close_bins,
    open_bins,
    put,
    settle,
)
from work_queue cimport Run, take_run

from mpippr.support.arrays import HUGE_PAGE, aligned_zeros, zeros_on_huge_pages

cdef extern from *:
    # A chance this low carries no unit. A lower one is raised to it, since subnormals are slow.
    const double LEAST_CHANCE "0x1p-64"

# Some of a row's arcs.
cdef struct Arcs:
    const u32 *targets
    const double *weights  # or NULL
    i64 count
    double total  # the weight of the whole row
    double onward  # the chance that a walk goes on


cdef inline const void *address(array) except? NULL:
    return <const void *><size_t>array.ctypes.data


cdef inline i64 count_below(const u32 *ascending, i64 size, i64 limit) noexcept nogil:
    """There must be at least one value."""
    cdef const u32 *low = ascending
    cdef i64 half
    while size > 1:
        half = size >> 1
        low += half * (low[half] < limit)
        size -= half
    return low - ascending + (low[0] < limit)


@cython.final
cdef class Rows:
    """A rank's rows of arcs, and how they are cut by the owners of their targets."""

    cdef object graph
    cdef const i64 *offsets
    cdef const i64 *weight_offsets
    cdef const u32 *targets
    cdef const double *weights
    cdef const u32[::1] bounds
    cdef i64 rank, ranks, local_vertices
    cdef u32 first
    cdef double onward

    def __init__(self, graph, double onward):
        self.graph, self.onward = graph, onward
        self.offsets = <const i64 *>address(graph.offsets)
        self.targets = <const u32 *>address(graph.targets)
        self.weights = <const double *>address(graph.weights)
        if len(graph.weights):
            self.weight_offsets = <const i64 *>address(graph.weight_offsets)
        ownership = graph.ownership
        self.bounds = ownership.bounds.astype(np.uint32)
        self.rank, self.ranks = ownership.rank, len(ownership.bounds) - 1
        self.first, self.local_vertices = ownership.first, ownership.local_vertices

    def count_words(
        self,
        i64[::1] queue,
        const i64[:, ::1] pieces,
        const u8[::1] has_mass,
        int lanes,
        i64[:, ::1] words,
    ):
        """Add to words[piece, rank] what the piece sends. Without `has_mass`, all rows send."""
        cdef bint all_rows = has_mass is None
        cdef i64 piece, vertex, rank
        cdef Arcs rest, part
        cdef Run run
        with nogil:
            while take_run(&queue[0], pieces.shape[0], &run):
                for piece in range(run.start, run.end):
                    for vertex in range(pieces[piece, 0], pieces[piece, 1]):
                        if not (all_rows or has_mass[vertex]):
                            continue
                        rest = self.row(vertex)
                        while rest.count:
                            rank = self.split(&rest, &part)
                            if rank != self.rank:
                                words[piece, rank] += words_for(part, lanes)

    cdef inline Arcs row(self, i64 vertex) noexcept nogil:
        """Its total is right only if it has no weights."""
        cdef i64 start = self.offsets[vertex], count = self.offsets[vertex + 1] - start
        cdef Arcs arcs = Arcs(self.targets + start, NULL, count, count, self.onward)
        if self.weight_offsets and self.weight_offsets[vertex + 1] > self.weight_offsets[vertex]:
            arcs.weights = self.weights + self.weight_offsets[vertex]
        return arcs

    cdef inline i64 split(self, Arcs *rest, Arcs *part) noexcept nogil:
        """Move the first arcs, as far as they lead to one rank, into `part`. Returns that rank."""
        cdef i64 rank = 0
        part[0] = rest[0]
        if self.ranks > 1:
            rank = count_below(&self.bounds[0], self.ranks, rest.targets[0] + <i64>1) - 1
            part.count = count_below(rest.targets, rest.count, self.bounds[rank + 1])
        rest.targets += part.count
        rest.count -= part.count
        if rest.weights:
            rest.weights += part.count
        return rank

    cdef void push(
        self, i64 vertex, const float *mass, Bins bins, u32 *messages, i64 *places
    ) noexcept nogil:
        """Send a vertex's mass along its arcs. The message to rank r goes on at `places[r]`."""
        cdef Arcs part, rest = self.row(vertex)
        cdef i64 arc, rank
        cdef u32 first = self.first
        cdef float chance
        if rest.weights:
            rest.total = 0  # not the vertex's degree, since extreme weights have been scaled
            for arc in range(rest.count):
                rest.total += rest.weights[arc]
        while rest.count:
            rank = self.split(&rest, &part)
            if rank != self.rank:
                self.write(part, mass, bins.sums.lanes, messages + places[rank])
                places[rank] += words_for(part, bins.sums.lanes)
            elif part.weights:
                for arc in range(part.count):
                    put(bins, mass, part.targets[arc] - first, chance_of(part, arc))
            else:
                chance = chance_of(part, 0)
                for arc in range(part.count):
                    put(bins, mass, part.targets[arc] - first, chance)

    cdef inline void write(self, Arcs arcs, const float *mass, int lanes, u32 *out) noexcept nogil:
        cdef float *chances = <float *>(out + 1 + lanes + arcs.count)
        cdef i64 arc
        out[0] = arcs.count | (FLAG if arcs.weights else 0)
        memcpy(out + 1, mass, lanes * sizeof(float))
        memcpy(out + 1 + lanes, arcs.targets, arcs.count * sizeof(u32))
        for arc in range(arcs.count if arcs.weights else 1):
            chances[arc] = chance_of(arcs, arc)


cdef inline float chance_of(Arcs arcs, i64 arc) noexcept nogil:
    cdef double chance = arcs.onward * ((arcs.weights[arc] if arcs.weights else 1) / arcs.total)
    return max(chance, LEAST_CHANCE)


cdef inline i64 words_for(Arcs arcs, int lanes) noexcept nogil:
    return 1 + lanes + arcs.count + (arcs.count if arcs.weights else 1)


cdef inline const u32 *read_row(const u32 *words, u32 first, Bins bins) noexcept nogil:
    """Put the parcels of one row of a message into the bins. Returns where the next row begins."""
    cdef i64 arc, count = words[0] & ~FLAG, weighted = words[0] >= FLAG
    cdef const u32 *targets = words + 1 + bins.sums.lanes
    cdef const float *chances = <const float *>(targets + count)
    for arc in range(count):
        put(bins, <const float *>(words + 1), targets[arc] - first, chances[arc * weighted])
    return targets + count + (count if weighted else 1)


def _zeros(i64 count, dtype):
    large = 4 * count >= HUGE_PAGE
    return (zeros_on_huge_pages if large else aligned_zeros)(count, np.dtype(dtype))


@cython.final
cdef class Pusher:
    """The mass at a rank's vertices, in units of which each lane has at most 2**bits on all ranks.

    A *piece* is a pair of local vertices: the first of some rows, and their end.
    """

    cdef readonly object mass  # float32, for each local vertex and lane
    cdef readonly object has_mass
    cdef object arriving, high_row, high  # the arrays of `sums`
    cdef Rows rows
    cdef Sums sums
    cdef float *mass_data
    cdef u8 *has_mass_data
    cdef i64 rows_taken
    cdef const i64[::1] sources
    cdef u32 locks[MOST_BINS * LOCK_WORDS]

    def __init__(self, Rows rows, sources, int lanes, int bits, bint portable):
        cdef i64 local = rows.local_vertices
        self.rows, self.sources = rows, np.asarray(sources, np.int64) - rows.first
        self.mass = _zeros(local * lanes, "f4").reshape(local, lanes)
        self.arriving = _zeros(local * lanes, "f4").reshape(local, lanes)
        self.has_mass, self.high_row = np.zeros(local, np.uint8), np.zeros(local, np.uint32)
        # Each row of high bits holds 2**LOW_BITS units or more. Twice as many allow for rounding.
        self.sums.last_row = min(local, <i64>lanes << (bits - LOW_BITS + 1))
        self.high = aligned_zeros((self.sums.last_row + 1) * lanes, np.dtype("u4"))
        self.mass_data, self.sums.low = <float *>address(self.mass), <u32 *>address(self.arriving)
        self.has_mass_data = <u8 *>address(self.has_mass)
        self.sums.high_row = <u32 *>address(self.high_row)
        self.sums.high, self.sums.rows_taken = <u32 *>address(self.high), &self.rows_taken
        self.sums.lanes, self.sums.portable = lanes, portable

    def push(self, i64[::1] queue, const i64[:, ::1] pieces, messages, places):
        """With other ranks, a piece writes to rank r from `messages[places[piece, r]]` on."""
        cdef u32 *words = NULL if messages is None else <u32 *>address(messages)
        cdef i64 *starts = NULL if places is None else <i64 *>address(places)
        cdef Bins bins = open_bins(&self.sums, self.locks, queue[1])
        cdef i64 piece
        cdef Run run
        with nogil:
            while take_run(&queue[0], pieces.shape[0], &run):
                for piece in range(run.start, run.end):
                    self.push_rows(
                        pieces[piece, 0],
                        pieces[piece, 1],
                        bins,
                        words,
                        starts + piece * self.rows.ranks if starts else NULL,
                    )
            close_bins(bins)

    def receive(self, i64[::1] queue, messages, const i64[::1] offsets):
        """Add what other ranks have pushed. The offsets cut the messages between rows."""
        cdef const u32 *words = <const u32 *>address(messages)
        cdef const u32 *row
        cdef Bins bins = open_bins(&self.sums, self.locks, queue[1])
        cdef Run run
        with nogil:
            while take_run(&queue[0], offsets.shape[0] - 1, &run):
                row = words + offsets[run.start]
                while row < words + offsets[run.end]:
                    row = read_row(row, self.rows.first, bins)
            close_bins(bins)

    def settle(self, i64[::1] queue):
        """Make floats of the sums, once all have arrived."""
        cdef Run run
        with nogil:
            while take_run(&queue[0], self.rows.local_vertices, &run):
                settle(&self.sums, self.mass_data, self.has_mass_data, run.start, run.end)

    cpdef turn(self, float restart):
        """Take the settled sums as the mass, and add `restart` at each lane's source."""
        cdef i64 lane, source
        self.mass, self.arriving = self.arriving, self.mass
        self.mass_data, self.sums.low = <float *>self.sums.low, <u32 *>self.mass_data
        self.rows_taken = 0
        for lane in range(self.sources.shape[0]):
            source = self.sources[lane]
            if 0 <= source < self.rows.local_vertices:
                self.mass_data[source * self.sums.lanes + lane] += restart
                self.has_mass_data[source] = True

    def steps_alone(self, i64 steps, float restart):
        """Whole steps on the only thread of the only rank, which spares a tiny graph the calls."""
        cdef Bins bins
        for _ in range(steps):
            bins = open_bins(&self.sums, self.locks, 1)
            self.push_rows(0, self.rows.local_vertices, bins, NULL, NULL)
            close_bins(bins)
            settle(&self.sums, self.mass_data, self.has_mass_data, 0, self.rows.local_vertices)
            self.turn(restart)

    cdef void push_rows(
        self, i64 first, i64 end, Bins bins, u32 *messages, i64 *places
    ) noexcept nogil:
        cdef i64 vertex
        for vertex in range(first, end):
            if self.has_mass_data[vertex]:
                self.rows.push(
                    vertex, self.mass_data + vertex * self.sums.lanes, bins, messages, places
                )
