/* What the passes over sparse rows work on. merge_passes.pxd declares the same for Cython. */
#pragma once
#include "core.h"

/* Arrays that the passes fill have room for so many more items, and may be read that far too. */
enum { MP_SLACK = 16 };
/* A row is prefetched in three steps, each some terms before its use: its first entry, its first
 * MP_FRONT entries, and the rest. A few hundred entries are added meanwhile, which covers the
 * latency of memory. MP_AHEAD more terms than are added must be readable. */
enum { MP_AHEAD = 32, MP_LATER = 12, MP_SOON = 4, MP_FRONT = 32 };
/* The first entries of so many rows are prefetched together. A prefetch holds the processor up until
 * its page has been looked up, and only those that follow each other closely wait side by side. */
enum { MP_TOGETHER = 16 };

typedef struct { uint32_t target; float score; } mp_entry;

/* share * row. The targets of one row all differ. */
typedef struct { const mp_entry *row; int32_t length; float share; } mp_term;

/* Sums by target, in no order. A level is the bits of a positive float, as an integer: levels
 * compare as their floats do. The MP_SLACK levels after the last are 0. */
typedef struct { uint32_t *targets; int32_t *levels; int64_t size; } mp_list;

/* The popular targets, numbered from 1 in vertex order. */
typedef struct {
    const uint64_t *bits;    /* a bitmap of all vertices */
    const uint32_t *before;  /* for each of its words, the ones in the words before it */
} mp_popular;

/* Two corrections to a working row that has just been cut. docs/method.md says why they help.
 *
 * The shift is the same for all entries. It adds the neighbours' bases, which stand for the entries
 * that their cuts dropped, and takes off the row's own.
 *
 * The stretch is over-relaxation: an entry that the row had before moves on by a share of the way
 * that it has just come. That pays where mass returns to the source, and so is slow to leave. */
typedef struct {
    float shift;
    float rise;          /* with this added, a new score compares to an old one */
    float most_stretch;
    float alpha;
    float mass;          /* which the row's sum must not pass */
    uint32_t source;
} mp_adjustment;

/* The most that any entry got from each correction, and that any is from the row before. */
typedef struct { float shift, stretched, moved; } mp_adjusted;

/* The cell of a target in a table of 2**(32 - shift) cells. */
#define MP_SPREAD 0x9e3779b1u
#define mp_cell(target, shift) ((uint32_t)(target) * MP_SPREAD >> (shift))

/* Into the first-level cache, or only as far as the second. merge_sets.h says when. */
static inline __attribute__((always_inline)) void
mp_prefetch_row(const mp_entry *row, int first_level) {
    if (first_level) __builtin_prefetch(row, 0, 3);
    else __builtin_prefetch(row, 0, 2);
}

/* Take the first two steps for later rows. Returns a row to prefetch while this term's is added.
 * Past the end of a short row lies memory that nothing will read. */
static inline __attribute__((always_inline)) const mp_entry *
mp_look_ahead(const mp_term *term, int first_level) {
    if ((uintptr_t)term / sizeof *term % MP_TOGETHER == 0)
        for (int i = 0; i < MP_TOGETHER; i++) mp_prefetch_row(term[MP_AHEAD - i].row, 0);
    const mp_term later = term[MP_LATER];
    int32_t last = (later.length < MP_FRONT ? later.length : MP_FRONT) - (later.length > 0);
    /* A cache line has 8 entries, and a row may begin within one. */
    for (int place = 0; place <= MP_FRONT; place += 8)
        mp_prefetch_row(later.row + (place < last ? place : last), first_level);
    return term[MP_SOON].length > MP_FRONT ? term[MP_SOON].row : term->row;
}

/* Keeps the compiler from moving single floats in and out of vectors, which is slower. */
#if defined(__x86_64__)
#define MP_KEEP_SCALAR(value) __asm__("" : "+x"(value))
#else
#define MP_KEEP_SCALAR(value) ((void)0)
#endif

static inline int32_t mp_level_of(float score) {
    int32_t level;
    __builtin_memcpy(&level, &score, sizeof level);
    return level;
}

static inline float mp_score_of(int32_t level) {
    float score;
    __builtin_memcpy(&score, &level, sizeof score);
    return score;
}

/* One instruction set's passes. merge_passes.h says what each does. */
typedef struct {
    void (*add_densely)(float *sums, const mp_term *terms, int64_t count, mp_list *list);
    void (*take_listed)(float *sums, mp_list *list);
    void (*take_by_scan)(float *sums, int64_t vertices, mp_list *list);
    void (*sketch)(float *cells, int shift, const mp_term *terms, int64_t count);
    void (*sift)(const float *cells, int shift, const mp_term *terms, int64_t count, float floor,
                 mp_list *list);
    int64_t (*reaching)(const mp_list *list, int32_t level);
    int32_t (*largest)(const mp_list *list);
    void (*keep_between)(const mp_list *list, int32_t low, int32_t high, mp_list *kept);
    void (*write_row)(const mp_list *list, mp_entry *row);
    mp_adjusted (*adjust)(mp_entry *row, int64_t length, const float *before, mp_adjustment how);
    void (*add_refill)(mp_list *list, mp_popular popular, const float *refill, float lack);
    int64_t (*add_to_columns)(const mp_entry *row, int64_t length, mp_popular popular,
                              double weight, int64_t *columns);
    void (*sort_together)(double *keys, int64_t length);
} mp_passes;

/* `sort_together` sorts so many rows at once. */
enum { MP_SORTED_TOGETHER = 8 };
