# Stepping a bundle: many walks of one source that have kept together so far.
#
# Walk i of c draws from the i-th of c equal strata of the alias table, so each out-arc gets very
# nearly its share. Neighbouring walks with the same outcome stay one bundle.

from buckets cimport send
from core cimport (
    BUNDLE_MASK,
    BUNDLE_SHIFT,
    FLAG,
    RETURNED,
    Visit,
    Walk,
    high_product,
    i64,
    owner,
    u32,
    u64,
)
from counting cimport Cell
from engine cimport POOL, Engine, Pool, pass_on
from logs cimport log_bundle
from pool cimport Bundles, put
from tables cimport (
    BARE,
    DEAD_END,
    INNER,
    SIZE_MASK,
    coin_at,
    column_at,
    node_at,
    node_below,
    outcome_at,
    random,
)

cdef enum:
    DENSE = 4  # a bundle holds together if it has so many walks for each column of its table
    FOR_STOPS = 255  # the use of a random word; lower ones are depths of an alias tree


cdef inline i64 open_bundles(Engine *engine, Bundles *bundles) noexcept nogil:
    """Step bundles while the pool has room, and return how many held together."""
    cdef i64 together = 0
    cdef u64 node, count, state
    cdef Walk bundle  # with its place for a vertex
    while bundles.count and engine.pool.size <= 2 * POOL:
        bundles.count -= 1
        bundle = bundles.waiting[bundles.count]
        node = node_at(&engine.tables, bundle.vertex)
        count = 1 + (bundle.state >> BUNDLE_SHIFT & BUNDLE_MASK)
        state = bundle.state - ((count - 1) << BUNDLE_SHIFT)
        if node == DEAD_END:
            land(engine, bundle.source, state | RETURNED, count, bundle.source)
        elif count >= DENSE * (node & SIZE_MASK) or node & INNER:
            split(engine, node, bundle.source, state, count, 0)
        else:
            scatter(engine, node, bundle.source, state, count)
            continue
        together += 1
    return together


cdef inline void scatter(Engine *engine, u64 node, u32 source, u64 state, u64 count) noexcept nogil:
    """A thin bundle joins the pool as single walks, each with a stratum for its next step."""
    cdef Pool *pool = &engine.pool
    cdef u64 width = ((node & SIZE_MASK) << 40) // count
    cdef i64 i, size = pool.size
    for i in range(<i64>count):
        put(&pool.walks, size + i, 0, source, state + (<u64>i << 32))
        pool.bundle_node[size + i], pool.width[size + i] = node, width
        pool.stratum[size + i] = i * width
    pool.size += count


cdef inline void land(Engine *engine, u32 source, u64 state, u64 count, u32 vertex) noexcept nogil:
    """`count` walks, numbered from the one in `state`, arrive. Alpha, fairly rounded, stop."""
    cdef u64 rounding = random(&engine.dice, source, state, FOR_STOPS) >> 16
    cdef u32 stops = (count * (engine.dice.alpha >> 16) + rounding) >> 48
    cdef u32 flagged = stops | <u32>(state >> 32) & FLAG
    cdef u64 rank = owner(engine.owners, source)
    cdef Visit[2] group
    if rank == engine.rank:
        log_bundle(engine.logs, source, Cell(vertex, count), flagged)
    else:
        group[0], group[1] = Visit(vertex | FLAG, source), Visit(count, flagged)
        send(&engine.visits, rank, group, sizeof(group))
    if stops < count:
        pass_on(engine, Walk(vertex, source, state + 1 + ((count - stops - 1) << BUNDLE_SHIFT)))


cdef inline void split(
    Engine *engine, u64 node, u32 source, u64 state, u64 count, u64 depth
) noexcept nogil:
    """Step `count` walks. Strata within one outcome need no draw, so a slot costs two at most."""
    cdef u64 width = ((node & SIZE_MASK) << 40) // count, i = 0, start = 0, point = 0, end
    cdef double per_width = 1.0 / width
    cdef u32 outcome = 0, previous = 0, threshold
    while True:
        if i < count:
            point = random(&engine.dice, source, state + (i << 32), depth)
            point = i * width + high_product(point, width)
            outcome = outcome_at(&engine.tables, node, point)
        if i > 0 and (i == count or outcome != previous):
            if node & INNER:
                split(
                    engine, node_below(&engine.tables, node, previous), source,
                    state + (start << 32), i - start, depth + 1,
                )
            else:
                land(engine, source, state + (start << 32), i - start, previous)
            start = i
        if i == count:
            return
        previous = outcome
        threshold = 0 if node & BARE else column_at(&engine.tables, node, point >> 40)[0]
        end = <u64>threshold << 8 if coin_at(point) < threshold else <u64>1 << 40
        # The strata below this one lie wholly before the outcome's end. Rounding only lowers it.
        end = <u64><long long>(<long long>((point >> 40 << 40) + end) * per_width * (1 - 1e-14))
        i = max(i + 1, min(count, end))
