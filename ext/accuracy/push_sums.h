/* Adding up the mass that arrives at each vertex, from several sources at once, a lane for each.
 *
 * Mass is counted in whole units, so the order of arrival changes no bit. A sum needs some 50 bits,
 * but few vertices can hold much mass. So each vertex has only the low 31 bits of its sums, in one
 * cache line, and gets a row for the high bits when it first needs one. */
#pragma once
#include <sched.h>
#include <string.h>

#include "core.h"

enum { MP_MOST_LANES = 16 };
enum { MP_LOW_BITS = 31 };
/* So many parcels ahead, a target's sums are fetched. That covers the latency of memory. */
enum { MP_PARCELS_AHEAD = 32 };

/* What one arc carries: its vertex's mass in each lane, times the chance of the step. */
typedef struct {
    const float *mass;
    uint32_t target; /* a local vertex */
    float chance;
} mp_parcel;

typedef struct {
    uint32_t *low;      /* for each local vertex and lane */
    uint32_t *high_row; /* for each local vertex, its row of `high`, or 0 for none */
    uint32_t *high;
    int64_t *rows_taken, last_row;
    int lanes; /* 16, 8, 4 or 1 */
    int portable;
} mp_sums;

#define MP_INLINE static inline __attribute__((always_inline))
/* Left as a loop, it becomes vector instructions. Unrolled first, it may not. */
#define MP_EACH_LANE(lane) _Pragma("GCC unroll 1") for (int lane = 0; lane < lanes; lane++)

/* Add a parcel of any size. */
MP_INLINE void mp_add_with_carry(const mp_sums *sums, mp_parcel parcel, int lanes) {
    uint32_t *restrict low = sums->low + (int64_t)parcel.target * lanes;
    uint32_t carries[MP_MOST_LANES], any = 0;
    MP_EACH_LANE(lane) {
        float amount = parcel.mass[lane] * parcel.chance;
        int32_t above = amount * 0x1p-31f;
        uint32_t sum = low[lane] + (int32_t)(amount - above * 0x1p31f);
        low[lane] = sum & 0x7fffffff;
        any |= carries[lane] = above + (sum >> MP_LOW_BITS);
    }
    if (!any) return;
    uint32_t *row = sums->high_row + parcel.target;
    if (!*row) {
        int64_t taken = __atomic_add_fetch(sums->rows_taken, 1, __ATOMIC_RELAXED);
        mp_check(taken <= sums->last_row);
        *row = taken < sums->last_row ? taken : sums->last_row;
    }
    uint32_t *restrict high = sums->high + (int64_t)*row * lanes;
    MP_EACH_LANE(lane) high[lane] += carries[lane];
}

MP_INLINE void mp_add_in_lanes(
    const mp_sums *sums, const mp_parcel *parcels, int count, int lanes
) {
    for (int i = 0; i < count; i++) {
        if (i + MP_PARCELS_AHEAD < count)
            mp_prefetch(sums->low + (int64_t)parcels[i + MP_PARCELS_AHEAD].target * lanes);
        mp_add_with_carry(sums, parcels[i], lanes);
    }
}

/* Turn the sums of some vertices into floats, in place, and clear the mass that they pushed.
 * Where there is no mass nothing is written, so a push that stays local touches little memory. */
MP_INLINE void mp_settle_in_lanes(
    const mp_sums *sums, float *pushed, uint8_t *has_mass, int64_t first, int64_t end, int lanes
) {
    for (int64_t vertex = first; vertex < end; vertex++) {
        uint32_t *low = sums->low + vertex * lanes, row = sums->high_row[vertex], any = row;
        uint32_t *high = sums->high + (int64_t)row * lanes; /* row 0 stays zero */
        float mass[MP_MOST_LANES];
        if (has_mass[vertex]) memset(pushed + vertex * lanes, 0, lanes * sizeof(float));
        MP_EACH_LANE(lane) any |= low[lane];
        has_mass[vertex] = any != 0;
        if (!any) continue;
        MP_EACH_LANE(lane) mass[lane] = (int32_t)high[lane] * 0x1p31f + (int32_t)low[lane];
        memcpy(low, mass, lanes * sizeof(float));
        if (row) memset(high, 0, lanes * sizeof *high), sums->high_row[vertex] = 0;
    }
}

