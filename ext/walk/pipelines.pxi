# Admission: which walks of which sources a walker starts in a superstep.

import numpy as np

from core cimport BUNDLE_SHIFT, Walk, i64, u32, u64
from tables cimport DEAD_END
from work_queue cimport fetch_add

# What a source of the window has earned, and started, in walks.
cdef struct Account:
    i64 earned, started


cdef class Sources:
    """A rank's sources, which its walkers claim in order, a few at a time.

    Dead ends are passed over, since their rows are known without walking.
    """

    cdef const u32[::1] vertices
    cdef const u64[::1] nodes
    cdef u32 first_node, first_vertex
    cdef int[::1] log_numbers  # for each local vertex that is open, which log its walker keeps
    cdef i64 *unclaimed  # the index of the first source that no walker has
    cdef list held

    def __init__(self, const u32[::1] vertices, object tables, object ownership):
        self.vertices, self.nodes, self.first_node = vertices, tables.nodes, tables.first
        self.first_vertex = ownership.first
        self.log_numbers = np.empty(ownership.local_vertices + 1, np.intc)
        self.held = []
        self.unclaimed = <i64 *>allocate(self.held, sizeof(i64))

    cdef inline bint is_dead_end(self, u32 source) noexcept nogil:
        return self.nodes[source - self.first_node] == DEAD_END

    cdef inline bint are_all_claimed(self) noexcept nogil:
        return fetch_add(self.unclaimed, 0) >= self.vertices.shape[0]


cdef class Pipelines:
    """Starts `omega` walks from each source that it claims, in bundles of `bundle`.

    A source is opened when there is credit for it, and costs `omega` of credit. Each superstep an
    open source earns `gamma` walks, and starts each bundle that it has earned in full. At most
    `window` sources are claimed and not yet reduced. They take the places of the window in turn.
    """

    cdef Sources sources
    cdef i64 omega, bundle, window, credit
    cdef i64 oldest, opened  # the sources between these two have walks to start
    cdef i64 claimed
    cdef u32 *source_at  # each place of the window
    cdef Account *accounts
    cdef i64 walks  # started in all
    cdef bint idle  # whether the last call ran out of sources, or of room in the window
    cdef list held

    def __init__(self, Sources sources, i64 omega, i64 bundle, i64 window):
        self.sources, self.omega, self.bundle, self.window = sources, omega, bundle, window
        self.held = []
        self.source_at = <u32 *>allocate(self.held, window * sizeof(u32))
        self.accounts = <Account *>allocate(self.held, window * sizeof(Account))

    cdef void rewind(self, i64 reduced, i64 debt) noexcept:
        """Open all but the first `reduced` sources again, after waiting for `debt` of credit."""
        self.oldest = self.opened = reduced
        self.walks = reduced * self.omega
        self.credit = -debt

    cdef bint claim(self, i64 most) noexcept nogil:
        """Take up to so many more sources. Returns whether any was left."""
        cdef i64 index, start, place, total = self.sources.vertices.shape[0]
        cdef u32 source
        while self.claimed == self.opened:
            start = fetch_add(self.sources.unclaimed, most)
            if start >= total:
                return False
            for index in range(start, min(start + most, total)):
                source, place = self.sources.vertices[index], self.claimed % self.window
                if not self.sources.is_dead_end(source):
                    self.source_at[place] = source
                    self.sources.log_numbers[source - self.sources.first_vertex] = place
                    self.claimed += 1
        return True

    cdef void open(self, i64 quota, i64 reduced) noexcept nogil:
        """Add `quota` of credit, and spend it."""
        cdef i64 affordable
        self.credit = min(self.credit, 0) + quota
        while self.credit > 0 and self.opened < reduced + self.window:
            affordable = (self.credit + self.omega - 1) // self.omega
            if not self.claim(min(affordable, reduced + self.window - self.opened)):
                break
            self.accounts[self.opened % self.window] = Account(0, 0)
            self.credit -= self.omega
            self.opened += 1
        self.idle = self.credit > 0 or self.sources.are_all_claimed()

    cdef i64 admit(self, Walk *stack, i64 count, i64 gamma, i64 room) noexcept nogil:
        """Put at most `room` walks on a stack of `count` records. Returns the new count."""
        cdef i64 index, walk, last, size, omega = self.omega, bundle = self.bundle
        cdef Account *account
        cdef u32 source
        for index in range(self.oldest, self.opened):
            account = self.accounts + index % self.window
            source, walk = self.source_at[index % self.window], account.started
            account.earned = min(account.earned, walk + bundle - 1) + gamma
            last = min(account.earned, walk + room)
            last = omega if last >= omega else last - last % bundle
            room -= last - walk
            self.walks += last - walk
            account.started = last
            while walk < last:
                size = min(bundle, last - walk)
                stack[count] = Walk(source, source, <u64>walk << 32 | (size - 1) << BUNDLE_SHIFT)
                count += 1
                walk += size
            if index == self.oldest and last == omega:
                self.oldest += 1
        return count
