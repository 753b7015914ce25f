/* The walks that are stepped together, so that their cache misses overlap: a column a field. */
#pragma once
#include <stddef.h>

#include "tables.h"

enum {
    MP_POOL = 512,
    MP_BUNDLE_SHIFT = 20, /* as in core.pxd */
    MP_ROOM = 5200,  /* a bundle of 4,096 may join twice the pool, and loops run past that */
    MP_LONG_RUN = 8, /* the mean length at which runs of visits are worth their headers */
};

typedef uint32_t mp_column[MP_ROOM];

/* `number` and `steps` are the halves of a walk's state. FLAG on `vertex`: the walk has stopped. */
typedef struct {
    mp_column vertex, source, number, steps, place;
} mp_walks;

typedef struct {
    uint32_t source, visits, stops, returned; /* the last: stops that came after a dead end */
} mp_run;

typedef struct {
    uint32_t coin;  /* picks one of a slot's outcomes */
    uint32_t flags; /* FLAG if the walk will stop, and 1 if its column is a slot */
} mp_toss;

typedef struct {
    mp_walks walks, selected; /* the second holds a selection of the first, for a moment */
    /* A walk's next step. One that has just left a bundle draws its point from a stratum. */
    uint64_t node[MP_ROOM], bundle_node[MP_ROOM], stratum[MP_ROOM], width[MP_ROOM];
    const uint32_t *column[MP_ROOM]; /* of its table */
    mp_toss toss[MP_ROOM];
    mp_column unwanted, scratch;
    /* What a step leaves to be sent. The visits are runs of one source each, whose vertices are in
     * `visited`, or else, if there is no run, records. */
    uint32_t leaving[MP_ROOM][4], records[MP_ROOM][2];
    mp_column visited;
    mp_run runs[MP_ROOM / MP_LONG_RUN];
    int64_t size, left, run_count, record_count;
    uint32_t lowest, highest; /* of the vertices of those leaving */
    int every_visit, staying; /* unless `staying`, every walk leaves after its step */
} mp_pool;
