/* The few things that Cython cannot say, and the layouts that it shares with C. */
#pragma once
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* core.pxd explains these layouts. */
#define MP_FLAG 0x80000000u
#define MP_VERTEX 0x7fffffffu
#define MP_GOLDEN 0x9e3779b97f4a7c15ull

#define mp_prefetch(address) __builtin_prefetch(address)
#define mp_rarely(condition) __builtin_expect(!!(condition), 0)

/* Bounds checks for the loops that use bare pointers. */
#if MPIPPR_CHECKED
#define mp_check(condition)                                                             \
    ((condition) ? (void)0                                                              \
                 : (fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition), abort()))
#else
#define mp_check(condition) ((void)0)
#endif

static inline uint64_t mp_high_product(uint64_t a, uint64_t b) {
    return (uint64_t)((__uint128_t)a * b >> 64);
}

static inline void mp_multiply(uint64_t a, uint64_t b, uint64_t *low, uint64_t *high) {
    __uint128_t product = (__uint128_t)a * b;
    *low = (uint64_t)product;
    *high = (uint64_t)(product >> 64);
}

/* The random hash. 128 bits in, 64 out: two keyed 64 x 64 -> 128-bit multiplications, as in wyhash.
 * It is a macro so that vectors of words, with a `multiply` of their own, share the definition. */
#define MP_SCRAMBLE(Word, multiply, key, a, b)                    \
    ({                                                            \
        Word low, high;                                           \
        multiply((a) ^ (key)[0], (b) ^ (key)[1], &low, &high);    \
        multiply(low ^ (key)[2], high ^ (key)[3], &low, &high);   \
        low ^ high;                                               \
    })

static inline uint64_t mp_scramble(const uint64_t key[4], uint64_t a, uint64_t b) {
    return MP_SCRAMBLE(uint64_t, mp_multiply, key, a, b);
}
