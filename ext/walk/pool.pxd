# Into the pool and out of it. passes.h steps it.

from libc.string cimport memcpy, memset

from buckets cimport Bucket, reserve, send
from core cimport (
    BUNDLE_MASK,
    BUNDLE_SHIFT,
    FLAG,
    GOLDEN_32,
    VERTEX,
    Owners,
    Visit,
    Walk,
    i64,
    owner,
    prefetch,
    u32,
    u64,
)
from engine cimport POOL, Engine, Pool, Run, Walks, load
from logs cimport log_records, log_run
from tables cimport HOME, Tables, place_of

cdef enum:
    BUNDLES = 16  # taken from the stack at a time
    GROUP_BITS = 10
    GROUPS = 1 << GROUP_BITS  # hashes of sources

cdef struct Bundles:
    Walk waiting[BUNDLES]
    i64 count


cdef inline void put(Walks *walks, i64 i, u32 place, u32 source, u64 state) noexcept nogil:
    walks.place[i], walks.source[i] = place, source
    walks.number[i], walks.steps[i] = state >> 32, <u32>state


cdef inline bint is_bundle(Walk walk) noexcept nogil:
    return walk.state >> BUNDLE_SHIFT & BUNDLE_MASK != 0


cdef inline u32 group_of(u32 source) noexcept nogil:
    return <u32>(source * GOLDEN_32) >> (32 - GROUP_BITS)


cdef inline void regroup(Engine *engine) noexcept nogil:
    """Bring the stacked walks of each source together, if they are many, and there is room.

    A source's walks leave a pool step by step, between those of others. Unless that is undone,
    its runs of visits are short after a few exchanges.
    """
    cdef const Walk *walks = engine.stack
    cdef i64 i, count = engine.height, used = 0, total = 0
    cdef Walk *grouped = engine.stack + count
    cdef u32[GROUPS] places
    cdef u32 group
    if count < 8 * GROUPS or 3 * count > engine.stack_size:
        return
    memset(places, 0, sizeof(places))
    for i in range(count):
        prefetch(walks + i + 128)
        places[group_of(walks[i].source)] += 1
    for i in range(GROUPS):
        used += places[i] > 0
        places[i], total = total, total + places[i]
    if used == GROUPS:  # each has several sources
        return
    for i in range(count):
        group = group_of(walks[i].source)
        prefetch(grouped + places[group] + 8)
        grouped[places[group]] = walks[i]
        places[group] += 1
    engine.stack, engine.stack_size = grouped, engine.stack_size - count


cdef inline void refill(Engine *engine, Bundles *bundles) noexcept nogil:
    """Take walks from the stack into the pool, and set bundles aside."""
    cdef const Walk *stack = engine.stack
    cdef Tables tables = engine.tables
    cdef i64 height = engine.height, wanted = min(POOL - engine.pool.size, height)
    cdef Walk walk
    cdef u32 place
    if wanted > 0 and not is_bundle(stack[height - 1]):
        height -= load[engine.instruction_set](
            &engine.pool, &tables, <const u32 *>(stack + height - wanted), wanted
        )
    cdef i64 size = engine.pool.size
    while height and size < POOL and bundles.count < BUNDLES:
        height -= 1
        prefetch(stack + height - 128)
        walk = stack[height]
        place = place_of(&tables, walk.vertex)
        if is_bundle(walk):
            prefetch(tables.nodes + place)
            bundles.waiting[bundles.count] = Walk(place, walk.source, walk.state)
            bundles.count += 1
        else:
            put(&engine.pool.walks, size, place, walk.source, walk.state)
            size += 1
    engine.pool.size, engine.height = size, height


cdef inline void send_walks(Engine *engine) noexcept nogil:
    """Send the walks that leave to the owners of their vertices."""
    cdef const Walk *leaving = <const Walk *>engine.pool.leaving
    cdef Owners owners = engine.owners
    cdef i64 i, count = engine.pool.left
    cdef char *room
    if count == 0:
        return
    cdef u64 rank = owner(owners, engine.pool.lowest)
    if engine.pool.highest >= owners.ends[rank]:
        for i in range(count):
            send(&engine.walks, owner(owners, leaving[i].vertex), leaving + i, sizeof(Walk))
    elif room := reserve(&engine.walks, rank, count):
        memcpy(room, leaving, count * sizeof(Walk))


cdef inline void send_visits(Engine *engine) noexcept nogil:
    """Put the pool's visits into the logs of this rank's sources, and send the others."""
    cdef Pool *pool = &engine.pool
    cdef const u32 *vertices = pool.visited
    cdef const Visit *records = <const Visit *>pool.records
    cdef Bucket *ours = engine.visits.of + engine.rank
    cdef Owners owners = engine.owners
    cdef Visit *group
    cdef u64 rank
    cdef Run run
    cdef i64 i
    for i in range(pool.run_count):
        run = pool.runs[i]
        rank = owner(owners, run.source)
        if rank == engine.rank:
            log_run(engine.logs, run.source, vertices, run.visits, run.stops, run.returned)
        elif group := <Visit *>reserve(&engine.visits, rank, 2 + (run.visits + 1) // 2):
            group[0] = Visit(FLAG | HOME, run.source)
            group[1] = Visit(run.visits, run.returned << 16 | run.stops)
            memcpy(group + 2, vertices, 4 * run.visits)
        vertices += run.visits
    # Whether a record is ours is a coin toss, so all go through the buckets.
    for i in range(pool.record_count):
        send(&engine.visits, owner(owners, records[i].source & VERTEX), records + i, sizeof(Visit))
    log_records(engine.logs, <Visit *>ours.start, <Visit *>ours.cursor)
    ours.cursor = ours.start
