/* One step of a pool of walks, in short passes over its columns. None branches on an outcome.
 * Tables are read with plain loads, which are faster than gathers. */
#pragma once
#include "vectors.h"

MP_PASS uint32_t mp_drawn(const mp_pool *pool, int64_t i) {
    return mp_outcome(pool->column[i], pool->toss[i].flags & 1, pool->toss[i].coin);
}

/* Draw again for walk i, which is at the root of an alias tree. Word d is for depth d. */
static __attribute__((noinline)) void mp_descend(mp_pool *pool, const mp_tables *tables,
                                                 const mp_dice *dice, int64_t i) {
    uint64_t node = pool->node[i];
    uint64_t state = (uint64_t)pool->walks.number[i] << 32 | pool->walks.steps[i];
    for (uint64_t depth = 1; node & MP_INNER; depth++) {
        node = mp_node_below(tables, node, mp_drawn(pool, i));
        uint64_t word = mp_random(dice, pool->walks.source[i], state, depth);
        uint64_t point = mp_any_point(node, word);
        pool->column[i] = mp_column_at(tables, node, point >> 40);
        pool->toss[i] = (mp_toss){mp_coin_at(point), mp_stop(dice, word) | mp_has_slots(node)};
    }
}

/* One slot in eight lies across two cache lines. */
MP_PASS void mp_fetch_column(const mp_pool *pool, int64_t i) {
    mp_prefetch(pool->column[i]);
    mp_prefetch(pool->column[i] + 2 * (pool->toss[i].flags & 1));
}

MP_PASS void mp_read_column(mp_pool *pool, const mp_tables *tables, int64_t i) {
    mp_check(mp_holds(tables, pool->column[i]));
    pool->walks.vertex[i] = mp_opaque(mp_drawn(pool, i)) | (pool->toss[i].flags & MP_FLAG);
}

/* Find each walk's outcome. Its node is fetched, read and drawn from, and then its column is
 * fetched and read, each stage some walks behind the one before, so that work hides the misses. */
MP_PASS void mp_draw(mp_pool *pool, const mp_tables *tables, const mp_dice *shared, int64_t free,
                     int64_t count, int set) {
    const uint64_t *nodes = tables->nodes;
    const mp_tables held = *tables; /* these copies cannot be changed by a store to the pool */
    const mp_dice dice = *shared;
    /* A read from memory lasts for 15 to 30 walks. Twice that was fastest on large graphs. */
    const int node_lead = 48, read_lag = 64;
    const int lanes = mp_lanes(set), draw_lead = 2 * lanes;
    uint32_t *place = pool->walks.place;
    int64_t first, read = 0;
    memset(place + free, 0, (node_lead + lanes) * sizeof *place);
    for (int i = 0; i < node_lead; i++) mp_prefetch(nodes + place[i]);
    for (int i = 0; i < draw_lead; i++) pool->node[i] = mp_opaque(nodes[place[i]]);
    for (first = 0; first < free; first += lanes) {
        mp_draw_lanes(pool, &held, &dice, first, 0, set);
        MP_UNROLLED for (int64_t k = 0, i = first; k < lanes; k++, i++) {
            mp_prefetch(nodes + place[i + node_lead]);
            mp_check(place[i + draw_lead] < tables->node_count);
            pool->node[i + draw_lead] = mp_opaque(nodes[place[i + draw_lead]]);
            if (mp_rarely(pool->node[i] & MP_INNER) && i < free)
                mp_descend(pool, tables, shared, i);
            mp_fetch_column(pool, i);
        }
        if (first >= read_lag)
            MP_UNROLLED for (int k = 0; k < lanes; k++) mp_read_column(pool, tables, read++);
    }
    for (first = free; first < count; first += lanes) {
        mp_draw_lanes(pool, &held, &dice, first, 1, set);
        MP_UNROLLED for (int k = 0; k < lanes; k++) mp_fetch_column(pool, first + k);
    }
    MP_UNROLLED for (; read < count; read++) mp_read_column(pool, tables, read);
}

/* Go to the outcomes. A walk that stops, or whose next table is not held, gets FLAG for a place. */
MP_PASS void mp_move(mp_pool *pool, const mp_tables tables, int64_t count) {
    mp_walks *walks = &pool->walks;
    const uint32_t range = pool->staying ? tables.range : 0;
    MP_EACH(i, count) {
        uint32_t vertex = walks->vertex[i], home = -(uint32_t)((vertex & MP_VERTEX) == MP_VERTEX);
        walks->vertex[i] = vertex ^= (walks->source[i] ^ MP_VERTEX) & home;
        walks->number[i] |= home & MP_FLAG;
        walks->steps[i]++;
        walks->place[i] = vertex - tables.first < range ? vertex - tables.first : MP_FLAG;
    }
    if (!tables.copied || !pool->staying) return;
    uint32_t *cell = pool->scratch, *found = pool->unwanted;
    MP_EACH(i, count) cell[i] = mp_cell_of(&tables, walks->vertex[i]);
    MP_LOOK_UP(i, count) found[i] = mp_opaque(tables.copied[cell[i]]);
    MP_EACH(i, count) {
        uint32_t place = walks->place[i], copy = tables.range + cell[i];
        walks->place[i] = found[i] == walks->vertex[i] ? copy : place;
    }
}

