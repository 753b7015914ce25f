"""One step of every walk on a rank, sorted by the rank that each goes to next.

A step reads a node and then a slot, each likely a cache miss. So the loop has three stages that
run on different walks: prefetch the node; draw and prefetch the slot; read it and route the walk.
"""

import numpy as np

from buckets cimport Bucket, Buckets, divide, empty
from core cimport (
    BIG_MOVE,
    BUNDLE_MASK,
    BUNDLE_SHIFT,
    FLAG,
    GOLDEN,
    INNER,
    OFFSET_SHIFT,
    SIZE_MASK,
    TO_SOURCE,
    VERTEX,
    Owners,
    Slot,
    Visit,
    Walk,
    check,
    high_product,
    i64,
    owner,
    owners_of,
    prefetch,
    rarely,
    scramble,
    u8,
    u32,
    u64,
)

cdef enum:
    AHEAD = 32  # walks between one stage and the next; a power of two
    BLOCK = 512  # walks between deliveries of their visits
    BUNDLE_BITS = BUNDLE_MASK << BUNDLE_SHIFT

cdef struct Draw:
    const Slot *slot
    u32 coin
    u32 stop  # FLAG or 0

cdef struct Engine:
    const u64 *nodes
    const Slot *slots
    i64 node_count, slot_count
    u32 first
    u64 key[4]
    u64 alpha  # of 2**64
    u32 every_visit
    Owners owners
    Buckets walks, visits


cdef inline u64 random(const Engine *engine, u32 source, u64 state, u64 purpose) noexcept nogil:
    """The random word of (seed, source, walk, step). Purpose d is for depth d of an alias tree."""
    return scramble(engine.key, state, source | purpose << 32)


cdef inline u64 node_at(const Engine *engine, u32 index) noexcept nogil:
    check(index < engine.node_count)
    cdef u64 node = engine.nodes[index]
    check(<i64>((node >> OFFSET_SHIFT) + (node & SIZE_MASK)) <= engine.slot_count)
    return node


cdef inline Draw draw_at(const Engine *engine, u64 node, u64 point) noexcept nogil:
    """The slot and coin at `point`, which counts a table's slots in units of 2**-40."""
    return Draw(engine.slots + (node >> OFFSET_SHIFT) + (point >> 40), <u32>(point >> 8), 0)


cdef inline u32 outcome_of(Draw draw) noexcept nogil:
    return draw.slot.outcome[draw.coin >= draw.slot.threshold]


cdef inline Draw draw_step(const Engine *engine, const Walk *walk) noexcept nogil:
    cdef u64 node = node_at(engine, walk.vertex - engine.first), depth = 0
    cdef u64 word = random(engine, walk.source, walk.state, 0)
    cdef Draw draw = draw_at(engine, node, (word >> 24) * (node & SIZE_MASK))
    while rarely(node & INNER):
        node = node_at(engine, outcome_of(draw))
        depth += 1
        word = random(engine, walk.source, walk.state, depth)
        draw = draw_at(engine, node, (word >> 24) * (node & SIZE_MASK))
    # The product brings up the word's unused bits. A big move has the stop among its outcomes.
    draw.stop = <u32>((word * GOLDEN < engine.alpha) & (node & BIG_MOVE == 0)) << 31
    prefetch(draw.slot)
    prefetch(&draw.slot.outcome[1])
    return draw


cdef inline void send_walk(
    Engine *engine, u32 vertex, u32 source, u64 state, u64 goes_on
) noexcept nogil:
    """Write the walk in any case, and keep it if it goes on: a branch would be guessed wrong."""
    cdef Bucket *bucket = engine.walks.of + owner(engine.owners, vertex)
    cdef Walk *walk = <Walk *>bucket.cursor
    cdef char *cursor = <char *>(walk + goes_on)
    walk[0] = Walk(vertex, source, state)
    bucket.cursor = cursor
    if rarely(cursor > bucket.end):
        divide(&engine.walks)


