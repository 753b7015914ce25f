# Part of push.pyx: walks from the residual along today's arcs, which keep the guarantee whatever
# the estimate is. The names are those of the proof in docs/method.md: a score is `sure + rest`,
# and the root of the walks' own `rest` is within `radius` of the true one's.

# The square of the first round's radius, as a share of epsilon * delta. At the default epsilon,
# that round takes 30% of the walks that are sure to suffice, and is mostly enough.
cdef double FIRST_SQUARE = 1 / 3.0
# Walks of more steps than this are worth more pushing, which makes them fewer. The default
# guarantee stays below it. A step takes about as long as pushing along STEP_COST arcs.
cdef double FEW_STEPS = 50_000
cdef double STEP_COST = 4
# The estimate is too high if its root is above that of the walks by this many roots of one walk's
# mass. That is six standard deviations, unless walks that reach the vertex mostly return to it.
# Only the ranking depends on it, as long as its square is below ln 16.
cdef double TOO_HIGH = 1.25
cdef double ONE = 1
cdef double UNIT = 2.0 ** -53  # turns 53 random bits into a number below 1

cdef enum:
    LANES = 64  # walks that go side by side, so that their cache misses overlap
    STOP_BITS = 28  # the lowest of a draw decide whether to stop; the highest choose the arc

# A walk's try at an arc, between the draw and the arrival of the arc from memory.
cdef struct Try:
    const u32 *target
    const double *weight
    double bar  # the arc is taken if its weight is above this
    i64 arc  # its number if it may be gone, and else 0, whose bit is always in the cache
    bint may_be_gone  # it is a kept arc of a changed vertex


