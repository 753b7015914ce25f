# What the step kernel works on: a rank's tables, a walker's pool of walks, and where records go.

from buckets cimport Buckets, send
from core cimport FLAG, Owners, Walk, i64, owner, u32, u64
from logs cimport Logs
from tables cimport Dice, Tables, place_of

cdef extern from "passes.h" nogil:
    enum:
        POOL "MP_POOL"

    ctypedef struct Walks "mp_walks":
        u32 *vertex
        u32 *source
        u32 *number
        u32 *steps
        u32 *place

    ctypedef struct Run "mp_run":
        u32 source, visits, stops, returned

    ctypedef struct Pool "mp_pool":
        Walks walks
        u64 *bundle_node
        u64 *stratum
        u64 *width
        void *leaving
        i64 size, left
        u32 lowest, highest
        Run *runs
        u32 *visited
        void *records
        i64 run_count, record_count
        bint every_visit, staying

    # Passes come in an array, with one function for each instruction set.
    int prepare_vectors "mp_prepare_vectors"()
    i64 (**load "mp_load")(Pool *pool, const Tables *, const u32 *records, int count) noexcept nogil
    i64 (**step "mp_step")(Pool *pool, const Tables *, const Dice *, i64 free) noexcept nogil

cdef struct Engine:
    Tables tables
    Dice dice
    int instruction_set
    Owners owners
    u64 rank
    Logs *logs  # of this walker's sources
    Walk *stack  # the walks that wait for a step in this superstep
    i64 height, stack_size
    Buckets walks, visits
    Pool pool


cdef inline void pass_on(Engine *engine, Walk walk) noexcept nogil:
    """Put a walk where it will get its next step."""
    cdef bint has_room = engine.pool.staying and engine.height < engine.stack_size
    if has_room and not place_of(&engine.tables, walk.vertex) & FLAG:
        engine.stack[engine.height] = walk
        engine.height += 1
    else:
        send(&engine.walks, owner(engine.owners, walk.vertex), &walk, sizeof(Walk))