cdef inline void send_visits(Engine *engine, u32 source, const Visit *visits, i64 count) noexcept nogil:
    cdef Bucket *bucket = engine.visits.of + owner(engine.owners, source)
    cdef Visit *place = <Visit *>bucket.cursor
    cdef i64 i
    for i in range(count):
        place[i] = visits[i]
    bucket.cursor = <char *>(place + count)
    if rarely(<char *>(place + count) > bucket.end):
        divide(&engine.visits)


cdef void land(Engine *engine, u32 source, u64 state, u64 count, u32 vertex) noexcept nogil:
    """`count` walks, numbered from the one in `state`, arrive: alpha of them stop, fairly rounded."""
    cdef u64 stops = (count * (engine.alpha >> 16) + (random(engine, source, state, 255) >> 16)) >> 48
    cdef Visit[2] visits
    if vertex == TO_SOURCE:
        vertex = source
        state |= <u64>1 << 63
    cdef u32 returned = (state >> 32) & FLAG
    if count == 1:
        visits[0] = Visit(vertex | (returned & <u32>stops << 31), source | <u32>stops << 31)
        send_visits(engine, source, visits, 1)
    else:
        visits[0] = Visit(vertex | FLAG, source)
        visits[1] = Visit(count, <u32>stops | returned)
        send_visits(engine, source, visits, 2)
    state += 1 + ((count - stops - 1) << BUNDLE_SHIFT)
    send_walk(engine, vertex, source, state, stops < count)


