# Part of push.pyx: an estimate of all scores, from the settled mass and a guess at `left . X`.
# Rows are cut and may be stale, so all that is certain is that no estimate is below the part of its
# score that is sure. walks.pxi checks the rest.

cdef double NOISE = 1e-12  # what rounding may leave of a seed's score when step 0 is taken out

cdef enum:
    AHEAD = 8  # rows that are on their way from memory; a core has about twice as many buffers


@cython.final
cdef class Estimate:
    cdef Residual residual
    cdef double alpha
    cdef bint min_steps, rows_lack_own
    cdef double[::1] masses  # for each vertex; above 0 if it is among `listed`, and else 0
    cdef double scale  # from a mass to its score
    cdef u32[::1] listed
    cdef i64 count
    cdef bint is_from_rows

    def __init__(self, Residual residual, bint min_steps, bint rows_lack_own):
        self.residual, self.alpha = residual, residual.alpha
        self.min_steps, self.rows_lack_own = min_steps, rows_lack_own
        size = residual.graph.vertices + 1  # a list is written one place past its end
        self.masses, self.listed = np.zeros(size), np.empty(size, np.uint32)

    cdef int make(self, double tolerance, Effort *how) except -1 nogil:
        """Replace the last estimate."""
        cdef Seeds seeds = self.residual.seeds
        cdef double total, step_zero
        cdef i64 i
        cdef u32 vertex
        for i in range(self.count):
            self.masses[self.listed[i]] = 0
        self.count = self.residual.reached_count
        for i in range(self.count):
            vertex = self.listed[i] = self.residual.reached[i]
            self.masses[vertex] = self.sure_mass(vertex) + TINY
        self.is_from_rows = how.uses_rows and self.residual.sweeps == 0
        if self.residual.sweeps:
            total = self.extrapolate()
        else:
            total = self.add_rows(min(tolerance, how.coarsest_grain), how)
        total = min(total, self.residual.settled_mass + self.residual.mass())
        self.scale = 1 / total
        if self.min_steps:
            self.scale /= 1 - self.alpha
            for i in range(seeds.count):
                vertex, step_zero = seeds.vertices[i], self.alpha * seeds.weights[i]
                self.masses[vertex] = max(self.masses[vertex] - step_zero * (total + NOISE), TINY)
        return 0

    cdef inline double score(self, u32 vertex) noexcept nogil:
        return self.masses[vertex] * self.scale

    cdef inline double sure_mass(self, u32 vertex) noexcept nogil:
        """What has settled on a vertex, and what will if it is pushed."""
        return self.residual.settled[vertex] + self.alpha * self.residual.left[vertex]

    cdef inline void set(self, u32 vertex, double score) noexcept nogil:
        self.listed[self.count] = vertex
        self.count += self.masses[vertex] == 0
        self.masses[vertex] = max(score / self.scale, TINY)

    cdef double extrapolate(self) noexcept nogil:
        """Let the residual settle where the last sweep's mass did. Returns the total.

        That is exact once the mass has mixed, when each sweep repeats the last on a smaller scale.
        """
        cdef double used_up = self.alpha * self.residual.swept_mass + self.residual.swept_away
        cdef double share = self.alpha * self.residual.mass() / used_up
        cdef i64 i
        cdef u32 vertex
        for i in range(self.count):
            vertex = self.listed[i]
            self.masses[vertex] = max(
                self.masses[vertex],
                self.residual.settled[vertex] + share * self.residual.swept[vertex],
            )
        return self.residual.settled_mass + share * self.residual.swept_mass

    cdef double add_rows(self, double grain, Effort *how) except -1 nogil:
        """Add the rows of the vertices that hold mass. Returns the total that uncut rows give.

        A sample stands for those that hold too little to be worth their rows. The total of a row,
        z, is below 1 only near dead ends. Where it is not known, that of the rest stands in.
        """
        cdef double *left = &self.residual.left[0]
        cdef u32 *chosen = &self.residual.queue[0]
        cdef double least = how.row_mass * grain, sample_mass = how.sample_mass * grain
        cdef double mass, thin = 0, total = self.residual.settled_mass
        cdef double unknown = self.residual.mass()
        cdef i64 i, count = 0
        cdef u32 vertex
        cdef StoredRow row
        for i in range(self.residual.reached_count):
            vertex = chosen[count] = self.residual.reached[i]
            thin += left[vertex] if left[vertex] < least else 0
            count += (left[vertex] >= least) | (thin >= sample_mass)
            thin -= sample_mass if thin >= sample_mass else 0
        for i in range(count):
            if i + 2 * AHEAD < count:
                self.residual.graph.prefetch_row(chosen[i + 2 * AHEAD])
                if how.uses_rows and self.residual.graph.row_of(chosen[i + AHEAD], &row):
                    prefetch(row.scores)
                    prefetch(row.scores + 8)
            vertex = chosen[i]
            mass = left[vertex] if left[vertex] >= least else sample_mass
            if self.residual.graph.row_of(vertex, &row):
                total, unknown = total + mass * row.z, unknown - mass
                if how.uses_rows:
                    row.count = <i64>min(<double>row.count, mass * how.row_length / grain + 2)
                    self.add_row(vertex, mass, row)
            elif self.residual.graph.vertex(vertex, &self.residual.scratch).degree == 0:
                total, unknown = total + self.alpha * mass, unknown - mass
        return total / (1 - unknown)

    cdef inline void add_row(self, u32 vertex, double mass, StoredRow row) noexcept nogil:
        """Add so much of a row, in its form for min-steps 0 and times z, but not its step 0."""
        cdef double *masses = &self.masses[0]
        cdef u32 *listed = &self.listed[0]
        cdef double before, weight = mass * row.z, step_zero = self.alpha * mass
        cdef double own = masses[vertex]
        cdef i64 i, count = self.count
        cdef u32 target
        if self.min_steps:
            weight *= 1 - self.alpha
            step_zero *= 1 - row.z
        for i in range(row.count):
            target = row.scores[i].target
            check(target < self.residual.graph.vertices)
            before = masses[target]
            masses[target], listed[count] = before + weight * row.scores[i].score + TINY, target
            count += before == 0
        if not self.rows_lack_own:
            masses[vertex] = max(masses[vertex] - step_zero, own)
        self.count = count
