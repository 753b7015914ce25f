/* All that differs between instruction sets. The passes are compiled once for each.
 *
 * The compiler vectorises most loops by itself. It needs help with two things: 128-bit products,
 * in lanes.h, and dropping rows from columns. */
#pragma once
#include <string.h>

#include "pool.h"

enum { MP_PORTABLE, MP_AVX2 };

#define MP_PASS static inline __attribute__((always_inline))
#define MP_UNROLLED _Pragma("GCC unroll 4")

/* A loop to be vectorised, over columns that do not overlap. It runs on to a multiple of 8. */
#define MP_EACH(i, count) \
    _Pragma("GCC ivdep") for (int32_t i = 0, end = ((int32_t)(count) + 7) & -8; i < end; i++)
/* One that looks up a table, with loads, which are faster than gathers. */
#define MP_LOOK_UP(i, count) MP_UNROLLED for (int64_t i = 0, end = ((count) + 3) & -4; i < end; i++)

/* A value that the compiler must take as it is, so that it does not build gathers from loads. */
#define mp_opaque(value) ({ __auto_type held = (value); __asm__("" : "+r"(held)); held; })

/* Draw walk i's column and toss in its root table. A walk that has just left a bundle is
 * `stratified`: its point lies in its own stratum of the table. */
static inline void mp_draw_portable(mp_pool *pool, const mp_tables *tables, const mp_dice *dice,
                                    int64_t i, int stratified) {
    const mp_walks *walks = &pool->walks;
    uint64_t node = stratified ? pool->bundle_node[i] : pool->node[i];
    uint64_t state = (uint64_t)walks->number[i] << 32 | walks->steps[i];
    uint64_t word = mp_random(dice, walks->source[i], state, 0);
    uint64_t point;
    if (stratified)
        point = pool->stratum[i] + mp_high_product(word >> 24 << 24, pool->width[i]);
    else
        point = mp_any_point(node, word);
    uint32_t flag_if_big_move = (uint32_t)node << (31 - __builtin_ctz(MP_BIG_MOVE));
    uint32_t stop = mp_stop(dice, word) & ~flag_if_big_move;
    pool->column[i] = mp_column_at(tables, node, point >> 40);
    pool->toss[i] = (mp_toss){mp_coin_at(point), stop | mp_has_slots(node)};
}

#if defined(__x86_64__) && defined(__GNUC__)
#include "lanes.h"

static uint8_t mp_wanted_lanes[256][8];

/* The best instruction set of this processor. Call this before any pass. */
static int mp_prepare_vectors(void) {
    for (int unwanted = 0; unwanted < 256; unwanted++)
        for (int lane = 0, kept = 0; lane < 8; lane++)
            if (!(unwanted >> lane & 1)) mp_wanted_lanes[unwanted][kept++] = lane;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") ? MP_AVX2 : MP_PORTABLE;
}

MP_WITH_AVX2 static inline int64_t mp_pack_avx2(const uint32_t *from, uint32_t *to, int columns,
                                                uint32_t *unwanted, int64_t count) {
    int64_t kept = 0;
    _mm256_storeu_si256((void *)(unwanted + count), _mm256_set1_epi32(-1));
    for (int64_t i = 0; i < count; i += 8) {
        int mask = _mm256_movemask_ps(_mm256_loadu_ps((void *)(unwanted + i)));
        __m256i order = _mm256_cvtepu8_epi32(_mm_loadl_epi64((void *)mp_wanted_lanes[mask]));
        for (int c = 0; c < columns * MP_ROOM; c += MP_ROOM) {
            __m256i values = _mm256_loadu_si256((void *)(from + c + i));
            values = _mm256_permutevar8x32_epi32(values, order);
            _mm256_storeu_si256((void *)(to + c + kept), values);
        }
        kept += __builtin_popcount(mask ^ 255);
    }
    return kept;
}

#else
#define MP_WITH_AVX2
#define mp_prepare_vectors() MP_PORTABLE
#define mp_pack_avx2(...) 0
#define mp_draw_avx2 mp_draw_portable
#endif

/* Compile the pass `name##_pass` for each set. `name[set]` is the function to call. */
#define MP_FOR_EACH_SET(name, parameters, ...)                                    \
    static int64_t name##_portable parameters {                                   \
        return name##_pass(__VA_ARGS__, MP_PORTABLE);                             \
    }                                                                             \
    MP_WITH_AVX2 __attribute__((flatten)) static int64_t name##_avx2 parameters { \
        return name##_pass(__VA_ARGS__, MP_AVX2);                                 \
    }                                                                             \
    static int64_t(*const name[]) parameters = {name##_portable, name##_avx2};

/* The walks that `mp_draw_lanes` takes. */
MP_PASS int mp_lanes(int set) { return set == MP_AVX2 ? 4 : 1; }

MP_PASS void mp_draw_lanes(mp_pool *pool, const mp_tables *tables, const mp_dice *dice, int64_t i,
                           int stratified, int set) {
    if (set == MP_AVX2) mp_draw_avx2(pool, tables, dice, i, stratified);
    if (set == MP_PORTABLE) mp_draw_portable(pool, tables, dice, i, stratified);
}

/* `mp_pack` goes from one column of `mp_walks` to the next by its distance alone. */
#define MP_IS_COLUMN(field, number) (offsetof(mp_walks, field) == (number) * sizeof(mp_column))
_Static_assert(MP_IS_COLUMN(vertex, 0) && MP_IS_COLUMN(source, 1) && MP_IS_COLUMN(number, 2) &&
                   MP_IS_COLUMN(steps, 3) && MP_IS_COLUMN(place, 4),
               "the callers of mp_pack rely on this order of the columns");

/* Copy some adjacent columns, without the rows that have FLAG in `unwanted`. Returns the rows.
 * It may read and write eight rows past the end. */
MP_PASS int64_t mp_pack(const uint32_t *from, uint32_t *to, int columns, uint32_t *unwanted,
                        int64_t count, int set) {
    if (set != MP_PORTABLE) return mp_pack_avx2(from, to, columns, unwanted, count);
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++) {
        uint32_t wanted = ~unwanted[i] >> 31;
        for (int c = 0; c < columns * MP_ROOM; c += MP_ROOM) to[c + kept] = from[c + i];
        kept += wanted;
    }
    return kept;
}