@cython.final
cdef class Walks:
    cdef Estimate estimate
    cdef Residual residual
    cdef double alpha
    cdef i64[::1] visits  # for each vertex; 0 unless it is among `visited`
    cdef u32[::1] visited
    cdef i64 visited_count, count
    cdef u32[::1] seed_vertices
    cdef double[::1] running_weights  # of the seeds
    cdef u64 key[4]
    cdef u64 stream, draws
    cdef double log_failure  # of the last round, which may fail half as often as the one before
    # Of the last round: the mass by which all is divided, and the rest in the unit of scores.
    cdef double total, scale, all_rest, walk_mass, radius
    cdef bint doubts_rows  # whether they have corrected an estimate from stale rows

    def __init__(self, Estimate estimate):
        self.estimate, self.residual, self.alpha = estimate, estimate.residual, estimate.alpha
        size = self.residual.graph.vertices + 1  # a list is written one place past its end
        self.visits, self.visited = np.zeros(size, np.int64), np.empty(size, np.uint32)
        self.seed_vertices, self.running_weights = np.empty(size, np.uint32), np.empty(size)
        # Any words with about half of their bits set will do. These are the digits of pi.
        self.key[0], self.key[1] = 0x243F6A8885A308D3ull, 0x13198A2E03707344ull
        self.key[2], self.key[3] = 0xA4093822299F31D0ull, 0x082EFA98EC4E6C89ull

    cdef void start(self, Seeds seeds, Effort *how) noexcept nogil:
        """The random numbers depend only on the seeds and on the run's --seed."""
        cdef double total = 0
        cdef i64 i
        self.stream, self.draws, self.log_failure = how.seed, 0, how.log_failure
        for i in range(seeds.count):
            self.stream = scramble(self.key, self.stream, seeds.vertices[i])
            total += seeds.weights[i]
            self.seed_vertices[i], self.running_weights[i] = seeds.vertices[i], total

    cdef inline u64 draw(self) noexcept nogil:
        self.draws += GOLDEN
        return scramble(self.key, self.draws, self.stream)

    cdef bint are_too_many(self, Effort *how) noexcept nogil:
        """Whether the walks that the guarantee may need would take longer than the push has."""
        self.weigh_residual()
        cdef double steps = self.all_rest * self.log_failure / sure_square(how) / self.alpha
        return steps > max(FEW_STEPS, self.residual.work / STEP_COST)

    cdef void weigh_residual(self) noexcept nogil:
        self.total = self.residual.settled_mass + self.residual.mass()
        self.scale = 1 / (self.total * (1 - self.alpha if self.estimate.min_steps else 1))
        self.all_rest = (1 - self.alpha) * self.residual.mass() * self.scale

    cdef int correct(self, double most_mass, Effort *how) except -1 nogil:
        """Make the estimate keep the guarantee, and rid it of what stale rows have got wrong.

        Beside stale rows, a walk carries at most `most_mass`.
        """
        cdef i64 i, suspects
        cdef double rest
        cdef u32 vertex
        self.doubts_rows = how.rows_are_stale and self.estimate.is_from_rows
        if not self.doubts_rows and how.delta == INFINITY:
            return 0
        self.weigh_residual()
        most_mass = most_mass * self.scale if self.doubts_rows else INFINITY
        for i in range(self.visited_count):
            self.visits[self.visited[i]] = 0
        self.visited_count, self.count = 0, 0
        cdef double square = FIRST_SQUARE * how.epsilon * how.delta
        while True:
            self.walk_round(square, most_mass)
            suspects = self.list_suspects(how)
            if square <= sure_square(how) or self.are_safe(suspects, how):
                break
            square = max(square / 2, sure_square(how))
        for i in range(suspects):
            vertex = self.residual.queue[i]
            rest = self.likely_rest(vertex)
            if not self.is_safe(vertex, rest, how):
                rest = self.walked_rest(vertex)
            self.estimate.set(vertex, self.sure_score(vertex) + rest)
        return 0

    cdef inline bint has_met(self, u32 vertex) noexcept nogil:
        """Whether there is no doubt that today's arcs lead to a vertex with an estimate."""
        return not self.doubts_rows or self.residual.left[vertex] > 0 or self.visits[vertex] > 0

    cdef i64 list_suspects(self, Effort *how) noexcept nogil:
        """Put the vertices with many visits or a high estimate in the queue. Returns their number.

        Any other is safe, since its true rest and its estimated one are below epsilon * delta.
        """
        cdef double root = min(self.radius, sqrt(how.epsilon * how.delta) - self.radius)
        cdef i64 few_visits = <i64>(self.log_failure / self.alpha * (root / self.radius) ** 2)
        cdef double low_mass = TOO_HIGH * TOO_HIGH * self.walk_mass / self.estimate.scale
        cdef u32 *suspects = &self.residual.queue[0]
        cdef const u32 *listed = &self.estimate.listed[0]
        cdef const u32 *visited = &self.visited[0]
        cdef const double *masses = &self.estimate.masses[0]
        cdef const i64 *visits = &self.visits[0]
        cdef i64 i, count = 0
        for i in range(self.estimate.count):
            if rarely(masses[listed[i]] > low_mass) and visits[listed[i]] <= few_visits:
                suspects[count] = listed[i]
                count += 1
        for i in range(self.visited_count):
            if rarely(visits[visited[i]] > few_visits):
                suspects[count] = visited[i]
                count += 1
        return count

    cdef bint are_safe(self, i64 suspects, Effort *how) noexcept nogil:
        cdef i64 i
        cdef u32 vertex
        for i in range(suspects):
            vertex = self.residual.queue[i]
            if not self.is_safe(vertex, self.likely_rest(vertex), how):
                return False
        return True

    cdef bint is_safe(self, u32 vertex, double rest, Effort *how) noexcept nogil:
        """Whether this rest keeps the guarantee for any true one that the radius allows."""
        cdef double sure = self.sure_score(vertex), root = sqrt(self.walked_rest(vertex))
        cdef double low = max(root - self.radius, 0), high = root + self.radius
        low, high = low * low, min(high * high, self.all_rest)
        return (
            high - rest <= how.epsilon * max(sure + high, how.delta)
            and rest - low <= how.epsilon * max(sure + low, how.delta)
        )

    cdef double likely_rest(self, u32 vertex) noexcept nogil:
        """The estimate's, unless the walks' own differs from it by more than chance allows."""
        cdef double rest = max(self.estimate.score(vertex) - self.sure_score(vertex), 0)
        cdef double walked = self.walked_rest(vertex)
        if -self.radius <= sqrt(rest) - sqrt(walked) <= TOO_HIGH * sqrt(self.walk_mass):
            return rest
        return walked

    cdef inline double walked_rest(self, u32 vertex) noexcept nogil:
        return min(self.alpha * self.walk_mass * self.visits[vertex], self.all_rest)

    cdef inline double sure_score(self, u32 vertex) noexcept nogil:
        cdef Seeds seeds = self.residual.seeds
        cdef double mass = self.estimate.sure_mass(vertex)
        cdef i64 place
        if self.estimate.min_steps and self.residual.settled[vertex] > 0:
            place = range_of(seeds.vertices, seeds.count, vertex)
            if seeds.vertices[place] == vertex:
                mass = max(mass - self.alpha * seeds.weights[place] * (self.total + NOISE), 0)
        return mass * self.scale

    cdef int walk_round(self, double square, double most_mass) except -1 nogil:
        """Add walks until the radius is the root of `square`, and each has at most `most_mass`."""
        self.log_failure += M_LN2
        cdef double mass = min(square / self.log_failure, most_mass)
        cdef i64 more = max(1, <i64>ceil(self.all_rest / mass) - self.count)
        self.count += more
        self.walk_mass = self.all_rest / self.count
        self.radius = sqrt(self.walk_mass * self.log_failure)
        return self.walk(more)

    cdef int walk(self, i64 count) except -1 nogil:
        """Walk i starts in the i-th of `count` equal slices of the residual."""
        cdef double *left = &self.residual.left[0]
        cdef u32 *reached = &self.residual.reached[0]
        cdef double point, below = left[reached[0]], slice_mass = self.residual.mass() / count
        cdef i64 started = 0, place = 0, walking = 0
        cdef u32 places[LANES]
        while walking or started < count:
            while walking < LANES and started < count:
                point = (started + (self.draw() >> 11) * UNIT) * slice_mass
                while below <= point and place + 1 < self.residual.reached_count:
                    place += 1
                    below += left[reached[place]]
                places[walking] = reached[place]
                walking, started = walking + 1, started + 1
            walking = self.step(places, walking)
        return 0

    cdef i64 step(self, u32 *places, i64 count) except -1 nogil:
        """Let each walk try an arc. Those that go on move to the front; returns their number."""
        cdef Try tries[LANES]
        cdef u64 randoms[LANES]
        cdef u32 landed[LANES]
        cdef Vertex *known = self.residual.graph.known
        cdef const u64 *removed = &self.residual.graph.removed[0]
        cdef i64 *visits = &self.visits[0]
        cdef u32 *visited = &self.visited[0]
        cdef u64 stop = <u64>(self.alpha * (1 << STOP_BITS) + 0.5)
        cdef i64 i, walking = 0, landings = 0, visited_count = self.visited_count
        cdef u32 target
        cdef bint is_taken
        for i in range(count):
            randoms[i] = self.draw()
        for i in range(count):
            if rarely(not has_cost(&known[places[i]].cost) or known[places[i]].ceiling == 0):
                self.try_unusual(places[i], randoms[i], &tries[i])
            else:
                try_arc(&known[places[i]], randoms[i], &tries[i])
            prefetch(tries[i].target)
            prefetch(tries[i].weight)
        for i in range(count):
            target, is_taken = tries[i].target[0], tries[i].weight[0] > tries[i].bar
            is_taken &= ~(removed[tries[i].arc >> 6] >> (tries[i].arc & 63) & tries[i].may_be_gone)
            check(target < self.residual.graph.vertices)
            landed[landings] = target
            landings += is_taken
            target = places[i] + is_taken * (target - places[i])
            prefetch(&known[target])
            prefetch(&visits[target])
            places[walking] = target
            walking += not (is_taken & (randoms[i] % (1 << STOP_BITS) < stop))
        for i in range(landings):
            target = visited[visited_count] = landed[i]
            visited_count += visits[target] == 0
            visits[target] += 1
        self.visited_count = visited_count
        return walking

    cdef int try_unusual(self, u32 number, u64 random, Try *attempt) except -1 nogil:
        """From a vertex that is not known yet, a dead end, or one with very uneven weights."""
        cdef Vertex *vertex = self.residual.graph.vertex(number, &self.residual.scratch)
        cdef i64 slot, slots = <i64>vertex.kept_count + vertex.change_count
        if vertex.ceiling > 0:
            try_arc(vertex, random, attempt)
        elif vertex.degree > 0:
            slot = slot_at(self.residual.graph.running_sums(vertex), slots, random)
            try_slot(vertex, slot, 0, attempt)
        else:  # the step leads to a seed
            slot = slot_at(&self.running_weights[0], self.residual.seeds.count, random)
            attempt[0] = Try(&self.seed_vertices[slot], &ONE, 0, 0, False)
        return 0