/* Turn the last steps of some walks into visits. Walks keep their order, so those of one source
 * mostly lie together, and a visit then needs no more than its vertex. */
MP_PASS void mp_list_visits(mp_pool *pool, const mp_walks *walks, int64_t count, int set) {
    uint32_t *ends = pool->scratch;
    MP_EACH(i, count) {
        pool->unwanted[i] = -(uint32_t)(walks->source[i] == walks->source[i + 1]);
        ends[i] = (uint32_t)i + 1;
        pool->visited[i] = walks->vertex[i] & MP_VERTEX;
    }
    if (count) pool->unwanted[count - 1] = 0;
    int64_t runs = mp_pack(ends, ends, 1, pool->unwanted, count, set);
    if (runs * MP_LONG_RUN > count) runs = 0; /* too short to be worth their headers */
    const int64_t records = runs ? 0 : count;
    pool->run_count = runs, pool->record_count = records;
    MP_EACH(i, records) {
        pool->records[i][0] = walks->vertex[i] & (walks->number[i] | MP_VERTEX);
        pool->records[i][1] = walks->source[i] | (walks->vertex[i] & MP_FLAG);
    }
    for (uint32_t r = 0, start = 0; r < runs; start = ends[r++]) {
        const uint32_t *vertex = walks->vertex + start, *number = walks->number + start;
        uint32_t visits = ends[r] - start, both = 0; /* the stops, and the returned ones << 16 */
        MP_EACH(i, visits) {
            uint32_t stopped = vertex[i] & ((uint32_t)i - visits); /* no FLAG past the run's end */
            both += (stopped >> 31) + ((stopped & number[i]) >> 31 << 16);
        }
        pool->runs[r] = (mp_run){walks->source[start], visits, both & 0xffff, both >> 16};
    }
}

/* Make records of the walks that go on elsewhere. */
MP_PASS void mp_list_leaving(mp_pool *pool, int64_t count, int set) {
    mp_walks *walks = &pool->walks, *selected = &pool->selected;
    MP_EACH(i, count) pool->unwanted[i] = ~walks->place[i] | walks->vertex[i];
    pool->left = count = mp_pack(walks->vertex, selected->vertex, 4, pool->unwanted, count, set);
    uint32_t lowest = MP_VERTEX, highest = 0;
    for (int i = 0; i < 8; i++) selected->vertex[count + i] = selected->vertex[0];
    MP_EACH(i, count) {
        lowest = selected->vertex[i] < lowest ? selected->vertex[i] : lowest;
        highest = selected->vertex[i] > highest ? selected->vertex[i] : highest;
        pool->leaving[i][0] = selected->vertex[i], pool->leaving[i][1] = selected->source[i];
        pool->leaving[i][2] = selected->steps[i], pool->leaving[i][3] = selected->number[i];
    }
    pool->lowest = lowest, pool->highest = highest;
}

/* Add the walks of `count` records to the pool, unless one is a bundle or at a copied table.
 * Returns how many it added. */
MP_PASS int64_t mp_load_pass(mp_pool *pool, const mp_tables *tables, const uint32_t *records,
                             int32_t count, int set) {
    mp_walks *walks = &pool->walks;
    const uint32_t first = tables->first, range = tables->range;
    const int64_t size = pool->size;
    uint32_t unfit = 0; /* not zero if a record is a bundle, or outside the range */
    for (int64_t i = 4; i <= count; i += 4) mp_prefetch(records - 4 * (i + MP_POOL / 2));
    _Pragma("GCC ivdep") for (int64_t i = 0; i < count; i++) {
        const uint32_t *record = records + 4 * i;
        walks->place[size + i] = record[0] - first, walks->source[size + i] = record[1];
        walks->steps[size + i] = record[2], walks->number[size + i] = record[3];
        unfit |= (record[0] - first >= range) | record[2] >> MP_BUNDLE_SHIFT;
    }
    if (unfit) return 0;
    pool->size += count;
    return count;
}
MP_FOR_EACH_SET(mp_load,
                (mp_pool *pool, const mp_tables *tables, const uint32_t *records, int32_t count),
                pool, tables, records, count)

/* Step each walk, list the visits and the walks that leave, and keep the rest. Those past the first
 * `free` have just left a bundle, and have their nodes and strata. Returns how many it stepped. */
MP_PASS int64_t mp_step_pass(mp_pool *pool, const mp_tables *tables, const mp_dice *dice,
                             int64_t free, int set) {
    mp_walks *walks = &pool->walks;
    const int64_t count = pool->size;
    mp_check(count + 64 <= MP_ROOM);
    mp_draw(pool, tables, dice, free, count, set);
    mp_move(pool, *tables, count);

    int64_t counted = count;
    if (!pool->every_visit) {
        MP_EACH(i, count) pool->unwanted[i] = ~walks->vertex[i];
        counted = mp_pack(walks->vertex, pool->selected.vertex, 3, pool->unwanted, count, set);
    }
    mp_list_visits(pool, pool->every_visit ? walks : &pool->selected, counted, set);
    pool->left = 0;
    if (!tables->whole || !pool->staying) mp_list_leaving(pool, count, set);
    pool->size = mp_pack(walks->source, walks->source, 4, walks->place, count, set);
    return count;
}
MP_FOR_EACH_SET(mp_step,
                (mp_pool *pool, const mp_tables *tables, const mp_dice *dice, int64_t free),
                pool, tables, dice, free)