cdef void split(
    Engine *engine, u64 node, u32 source, u64 state, u64 count, u64 depth
) noexcept nogil:
    """Step a bundle by stratified sampling: walk i draws from the i-th of `count` equal strata.

    Neighbouring walks with the same outcome stay one bundle. Strata that lie wholly within one
    outcome need no draw, so the cost is the lesser of `count` and twice the table's size.
    """
    cdef u64 size = node & SIZE_MASK, width = (size << 40) // count
    cdef u64 i = 0, start = 0, point = 0, end
    cdef u32 outcome = 0, previous = 0
    cdef Draw draw
    while True:
        if i < count:
            point = i * width + high_product(random(engine, source, state + (i << 32), depth), width)
            draw = draw_at(engine, node, point)
            outcome = outcome_of(draw)
        if i > 0 and (i == count or outcome != previous):
            if node & INNER:
                split(
                    engine, node_at(engine, previous), source,
                    state + (start << 32), i - start, depth + 1,
                )
            else:
                land(engine, source, state + (start << 32), i - start, previous)
            start = i
        if i == count:
            return
        previous = outcome
        i += 1
        if count > 3 * size:
            end = point >> 40 << 40
            if draw.coin < draw.slot.threshold:
                end += <u64>draw.slot.threshold << 8
            else:
                end += <u64>1 << 40
            i = max(i, min(count, end // width))


cdef void step_all(Engine *engine, const Walk *walks, i64 count) noexcept nogil:
    cdef Draw[AHEAD] draws
    cdef Visit[BLOCK] visits
    cdef Draw draw
    cdef Walk walk
    cdef i64 i, block = 0, counted
    cdef u32 vertex, stop, dead_end
    cdef u64 state
    for i in range(min(<i64>AHEAD, count)):
        draws[i] = draw_step(engine, walks + i)
    while block < count:
        counted = 0
        for i in range(block, min(block + BLOCK, count)):
            draw = draws[i & (AHEAD - 1)]
            if not rarely(i + 2 * AHEAD >= count):
                prefetch(engine.nodes + (walks[i + 2 * AHEAD].vertex - engine.first))
            if not rarely(i + AHEAD >= count):
                draws[i & (AHEAD - 1)] = draw_step(engine, walks + i + AHEAD)
            walk = walks[i]
            if rarely(walk.state & <u32>BUNDLE_BITS):
                split(
                    engine, node_at(engine, walk.vertex - engine.first), walk.source,
                    walk.state & ~<u64><u32>BUNDLE_BITS,
                    1 + (walk.state >> BUNDLE_SHIFT & BUNDLE_MASK), 0,
                )
                continue
            vertex = outcome_of(draw)
            stop = (vertex | draw.stop) & FLAG
            dead_end = vertex == TO_SOURCE
            vertex = (vertex & VERTEX) ^ ((TO_SOURCE ^ walk.source) & -dead_end)
            state = (walk.state + 1) | <u64>dead_end << 63
            visits[counted] = Visit(vertex | (<u32>(state >> 32) & stop), walk.source | stop)
            counted += stop >> 31 | engine.every_visit
            send_walk(engine, vertex, walk.source, state, stop == 0)
        for i in range(counted):
            send_visits(engine, visits[i].source & VERTEX, visits + i, 1)
        block += BLOCK


cdef class Stepper:
    """Steps walks on one rank's tables, into one buffer of walks and one of visits.

    After `step`, row 0 (walks) and row 1 (visits) of `starts` and `counts` say which records are
    for which rank.
    """

    cdef Engine engine
    cdef object held
    cdef readonly object starts, counts
    cdef readonly i64 messages, message_bytes  # for other ranks, in all steps so far
    cdef i64[:, ::1] start_view, count_view
    cdef i64 own_rank

    def __init__(
        self,
        const u64[::1] nodes,
        const Slot[::1] slots,
        u32 first_vertex,
        i64 own_rank,
        tuple owners,
        const u64[::1] key,
        double alpha,
        bint every_visit,
        Walk[::1] walks,
        Visit[::1] visits,
    ):
        cdef i64 ranks = len(owners[1]), i
        cdef u8[:, ::1] buckets = np.zeros((2, ranks * sizeof(Bucket)), np.uint8)
        self.own_rank = own_rank
        self.held = (nodes, slots, owners, walks, visits, buckets)
        self.start_view = self.starts = np.zeros((2, ranks), np.int64)
        self.count_view = self.counts = np.zeros((2, ranks), np.int64)
        cdef Engine *engine = &self.engine
        engine.nodes, engine.node_count = &nodes[0], nodes.shape[0]
        engine.slots, engine.slot_count = &slots[0], slots.shape[0]
        engine.first = first_vertex
        engine.owners = owners_of(owners[0], owners[1], owners[2])
        for i in range(4):
            engine.key[i] = key[i]
        engine.alpha = <u64>(alpha * 18446744073709551616.0)
        engine.every_visit = every_visit
        engine.walks = Buckets(
            <Bucket *>&buckets[0, 0], ranks, <char *>&walks[0], walks.shape[0], sizeof(Walk), False
        )
        engine.visits = Buckets(
            <Bucket *>&buckets[1, 0], ranks, <char *>&visits[0], visits.shape[0], sizeof(Visit),
            False,
        )
        divide(&engine.walks)
        divide(&engine.visits)
        if engine.walks.overflowed or engine.visits.overflowed:
            raise ValueError("the buffers are too small for so many ranks")

    def step(self, const Walk[::1] walks, i64 count):
        """Step the first `count` walks. Returns False if the buffers overflowed: walks are lost."""
        cdef Buckets *both[2]
        cdef Buckets *buckets
        cdef i64 kind, rank, size
        both[:] = [&self.engine.walks, &self.engine.visits]
        for kind in range(2):
            empty(both[kind])
            both[kind].overflowed = False
        check(count <= walks.shape[0])
        with nogil:
            step_all(&self.engine, &walks[0], count)
        for kind in range(2):
            buckets = both[kind]
            for rank in range(buckets.count):
                self.start_view[kind, rank] = (
                    (buckets.of[rank].start - buckets.buffer) // buckets.record
                )
                size = buckets.of[rank].cursor - buckets.of[rank].start
                self.count_view[kind, rank] = size // buckets.record
                if size and rank != self.own_rank:
                    self.messages += 1
                    self.message_bytes += size
        return not (both[0].overflowed or both[1].overflowed)