cdef inline void try_arc(const Vertex *vertex, u64 random, Try *attempt) noexcept nogil:
    """Draw a slot, and a bar below the ceiling. So an arc is taken as often as it weighs."""
    cdef u64 slots = <u64>vertex.kept_count + vertex.change_count
    cdef double bar = <i64>(random * slots >> 11) * UNIT * vertex.ceiling
    try_slot(vertex, high_product(random, slots), bar, attempt)


cdef inline void try_slot(const Vertex *vertex, i64 slot, double bar, Try *attempt) noexcept nogil:
    """Which kind of slot it is cannot be predicted, so both are made ready and one is picked."""
    cdef const Arc *change = vertex.changes + (slot - vertex.kept_count)
    cdef const void *targets[2]
    cdef const void *weights[2]
    targets[0], weights[0] = &change.target, &change.weight
    targets[1] = vertex.targets + slot
    weights[1] = vertex.weights + slot if vertex.weights else &ONE
    cdef bint is_kept = slot < vertex.kept_count
    attempt.target, attempt.weight = <u32 *>targets[is_kept], <double *>weights[is_kept]
    attempt.bar, attempt.may_be_gone = bar, is_kept & (vertex.change_count > 0)
    attempt.arc = (vertex.first_arc + slot) * attempt.may_be_gone


cdef inline double sure_square(Effort *how) noexcept nogil:
    """The square of the radius at which the walks' own score keeps the guarantee."""
    cdef double root = sqrt(1 + how.epsilon) - 1
    return how.delta * root * root


cdef inline i64 slot_at(const double *running, i64 count, u64 random) noexcept nogil:
    """Draw a slot by its weight, from the running sums of the weights."""
    cdef double point = (random >> 11) * UNIT * running[count - 1]
    cdef i64 low = 0, half
    while count > 1:
        half = count >> 1
        low += half * (running[low + half - 1] <= point)
        count -= half
    return low
