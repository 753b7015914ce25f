/* What the passes over sparse rows work on. merge_passes.pxd declares the same for Cython. */
#pragma once
#include "core.h"

/* Arrays that the passes fill have room for so many more items, and may be read that far too. */
enum { MP_SLACK = 16 };
/* The start of a row is prefetched MP_AHEAD terms before its use, so that many more terms must be
 * readable. The rest of it follows MP_SOON terms before. */
enum { MP_AHEAD = 16, MP_SOON = 4 };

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

/* Prefetch the first 16 entries of a far row. Returns where those of a near row end. */
static inline const mp_entry *mp_look_ahead(const mp_term *term, int first_level) {
    mp_prefetch_row(term[MP_AHEAD].row, first_level);
    mp_prefetch_row(term[MP_AHEAD].row + (term[MP_AHEAD].length > 8 ? 8 : 0), first_level);
    /* Past the end of a short row lies memory that nothing will read. */
    return term[MP_SOON].length > 16 ? term[MP_SOON].row + 16 : term->row;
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
