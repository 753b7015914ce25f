/* The passes of pool.pxd for eight walks at a time, in AVX-512. Each gives the very same bits as
 * its portable twin there, and may read and write up to eight records past the end of an array.
 * None reads the tables: plain loads do that faster than gather instructions.
 *
 * Records are as in core.pxd and engine.pxd. In 64-bit words, a walk is (vertex | source << 32,
 * state), a draw is (slot address, coin | stop << 32), and a visit is vertex | source << 32. */
#include "core.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define MP_WIDE __attribute__((target("avx512f,avx512dq,bmi2,popcnt")))
#define mp_wide_works() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))

typedef uint64_t mp_words __attribute__((vector_size(64)));
typedef struct { mp_words first, second; } mp_pairs;

#define MP_FLAG 0x80000000ull
#define MP_LOW 0xffffffffull

MP_WIDE static inline __mmask8 mp_lanes(int64_t left) { return left < 8 ? (1 << left) - 1 : 0xff; }

MP_WIDE static inline mp_words mp_all(uint64_t word) { return (mp_words)_mm512_set1_epi64(word); }

MP_WIDE static inline __mmask8 mp_below(__mmask8 lanes, mp_words a, mp_words b) {
    return _mm512_mask_cmplt_epu64_mask(lanes, (__m512i)a, (__m512i)b);
}

MP_WIDE static inline __mmask8 mp_has(__mmask8 lanes, mp_words a, uint64_t bits) {
    return _mm512_mask_test_epi64_mask(lanes, (__m512i)a, (__m512i)mp_all(bits));
}

MP_WIDE static inline mp_words mp_choose(__mmask8 lanes, mp_words chosen, mp_words others) {
    return (mp_words)_mm512_mask_mov_epi64((__m512i)others, lanes, (__m512i)chosen);
}

MP_WIDE static inline mp_words mp_pack(__mmask8 lanes, mp_words a) {
    return (mp_words)_mm512_maskz_compress_epi64(lanes, (__m512i)a);
}

MP_WIDE static inline mp_words mp_load(const uint64_t *words) {
    return (mp_words)_mm512_loadu_si512(words);
}

MP_WIDE static inline mp_words mp_mix(mp_words a, mp_words order, mp_words b) {
    return (mp_words)_mm512_permutex2var_epi64((__m512i)a, (__m512i)order, (__m512i)b);
}

MP_WIDE static inline mp_pairs mp_load_pairs(const uint64_t *words) {
    mp_words a = mp_load(words), b = mp_load(words + 8);
    const mp_words even = {0, 2, 4, 6, 8, 10, 12, 14};
    return (mp_pairs){mp_mix(a, even, b), mp_mix(a, even + 1, b)};
}

MP_WIDE static inline void mp_store_pairs(uint64_t *words, mp_words first, mp_words second) {
    const mp_words woven = {0, 8, 1, 9, 2, 10, 3, 11};
    _mm512_storeu_si512(words, (__m512i)mp_mix(first, woven, second));
    _mm512_storeu_si512(words + 8, (__m512i)mp_mix(first, woven + 4, second));
}

MP_WIDE static inline mp_words mp_halves(mp_words a, mp_words b) {
    return (mp_words)_mm512_mul_epu32((__m512i)a, (__m512i)b);
}

/* The low and the high word of each 128-bit product. */
MP_WIDE static inline mp_pairs mp_product(mp_words a, mp_words b) {
    mp_words low = mp_halves(a, b), cross = mp_halves(a >> 32, b) + (low >> 32);
    mp_words middle = mp_halves(a, b >> 32) + (cross & MP_LOW);
    mp_words high = mp_halves(a >> 32, b >> 32) + (cross >> 32) + (middle >> 32);
    return (mp_pairs){middle << 32 | (low & MP_LOW), high};
}

/* Draw a step for each walk, given the node that it is at. Lists in `rare` the walks that are at
 * a dead end or an inner table, whose draws are left to the caller, and returns their number. */
