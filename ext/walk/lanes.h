/* The draws of tables.h for four walks at a time, in AVX2. Only vectors.h includes this. */
#pragma once
#include <immintrin.h>

#include "pool.h"

#define MP_WITH_AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define MP_LANES MP_WITH_AVX2 static inline

/* One 64-bit word for each walk. */
typedef uint64_t mp_words __attribute__((vector_size(32), aligned(8)));
typedef int64_t mp_signed_words __attribute__((vector_size(32)));

MP_LANES mp_words mp_widen(const uint32_t *column) {
    return (mp_words)_mm256_cvtepu32_epi64(_mm_loadu_si128((const void *)column));
}

/* AVX2 multiplies only the low halves of words. The other products are built from this one. */
MP_LANES mp_words mp_times_halves(mp_words a, mp_words b) {
    return (mp_words)_mm256_mul_epu32((__m256i)a, (__m256i)b);
}

/* The low 64 bits of a * b, for a b below 2**32. */
MP_LANES mp_words mp_times_half(mp_words a, mp_words b) {
    return mp_times_halves(a, b) + (mp_times_halves(a >> 32, b) << 32);
}

/* The low 64 bits of a * b. */
MP_LANES mp_words mp_times(mp_words a, mp_words b) {
    return mp_times_half(a, b) + (mp_times_halves(a, b >> 32) << 32);
}

/* All 128 bits of a * b. */
MP_LANES void mp_multiply_words(mp_words a, mp_words b, mp_words *low, mp_words *high) {
    mp_words lows = mp_times_halves(a, b);
    mp_words cross = mp_times_halves(a >> 32, b) + (lows >> 32);
    mp_words middle = mp_times_halves(a, b >> 32) + (cross & UINT32_MAX);
    *high = mp_times_halves(a >> 32, b >> 32) + (cross >> 32) + (middle >> 32);
    *low = middle << 32 | (lows & UINT32_MAX);
}

_Static_assert(offsetof(mp_toss, coin) == 0 && offsetof(mp_toss, flags) == 4, "one word");

/* `mp_draw_portable` for the four walks from i on. */
MP_LANES void mp_draw_avx2(mp_pool *pool, const mp_tables *tables, const mp_dice *dice, int64_t i,
                           int stratified) {
    const mp_walks *walks = &pool->walks;
    const mp_words zero = {0}, golden = zero + MP_GOLDEN;
    mp_words state = mp_widen(walks->number + i) << 32 | mp_widen(walks->steps + i);
    mp_words node = *(mp_words *)((stratified ? pool->bundle_node : pool->node) + i);
    mp_words source = mp_widen(walks->source + i);
    mp_words word = MP_SCRAMBLE(mp_words, mp_multiply_words, dice->key, state, source);
    mp_words point;
    if (stratified) {
        mp_words low, high;
        mp_multiply_words(word >> 24 << 24, *(mp_words *)(pool->width + i), &low, &high);
        point = *(mp_words *)(pool->stratum + i) + high;
    } else {
        point = mp_times_half(word >> 24, node & MP_SIZE_MASK);
    }
    mp_words column = point >> 40, has_slots = (mp_words)((node & MP_BARE) == 0);
    mp_words index = (node >> MP_START_SHIFT) + column + (column << 1 & has_slots);
    mp_words gap = (mp_words)((mp_signed_words)index >= tables->word_count) & mp_gap(tables);
    mp_words stop = (mp_words)(mp_times(word, golden) < dice->alpha) << 63;
    stop &= ~(node << (63 - __builtin_ctz(MP_BIG_MOVE)));
    *(mp_words *)(pool->column + i) = (uintptr_t)tables->words + (index << 2) + gap;
    *(mp_words *)(pool->toss + i) = stop | (has_slots & 1ull << 32) | (point >> 8 & UINT32_MAX);
}
