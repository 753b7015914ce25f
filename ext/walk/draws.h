/* How one step is drawn from a table. */
#pragma once
#include "tables.h"

typedef struct {
    uint64_t key[4];
    uint64_t alpha; /* of 2**64 */
} mp_dice;

/* A random word of (seed, source, walk, step). A step may take several, told apart by `use`. */
static inline uint64_t mp_random(const mp_dice *dice, uint32_t source, uint64_t state,
                                 uint64_t use) {
    return mp_scramble(dice->key, state, source | use << 32);
}

/* A *point* counts a table's columns in units of 2**-40. It gives a column and a coin. */
static inline uint64_t mp_any_point(uint64_t node, uint64_t word) {
    return (word >> 24) * (node & MP_SIZE_MASK);
}

static inline uint32_t mp_coin_at(uint64_t point) { return (uint32_t)(point >> 8); }

static inline uint32_t mp_outcome_at(const mp_tables *tables, uint64_t node, uint64_t point) {
    const uint32_t *column = mp_column_at(tables, node, point >> 40);
    mp_check(point >> 40 < (node & MP_SIZE_MASK) && mp_holds(tables, column));
    return mp_outcome(column, mp_has_slots(node), mp_coin_at(point));
}

/* FLAG if the walk stops after this step, unless it is a big move, which has the stop among its
 * outcomes. The product brings up the word's unused bits. */
static inline uint32_t mp_stop(const mp_dice *dice, uint64_t word) {
    return word * MP_GOLDEN < dice->alpha ? MP_FLAG : 0;
}