/* Call a function above with the number of lanes as a constant. */
#define MP_FOR_LANES(function, sums, ...)                       \
    switch ((sums)->lanes) {                                    \
    case 16: function(sums, __VA_ARGS__, 16); break;            \
    case 8: function(sums, __VA_ARGS__, 8); break;              \
    case 4: function(sums, __VA_ARGS__, 4); break;              \
    default: function(sums, __VA_ARGS__, 1);                    \
    }

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define MP_AVX2 __attribute__((target("avx2")))
#define mp_uses_avx2(sums) (!(sums)->portable && __builtin_cpu_supports("avx2"))

/* Most parcels carry in no lane. The top bit shows those that do: it is set by a sum that is too
 * large, and by the conversion of a float that is. */
MP_AVX2 MP_INLINE void mp_add_in_vectors(
    const mp_sums *sums, const mp_parcel *parcels, int count, int lanes
) {
    if (lanes < 8) return mp_add_in_lanes(sums, parcels, count, lanes);
    uint32_t *all_low = sums->low;
    for (int i = 0; i < count && i < MP_PARCELS_AHEAD; i++)
        mp_prefetch(all_low + (int64_t)parcels[i].target * lanes);
    for (const mp_parcel *parcel = parcels; parcel < parcels + count; parcel++) {
        if (parcel + MP_PARCELS_AHEAD < parcels + count)
            mp_prefetch(all_low + (int64_t)parcel[MP_PARCELS_AHEAD].target * lanes);
        __m256i *low = (__m256i *)(all_low + (int64_t)parcel->target * lanes);
        __m256i added[2], tops = {0};
        for (int half = 0; half < lanes / 8; half++) {
            __m256 amounts = _mm256_loadu_ps(parcel->mass + 8 * half) * parcel->chance;
            added[half] = _mm256_add_epi32(low[half], _mm256_cvttps_epi32(amounts));
            tops |= added[half];
        }
        if (mp_rarely(_mm256_movemask_ps((__m256)tops))) mp_add_with_carry(sums, *parcel, lanes);
        else
            for (int half = 0; half < lanes / 8; half++) low[half] = added[half];
    }
}
#else
#define MP_AVX2
#define mp_uses_avx2(sums) 0
#define mp_add_in_vectors mp_add_in_lanes
#endif

MP_AVX2 static void mp_add_avx2(const mp_sums *sums, const mp_parcel *parcels, int count) {
    MP_FOR_LANES(mp_add_in_vectors, sums, parcels, count)
}

/* No other thread may be adding to the same targets. */
static inline void mp_add_parcels(const mp_sums *sums, const mp_parcel *parcels, int count) {
    if (mp_uses_avx2(sums)) mp_add_avx2(sums, parcels, count);
    else MP_FOR_LANES(mp_add_in_lanes, sums, parcels, count)
}

MP_AVX2 static void mp_settle_avx2(
    const mp_sums *sums, float *pushed, uint8_t *has_mass, int64_t first, int64_t end
) {
    MP_FOR_LANES(mp_settle_in_lanes, sums, pushed, has_mass, first, end)
}

static inline void mp_settle(
    const mp_sums *sums, float *pushed, uint8_t *has_mass, int64_t first, int64_t end
) {
    if (mp_uses_avx2(sums)) mp_settle_avx2(sums, pushed, has_mass, first, end);
    else MP_FOR_LANES(mp_settle_in_lanes, sums, pushed, has_mass, first, end)
}

#define mp_try_lock(lock) (!__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE))
#define mp_unlock(lock) __atomic_store_n(lock, 0, __ATOMIC_RELEASE)
