# A map of this folder, in the order in which its kernels run.
#
# Building the tables, for mpippr/walk/tables.py
#   tables.h, tables.pxd    their layout, one draw from them, and Vose's method
#   bigmoves.pyx            big moves, for small vertices
#   alias.pyx               alias trees for all others, and copies of trees for other ranks
#
# A superstep of one walker, for mpippr/walk/supersteps.py
#   step.pyx                the Walker, which calls all that follows; engine.pxd is its state
#   pipelines.pxi           claims sources, and puts their new walks on a stack
#   pool.pxd, pool.h        takes walks from the stack into the pool, 512 at a time
#   bundles.pxd             steps the walks that still travel as one record
#   passes.h                steps the pool; vectors.h and lanes.h have what differs with AVX2
#   buckets.pxd             collects the walks and visits that go to other ranks
#   logs.pxd                appends visits to the log of their source
#   tally.pxi               makes a row of a finished log, with sieve.h and counting.pxd
#   output.pxd              holds the rows, until those of all walkers are gathered in order
#
# arrays.pxi allocates for all three modules.

"""The kernels of a superstep: admission, steps and the tally.

Each walk goes on until it stops, or needs a table that this rank does not hold. A step reads a node
and then a column, each likely a cache miss, so a pool of walks is stepped together: see passes.h.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from buckets cimport Bucket, Buckets, divide, empty
from bundles cimport open_bundles
from core cimport Visit, Walk, check, checked, i64, owners_of, u32, u64
from engine cimport Engine, prepare_vectors, step
from logs cimport log_records
from output cimport drop_taken, move_row, next_row
from pool cimport Bundles, refill, regroup, send_visits, send_walks
from tables cimport tables_of
from work_queue cimport Run, take_run

include "arrays.pxi"
include "pipelines.pxi"
include "tally.pxi"

#: The best instruction set of this processor: 0 is the portable one, and 1 is AVX2.
BEST_SET = prepare_vectors()
#: Whether this is the bounds-checked build.
CHECKED = checked


cdef i64 step_all(Engine *engine, i64 allowance) noexcept nogil:
    """Empty the stack, and return the steps. Past the allowance, each walk takes one more."""
    cdef Bundles bundles
    cdef i64 steps = 0, free
    bundles.count = 0
    if engine.pool.every_visit and not engine.tables.whole:
        regroup(engine)
    while engine.height or engine.pool.size or bundles.count:
        engine.pool.staying = steps <= allowance
        refill(engine, &bundles)
        free = engine.pool.size
        steps += open_bundles(engine, &bundles)
        steps += step[engine.instruction_set](&engine.pool, &engine.tables, &engine.dice, free)
        send_walks(engine)
        send_visits(engine)
    return steps


cdef Buckets buckets_of(object records, i64 ranks, list owner) except *:
    cdef Bucket *buckets = <Bucket *>allocate(owner, ranks * sizeof(Bucket))
    cdef Buckets made = Buckets(
        buckets, ranks, <char *>address(records), len(records), records.itemsize, False
    )
    divide(&made, 0, 0)
    if made.overflowed:
        raise ValueError("the buffers are too small for so many ranks")
    return made


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef class Walker:
    """One thread's worth of walks: pipelines, a pool and a tally, on the tables of the rank.

    After a superstep, row 0 (walks) and row 1 (visits) of the buffers' `starts` and `counts` say
    which of their `outgoing` records are for which rank. They go to that rank's walker of the same
    number. So all visits of a source come to the walker that claimed it, and nothing needs a lock.
    """

    cdef Engine engine
    cdef Pipelines pipelines
    cdef Tally tally
    cdef Walk[::1] walks
    cdef const Visit[::1] visits
    cdef i64[:, ::1] starts, counts
    cdef list held  # keeps alive what the pointers lead to
    cdef public i64 walks_in, visits_in  # the records that have arrived for the next superstep
    cdef readonly i64 steps, supersteps  # so far; a bundle or a big move is one step
    cdef readonly bint overflowed  # whether the last superstep lost records for lack of room
    cdef readonly i64 messages, message_bytes  # for other ranks, so far

    def __init__(
        self, object tables, object dice, object ownership, object buffers, Pipelines pipelines,
        Tally tally,
    ):
        cdef Engine *engine = &self.engine
        cdef int i
        guess, ends, shift = owners = ownership.table()
        self.held, self.pipelines, self.tally = [tables, owners, buffers], pipelines, tally
        self.walks, self.visits = buffers.walks, buffers.visits
        self.starts, self.counts = buffers.starts, buffers.counts
        engine.tables, engine.logs = tables_of(tables), &tally.logs
        engine.tables.whole = engine.tables.range == ownership.vertices
        engine.instruction_set = tally.instruction_set
        engine.owners, engine.rank = owners_of(guess, ends, shift), ownership.rank
        for i in range(4):
            engine.dice.key[i] = dice.key[i]
        engine.dice.alpha = <u64>(<double>dice.alpha * 18446744073709551616.0)
        engine.pool.every_visit = dice.every_visit
        engine.walks = buckets_of(buffers.outgoing[0], len(ends), self.held)
        engine.visits = buckets_of(buffers.outgoing[1], len(ends), self.held)

    @property
    def busy(self):
        """Whether it may have more rows to make."""
        return self.is_busy()

    @property
    def full(self):
        """Whether its rows must be gathered before it can make more."""
        return self.tally.is_full()

    @property
    def walks_started(self):
        return self.pipelines.walks

    @property
    def walks_stopped(self):
        return self.tally.stops()

    def rewind(self, i64 debt):
        """Forget all walks under way. They start again after `debt` walks' worth of waiting."""
        self.pipelines.rewind(self.tally.reduced, debt)
        self.tally.rewind()
        self.walks_in = self.visits_in = 0
        self.overflowed = False

    cdef inline bint is_busy(self) noexcept nogil:
        if self.tally.reduced < self.pipelines.claimed:
            return True
        return not self.pipelines.sources.are_all_claimed()

    cdef void walk(self, i64 quota, i64 gamma) noexcept nogil:
        """Add a pipeline to the walks that have arrived, and step them all."""
        cdef Engine *engine = &self.engine
        cdef i64 capacity = self.walks.shape[0]
        # A quarter of the stack is left for bundles that split.
        cdef i64 room = max(0, capacity * 3 // 4 - self.walks_in) if quota else 0
        check(self.walks_in <= capacity)
        self.pipelines.open(quota, self.tally.reduced)
        engine.stack, engine.stack_size = &self.walks[0], capacity
        engine.height = self.pipelines.admit(engine.stack, self.walks_in, gamma, room)
        empty(&engine.walks)
        empty(&engine.visits)
        engine.walks.overflowed = engine.visits.overflowed = False
        # Each step may make a record. This allowance leaves room for one more step of every walk.
        self.steps += step_all(engine, capacity * 3 // 8)
        self.supersteps += 1
        self.overflowed = engine.walks.overflowed or engine.visits.overflowed

    cdef void superstep(self, i64 quota, i64 gamma, double pace) noexcept nogil:
        """All that lies between two exchanges."""
        log_records(self.engine.logs, &self.visits[0], &self.visits[0] + self.visits_in)
        self.tally.reduce(INFINITY if self.pipelines.idle else pace)
        self.walk(quota, gamma)
        self.report(&self.engine.walks, 0)
        self.report(&self.engine.visits, 1)

    cdef void report(self, const Buckets *buckets, int row) noexcept nogil:
        cdef i64 rank, size
        for rank in range(buckets.count):
            size = buckets.of[rank].cursor - buckets.of[rank].start
            self.starts[row, rank] = (buckets.of[rank].start - buckets.buffer) // buckets.record
            self.counts[row, rank] = size // buckets.record
            if size and <u64>rank != self.engine.rank:
                self.messages += 1
                self.message_bytes += size

    cdef bint superstep_alone(self, i64 quota, i64 gamma) noexcept nogil:
        """One with no other rank. Returns whether the next can follow without the main thread."""
        cdef const Bucket *ours = self.engine.walks.of
        self.walk(quota, gamma)
        if self.overflowed:
            return False
        self.walks_in = <Walk *>ours.cursor - <Walk *>ours.start
        memcpy(&self.walks[0], ours.start, self.walks_in * sizeof(Walk))
        self.tally.reduce(INFINITY)
        # The throttle holds walks back when a stack is half full.
        return quota > 0 and 2 * self.walks_in <= self.walks.shape[0] and not self.tally.is_full()


def superstep(i64[::1] queue, list walkers, i64 quota, i64 gamma, double pace):
    """Take each walker through one superstep."""
    cdef Walker walker
    cdef Run run
    while take_run(&queue[0], len(walkers), &run):
        for walker in walkers[run.start : run.end]:
            with nogil:
                walker.superstep(quota, gamma, pace)


def walk_alone(i64[::1] queue, list walkers, i64 quota, i64 gamma, double seconds, i64[::1] calls):
    """Take each walker through supersteps for so long, on a rank that holds all tables.

    A walker that needs the main thread adds to `calls[0]`, and then all pause.
    """
    cdef double pause = now() + seconds
    cdef Walker walker
    cdef Run run
    while take_run(&queue[0], len(walkers), &run):
        for walker in walkers[run.start : run.end]:
            with nogil:
                while walker.is_busy():
                    if not walker.superstep_alone(quota, gamma):
                        fetch_add(&calls[0], 1)
                    if fetch_add(&calls[0], 0) or now() >= pause:
                        break


def gather_rows(Sources sources, i64 done, list walkers, object rows, object scores):
    """Move finished rows to these arrays, in the order of the sources after the first `done`.

    Returns how many rows and scores that makes.
    """
    cdef Output gathered = output_of(rows, scores)
    cdef Tally tally = (<Walker>walkers[0]).tally
    cdef i64 index, turn = 0, count = len(walkers)
    cdef i64 longest = min(tally.rule.top_k, tally.keys.shape[0])
    cdef list held = []
    cdef Output **outputs = <Output **>allocate(held, count * sizeof(Output *))
    cdef u32 source
    cdef u64 key
    for index in range(count):
        if (<Walker>walkers[index]).tally.logs.overflowed:
            raise OverflowError("a source has more visits than its proven bound")
        outputs[index] = &(<Walker>walkers[index]).tally.output
    for index in range(done, sources.vertices.shape[0]):
        source = sources.vertices[index]
        if not has_room(&gathered, longest):
            break
        if sources.is_dead_end(source):
            key = key_of(source, 1)
            add_row(
                &gathered, &tally.rule, source, tally.scoring.alpha, &key,
                keeps(&tally.rule, source, source),
            )
            continue
        turn = next_row(outputs, count, turn, source)
        if turn < 0:
            break
        move_row(outputs[turn], &gathered)
    for index in range(count):
        drop_taken(outputs[index])
    return gathered.count, gathered.end