MP_WIDE static int64_t mp_draw(const void *walks, int64_t count, const uint64_t *nodes,
                               const void *slots, const uint64_t *key, uint64_t alpha,
                               void *draws, uint64_t *rare) {
    const uint64_t *next = rare;
    mp_words places = {0, 1, 2, 3, 4, 5, 6, 7};
    for (int64_t i = 0; i < count; i += 8, places += 8) {
        __mmask8 lanes = mp_lanes(count - i);
        mp_pairs walk = mp_load_pairs((const uint64_t *)walks + 2 * i);
        mp_words node = mp_load(nodes + i);
        mp_pairs x = mp_product(walk.second ^ key[0], walk.first >> 32 ^ key[1]);
        x = mp_product(x.first ^ key[2], x.second ^ key[3]);
        mp_words word = x.first ^ x.second, point = (word >> 24) * (node & 0xffffff);
        mp_words slot = (node >> 26) + (point >> 40), coin = point >> 8 & MP_LOW;
        __mmask8 stops = mp_below(mp_has(lanes, ~node, 1 << 24), word * 0x9e3779b97f4a7c15ull,
                                  mp_all(alpha));
        mp_store_pairs((uint64_t *)draws + 2 * i, (slot << 3) + (slot << 2) + (uintptr_t)slots,
                       mp_choose(stops, coin | MP_FLAG << 32, coin));
        for (int64_t lane = i - 8; i && lane < i; lane++) /* those just stored are not ready */
            mp_prefetch_slot(((const char **)draws)[2 * lane]);
        __mmask8 others = mp_has(lanes, node, 1 << 25);
        _mm512_storeu_si512(rare, (__m512i)mp_pack(others, places));
        rare += __builtin_popcount(others);
    }
    return rare - next;
}

/* Take the drawn steps. Walks that stay are packed in place, those that leave go to `gone`, and
 * those that count to `visits`. Their numbers are written to `totals`, in this order.
 * `nodes`, indexed by vertex, is only prefetched. */
MP_WIDE static void mp_move(void *walks, const uint64_t *outcomes, int64_t count, uint32_t first,
                            uint32_t staying, int every_visit, void *gone, void *visits,
                            const uint64_t *nodes, int64_t *totals) {
    int64_t kept = 0, fetched = 0, left = 0, seen = 0;
    for (int64_t i = 0; i < count; i += 8) {
        __mmask8 lanes = mp_lanes(count - i);
        mp_pairs walk = mp_load_pairs((const uint64_t *)walks + 2 * i);
        mp_words vertex = mp_load(outcomes + i);
        mp_words place = vertex | (walk.first & ~MP_LOW), state = walk.second + 1;
        __mmask8 stops = mp_has(lanes, vertex, MP_FLAG);
        __mmask8 stays = mp_below(lanes, vertex - first, mp_all(staying));
        __mmask8 leaves = lanes & ~(stops | stays), counts = every_visit ? lanes : stops;
        mp_words ending = (place ^ (MP_FLAG | MP_FLAG << 32)) | (state >> 32 & MP_FLAG);
        mp_store_pairs((uint64_t *)walks + 2 * kept, mp_pack(stays, place), mp_pack(stays, state));
        mp_store_pairs((uint64_t *)gone + 2 * left, mp_pack(leaves, place), mp_pack(leaves, state));
        _mm512_storeu_si512((uint64_t *)visits + seen,
                            (__m512i)mp_pack(counts, mp_choose(stops, ending, place)));
        for (; fetched + 8 <= kept; fetched += 8)
            for (int lane = 0; lane < 8; lane++)
                __builtin_prefetch(nodes + ((const uint32_t *)walks)[4 * (fetched + lane)]);
        kept += __builtin_popcount(stays);
        left += __builtin_popcount(leaves);
        seen += __builtin_popcount(counts);
    }
    totals[0] = kept, totals[1] = left, totals[2] = seen;
}

/* Copy the walks (two words, by vertex) or visits (one word, by source) of the `width` vertices
 * from `first` to `out`, and return the end of the copies. */
MP_WIDE static char *mp_select(const void *records, int64_t count, int words, uint32_t first,
                               uint32_t width, char *out) {
    for (int64_t i = 0; i < count * words; i += 8) {
        __mmask8 lanes = mp_lanes(count * words - i);
        mp_words record = mp_load((const uint64_t *)records + i);
        mp_words vertex = (words == 2 ? record : record >> 32) & (MP_FLAG - 1);
        unsigned ours = mp_below(lanes, vertex - first, mp_all(width));
        ours = words == 2 ? (ours & 0x55) * 3 : ours;
        __builtin_prefetch(out + 1024, 1);
        _mm512_storeu_si512(out, (__m512i)mp_pack(ours, record));
        out += 8 * __builtin_popcount(ours);
    }
    return out;
}

#else
#define mp_wide_works() 0
#define mp_draw(...) 0
#define mp_move(...) ((void)0)
#define mp_select(...) ((char *)0)
#endif
