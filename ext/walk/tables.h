/* The tables that a rank holds, how they are laid out, and how a step is drawn from them.
 *
 * A *node* names one table in 64 bits: its first word << 27 | its kind | its number of columns.
 * Words are counted through the array `words`, and on through the graph's own `targets`.
 *
 *   kind      a column                                     its outcomes
 *   none      a slot of three words, as in Vose's method   vertices, or HOME for the walk's source
 *   BIG_MOVE  a slot                                       vertices, with FLAG for "stop there"
 *   INNER     a slot                                       columns, which stand for lower tables
 *   BARE      one word, since all are equally likely       that word, a vertex
 *
 * After the slots of an inner table comes a *link* of two words for each column: the node of the
 * lower table, less the inner table's first word << 27. So a tree works at any address. */
#pragma once
#include <string.h>

#include "core.h"

#define MP_SIZE_MASK 0xffffff
#define MP_BIG_MOVE (1 << 24)
#define MP_INNER (1 << 25)
#define MP_BARE (1 << 26)
enum { MP_START_SHIFT = 27, MP_SLOT_WORDS = 3, MP_LINK_WORDS = 2 };

/* A held table's *place* is its index in `nodes`. The first `range` places are those of the
 * vertices from `first` on. Then come the copies: a vertex has one if `copied` names it in the cell
 * that it hashes to. */
typedef struct {
    const uint64_t *nodes;
    const uint32_t *words, *targets;
    int64_t node_count, word_count, target_count;
    uint32_t first, range;
    const uint32_t *copied; /* or NULL */
    uint32_t multiplier, shift;
    int whole; /* whether the range has every vertex */
} mp_tables;

static inline uint32_t mp_cell_of(const mp_tables *tables, uint32_t vertex) {
    return vertex * tables->multiplier >> tables->shift;
}

/* FLAG if the vertex's table is not held. */
static inline uint32_t mp_place_of(const mp_tables *tables, uint32_t vertex) {
    if (vertex - tables->first < tables->range) return vertex - tables->first;
    if (!tables->copied) return MP_FLAG;
    uint32_t cell = mp_cell_of(tables, vertex);
    return tables->copied[cell] == vertex ? tables->range + cell : MP_FLAG;
}

static inline uint64_t mp_node_at(const mp_tables *tables, uint32_t place) {
    mp_check(place < tables->node_count);
    return tables->nodes[place];
}

/* What to add to the address of a word past the end of `words`, to find it in `targets`. */
static inline uintptr_t mp_gap(const mp_tables *tables) {
    return (uintptr_t)tables->targets - (uintptr_t)(tables->words + tables->word_count);
}

/* Without a branch, since which array a table lies in is a coin toss. */
static inline const uint32_t *mp_word_at(const mp_tables *tables, uint64_t word) {
    uintptr_t gap = mp_gap(tables) & -(uintptr_t)(word >= (uint64_t)tables->word_count);
    return (const uint32_t *)((uintptr_t)tables->words + 4 * word + gap);
}

static inline int mp_holds(const mp_tables *tables, const uint32_t *word) {
    return (uint64_t)(word - tables->words) < (uint64_t)tables->word_count ||
           (uint64_t)(word - tables->targets) < (uint64_t)tables->target_count;
}

/* 1 if the columns of a table are slots, and 0 if they are bare. */
static inline uint32_t mp_has_slots(uint64_t node) { return !(node & MP_BARE); }

static inline const uint32_t *mp_column_at(const mp_tables *tables, uint64_t node,
                                           uint64_t column) {
    return mp_word_at(tables, (node >> MP_START_SHIFT) + column * (1 + 2 * mp_has_slots(node)));
}

/* A slot gives its second word if the coin is below its first, and else its third. */
static inline uint32_t mp_outcome(const uint32_t *column, uint32_t has_slots, uint32_t coin) {
    return column[has_slots << (coin >= column[0])];
}

/* The node that an outcome of an inner table leads to. */
static inline uint64_t mp_node_below(const mp_tables *tables, uint64_t node, uint32_t outcome) {
    uint64_t start = node >> MP_START_SHIFT, link;
    uint64_t word = start + MP_SLOT_WORDS * (node & MP_SIZE_MASK) + MP_LINK_WORDS * outcome;
    mp_check(outcome < (node & MP_SIZE_MASK) && word + 1 < (uint64_t)tables->word_count);
    memcpy(&link, tables->words + word, sizeof link);
    return link + (start << MP_START_SHIFT);
}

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
