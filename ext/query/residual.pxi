# Part of push.pyx: forward push (Andersen, Chung and Lang, 2006).
#
# With X the matrix of all rows (each for min-steps 0, and times its z), the answer is always
# `settled + left . X`, scaled to a sum of 1. At first `left` holds the seeds' weights. A push from
# u moves alpha * left[u] to settled[u], and passes the rest along u's arcs. That leaves the sum as
# it is.

cdef enum:
    QUEUED = 1
    PUSHED = 2
    BARRED = 4  # it is a seed or a seed's neighbour, and the answer leaves those out

cdef enum:
    # The estimate extrapolates from the last sweep, and the first ones still show where the queue
    # happened to stop.
    LEAST_SWEEPS = 4
    # A sweep looks at every vertex, which pays only if one in so many has been reached.
    SPARSEST_SWEEP = 8
    # A sweep takes the vertices of a block in the order of their numbers of arcs, so the processor
    # can predict each loop's length. A block's arcs fit the cache, and longer loops hardly matter.
    BLOCK = 2048
    LONG_LOOP = 64
    SWEEP_AHEAD = 12  # vertices, whose pushes take about as long as a read from memory


@cython.final
cdef class Residual:
    """The mass that has settled, and the mass that is left.

    Vertices are pushed from a queue. Once that has covered much of the graph, all are pushed in
    turn, in *sweeps*, which take less time for each arc.
    """

    cdef TodaysGraph graph
    cdef double alpha
    cdef Seeds seeds
    cdef Scratch scratch, meeting  # the second serves while arcs in the first are being pushed
    cdef double[::1] left, settled  # for each vertex; 0 unless it is among `reached`
    cdef u8[::1] marks  # likewise
    cdef u32[::1] reached, queue
    cdef i64 reached_count, pushed_count
    cdef double settled_mass, left_mass  # the second is below 0 until `mass` has added it up
    cdef i64 work, sweep_work  # in arcs: so far, and before sweeps begin
    cdef i64 sweeps
    cdef u32[::1] order  # of a sweep
    cdef bint has_order
    # Of the last sweep: what each vertex pushed, the sum of that, and what dead ends took.
    cdef double[::1] swept
    cdef double swept_mass, swept_away

    def __init__(self, TodaysGraph graph, double alpha):
        self.graph, self.alpha = graph, alpha
        size = graph.vertices + 1  # a list is written one place past its end
        self.left, self.settled, self.swept = np.zeros(size), np.zeros(size), np.empty(size)
        self.marks = np.zeros(size, np.uint8)
        self.reached, self.queue, self.order = np.empty((3, size), np.uint32)

    def __dealloc__(self):
        free(self.scratch.targets)
        free(self.scratch.weights)
        free(self.meeting.targets)
        free(self.meeting.weights)

    cdef void start(self, Seeds seeds, i64 sweep_work) noexcept nogil:
        """Forget the last query, and put the mass on the seeds."""
        cdef i64 i
        cdef u32 vertex
        for i in range(self.reached_count):
            vertex = self.reached[i]
            self.left[vertex], self.settled[vertex], self.marks[vertex] = 0, 0, 0
        for i in range(seeds.count):
            self.reached[i] = seeds.vertices[i]
            self.left[seeds.vertices[i]] = seeds.weights[i] + TINY
        self.seeds, self.sweep_work, self.reached_count = seeds, sweep_work, seeds.count
        self.pushed_count, self.work, self.sweeps, self.settled_mass = 0, 0, 0, 0

    cdef int push(self, double tolerance) except -1 nogil:
        """Push each seed, and go on until no vertex holds `tolerance` for each of its arcs."""
        self.left_mass = -1
        if self.sweeps == 0 and self.push_from_queue(tolerance):
            return 0
        if not self.has_order:
            self.order_vertices()
        while self.sweeps < LEAST_SWEEPS or self.is_any_due(tolerance):
            self.sweep()
        self.list_reached()
        return 0

    cdef int push_from_queue(self, double tolerance) except -1 nogil:
        """Returns whether it has finished. If not, it is time for sweeps."""
        cdef double *left = &self.left[0]
        cdef u32 *queue = &self.queue[0]
        cdef u32 *reached = &self.reached[0]
        cdef u8 *marks = &self.marks[0]
        cdef i64 i, first = 0, last = 0, room = self.queue.shape[0], count = self.reached_count
        cdef u32 vertex, target
        cdef double mass, share, before, now
        cdef OutArcs arcs
        for i in range(count):
            vertex = reached[i]
            if self.work == 0 or self.is_due(vertex, left[vertex], tolerance):
                queue[last], marks[vertex] = vertex, marks[vertex] | QUEUED
                last += 1
        while first != last:
            if rarely(self.work > self.sweep_work) and SPARSEST_SWEEP * count > room:
                return False
            vertex = queue[first]
            first = first + 1 if first + 1 < room else 0
            self.pushed_count += not marks[vertex] & PUSHED
            mass, left[vertex], marks[vertex] = left[vertex], TINY, marks[vertex] & BARRED | PUSHED
            self.settled[vertex] += self.alpha * mass
            self.settled_mass += self.alpha * mass
            arcs_of(self.graph.vertex(vertex, &self.scratch), &arcs, &self.scratch)
            self.work += arcs.count + 1
            share = (1 - self.alpha) * mass / arcs.total
            for i in range(arcs.count):
                target = arcs.targets[i]
                check(target < self.graph.vertices)
                before = left[target]
                now = before + (share * arcs.weights[i] if arcs.weights else share) + TINY
                left[target], reached[count] = now, target
                count += before == 0
                if now >= tolerance and not marks[target] & QUEUED:
                    if not self.is_due(target, now, tolerance):
                        continue
                    queue[last], marks[target] = target, marks[target] | QUEUED
                    last = last + 1 if last + 1 < room else 0
        self.reached_count = count
        return True

    cdef inline int is_due(self, u32 vertex, double mass, double tolerance) except -1 nogil:
        """Whether a vertex holds enough for a push."""
        if mass < tolerance:
            return False
        return mass >= tolerance * self.graph.vertex(vertex, &self.meeting).cost

    cdef int is_any_due(self, double tolerance) except -1 nogil:
        cdef i64 vertex
        for vertex in range(self.graph.vertices):
            if self.is_due(vertex, self.left[vertex], tolerance):
                return True
        return False

    cdef int order_vertices(self) except -1 nogil:
        """A counting sort of each block."""
        cdef i64 places[LONG_LOOP + 2]
        cdef i64 i, vertex, end, start = 0
        while start < self.graph.vertices:
            end = min(start + BLOCK, self.graph.vertices)
            memset(places, 0, sizeof(places))
            for vertex in range(start, end):
                places[self.loop_length(vertex) + 1] += 1
            for i in range(LONG_LOOP):
                places[i + 1] += places[i]
            for vertex in range(start, end):
                i = self.loop_length(vertex)
                self.order[start + places[i]] = vertex
                places[i] += 1
            start = end
        self.has_order = True
        return 0

    cdef inline i64 loop_length(self, u32 vertex) except -1 nogil:
        return min(<i64>self.graph.vertex(vertex, &self.scratch).kept_count, <i64>LONG_LOOP)

    cdef int sweep(self) except -1 nogil:
        """Push every vertex that has been reached."""
        cdef double *left = &self.left[0]
        cdef double *settled = &self.settled[0]
        cdef double *swept = &self.swept[0]
        cdef const u32 *order = &self.order[0]
        cdef const Vertex *known = self.graph.known  # `order_vertices` has met all
        cdef double mass, share, total = 0, away = 0, alpha = self.alpha
        cdef i64 i, place, work = self.graph.vertices
        cdef u32 vertex
        cdef OutArcs arcs
        for place in range(self.graph.vertices):
            if place + 2 * SWEEP_AHEAD < self.graph.vertices:
                prefetch(&known[order[place + 2 * SWEEP_AHEAD]])
                prefetch(known[order[place + SWEEP_AHEAD]].targets)
                prefetch(known[order[place + SWEEP_AHEAD]].weights)
            vertex = order[place]
            mass = swept[vertex] = left[vertex]
            if mass == 0:
                continue
            left[vertex] = TINY
            settled[vertex] += alpha * mass
            arcs_of(&known[vertex], &arcs, &self.scratch)
            total, work = total + mass, work + arcs.count
            away += mass if arcs.count == 0 else 0
            share = (1 - alpha) * mass / arcs.total
            if arcs.weights:
                for i in range(arcs.count):
                    left[arcs.targets[i]] += share * arcs.weights[i] + TINY
            else:
                share += TINY
                for i in range(arcs.count):
                    left[arcs.targets[i]] += share
        self.settled_mass += alpha * total
        self.swept_mass, self.swept_away = total, (1 - alpha) * away
        self.sweeps, self.work = self.sweeps + 1, self.work + work
        return 0

    cdef void list_reached(self) noexcept nogil:
        """Sweeps keep no lists."""
        cdef i64 vertex, reached = 0, pushed = 0
        for vertex in range(self.graph.vertices):
            self.reached[reached] = vertex
            reached += self.left[vertex] > 0
            pushed += self.swept[vertex] > 0
        self.reached_count, self.pushed_count = reached, pushed

    cdef double mass(self) noexcept nogil:
        """All that is left."""
        cdef double total = 0
        cdef i64 i
        if self.left_mass < 0:
            for i in range(self.reached_count):
                total += self.left[self.reached[i]]
            self.left_mass = total
        return self.left_mass

    cdef bint is_closed(self) noexcept nogil:
        """Whether every vertex that can be reached has been."""
        return self.pushed_count == self.reached_count

    cdef i64 bar(self, TargetFilter wanted) except -1 nogil:
        """Mark the seeds and neighbours that are left out. Returns how many were else allowed."""
        cdef i64 i, j, barred = 0
        cdef u32 seed
        cdef OutArcs arcs
        for i in range(self.seeds.count):
            seed = self.seeds.vertices[i]
            if wanted.exclude_self:
                barred += self.bar_one(seed, wanted)
            if wanted.exclude_neighbors:
                arcs_of(self.graph.vertex(seed, &self.scratch), &arcs, &self.scratch)
                for j in range(arcs.count):
                    barred += self.bar_one(arcs.targets[j], wanted)
        return barred

    cdef inline bint bar_one(self, u32 vertex, TargetFilter wanted) noexcept nogil:
        cdef bint is_new = not self.marks[vertex] & BARRED
        self.marks[vertex] |= BARRED
        return is_new and wanted.allows(vertex)
