# The passes over a pool of walks. Each has a portable loop, and the twin of that in wide.h.

from buckets cimport Bucket, Buckets
from core cimport (
    BUNDLE_MASK,
    DEAD_END,
    FLAG,
    INNER,
    RETURNED,
    VERTEX,
    Owners,
    Slot,
    Visit,
    Walk,
    check,
    i64,
    owner,
    prefetch,
    prefetch_slot,
    rarely,
    u32,
    u64,
)
from engine cimport (
    Draw,
    Engine,
    Key,
    any_point,
    draw_at,
    node_at,
    outcome_of,
    random,
    send,
    stop_flag,
)

cdef extern from "wide.h" nogil:
    bint wide_works "mp_wide_works"()
    i64 wide_draw "mp_draw"(
        const Walk *walks, i64 count, const u64 *nodes, const Slot *slots, const u64 *key,
        u64 alpha, Draw *draws, u64 *rare,
    )
    void wide_move "mp_move"(
        Walk *walks, const u64 *outcomes, i64 count, u32 first, u32 staying, bint every_visit,
        Walk *gone, Visit *visits, const u64 *nodes, i64 *totals,
    )
    char *wide_select "mp_select"(
        const void *records, i64 count, int words, u32 first, u32 width, char *out
    )

cdef enum:
    POOL = 256
    LANES = 8
    POOL_ROOM = 2 * POOL + BUNDLE_MASK + 1 + LANES  # a whole bundle may join twice the pool
    FEW_RANKS = 8  # up to here, a vector pass for each rank beats routing record by record

cdef struct Pool:
    Walk walks[POOL_ROOM]
    u64 nodes[POOL_ROOM]
    Draw draws[POOL_ROOM]
    u64 outcomes[POOL_ROOM]  # a vertex, with FLAG if the walk stops there
    Walk gone[POOL_ROOM]
    Visit visits[POOL_ROOM]
    u64 rare[POOL_ROOM]  # the places of walks at a dead end or an inner table
    Slot homeward[POOL_ROOM]  # the one-slot table of a walk at a dead end
    i64 size
    bint wide


cdef inline void read_nodes(const Engine *engine, Pool *pool) noexcept nogil:
    """Look up the node that each walk is at."""
    cdef const u64 *nodes = engine.nodes - engine.first
    cdef i64 i
    for i in range(pool.size):
        check(pool.walks[i].vertex - engine.first < engine.node_count)
        pool.nodes[i] = nodes[pool.walks[i].vertex]


cdef inline void draw_steps(const Engine *engine, Pool *pool) noexcept nogil:
    """Draw a slot and a coin for each walk."""
    cdef const Slot *slots = engine.slots
    cdef u64 alpha = engine.alpha, node, word
    cdef Key key = engine.key
    cdef i64 i, rare = 0
    if pool.wide:
        rare = wide_draw(
            pool.walks, pool.size, pool.nodes, slots, key.words, alpha, pool.draws, pool.rare
        )
    else:
        for i in range(pool.size):
            node = pool.nodes[i]
            if rarely(node & INNER):
                pool.rare[rare] = i
                rare += 1
                continue
            word = random(&key, pool.walks[i].source, pool.walks[i].state, 0)
            pool.draws[i] = draw_at(slots, node, any_point(node, word))
            pool.draws[i].stop = stop_flag(node, word, alpha)
            prefetch_slot(pool.draws[i].slot)
    for i in range(rare):
        draw_rare(engine, pool, pool.rare[i])


cdef inline void draw_rare(const Engine *engine, Pool *pool, i64 i) noexcept nogil:
    """Send a walk home from a dead end, or descend an alias tree to a leaf."""
    cdef Walk *walk = pool.walks + i
    cdef Draw *draw = pool.draws + i
    cdef u64 node = pool.nodes[i], depth = 0
    cdef u64 word = random(&engine.key, walk.source, walk.state, 0)
    if node == DEAD_END:
        pool.homeward[i].outcome[0] = pool.homeward[i].outcome[1] = walk.source
        walk.state |= RETURNED
        draw[0] = Draw(&pool.homeward[i], 0, stop_flag(0, word, engine.alpha))
        return
    while True:
        draw[0] = draw_at(engine.slots, node, any_point(node, word))
        if not node & INNER:
            break
        node = node_at(engine, outcome_of(draw))
        depth += 1
        word = random(&engine.key, walk.source, walk.state, depth)
    draw.stop = stop_flag(node, word, engine.alpha)
    prefetch_slot(draw.slot)


cdef inline void read_slots(Pool *pool) noexcept nogil:
    """Look up the outcome of each draw."""
    cdef i64 i
    for i in range(pool.size):
        pool.outcomes[i] = outcome_of(pool.draws + i) | pool.draws[i].stop


cdef inline void take_steps(Engine *engine, Pool *pool) noexcept nogil:
    """Take the steps that were drawn, and send off the visits and the walks that leave."""
    cdef u32 first = engine.first, staying = engine.staying, vertex, source, stop
    cdef i64 kept = 0, left = 0, seen = 0, i
    cdef u64 state, stays, every_visit = engine.every_visit
    cdef const u64 *nodes = engine.nodes
    cdef i64[3] totals
    if pool.wide:
        wide_move(
            pool.walks, pool.outcomes, pool.size, first, staying, every_visit,
            pool.gone, pool.visits, nodes - first, totals,
        )
        kept, left, seen = totals[0], totals[1], totals[2]
    else:
        for i in range(pool.size):
            vertex = pool.outcomes[i]
            source, state = pool.walks[i].source, pool.walks[i].state + 1
            stays, stop = vertex - first < staying, vertex & FLAG
            # Each record is written in any case, and kept by counting it.
            pool.walks[kept] = pool.gone[left] = Walk(vertex, source, state)
            pool.visits[seen] = Visit(vertex ^ (stop & ~<u32>(state >> 32)), source | stop)
            prefetch(nodes + ((vertex - first) & -<u32>stays))
            kept += stays
            left += 1 - stays - (stop >> 31)
            seen += stop >> 31 | every_visit
    pool.size = kept
    route(&engine.walks, engine.owners, <u64 *>pool.gone, left, 2, pool.wide)
    route(&engine.visits, engine.owners, <u64 *>pool.visits, seen, 1, pool.wide)


cdef inline void route(
    Buckets *buckets, Owners owners, const u64 *records, i64 count, int words, bint wide
) noexcept nogil:
    """Send walks (two words) to the owner of their vertex, or visits (one) to their source's."""
    cdef Bucket *bucket
    cdef u32 first = 0, vertex
    cdef i64 i
    wide &= buckets.count <= FEW_RANKS
    for i in range(buckets.count if wide else 0):
        wide &= buckets.of[i].end - buckets.of[i].cursor >= 8 * (words * count + LANES)
    if wide:
        for i in range(buckets.count):
            bucket = buckets.of + i
            bucket.cursor = wide_select(
                records, count, words, first, owners.ends[i] - first, bucket.cursor
            )
            first = owners.ends[i]
        return
    for i in range(count):
        vertex = (<Walk *>records)[i].vertex if words == 2 else (<Visit *>records)[i].source
        send(buckets, owner(owners, vertex & VERTEX), records + words * i, 8 * words)
