/* The few things that Cython cannot say. */
#pragma once
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define mp_prefetch(address) __builtin_prefetch(address)
/* One slot in eight lies across two cache lines. */
#define mp_prefetch_slot(slot) (mp_prefetch(slot), mp_prefetch((const char *)(slot) + 11))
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

/* 128 bits in, 64 out: two keyed 64 x 64 -> 128-bit multiplications, as in wyhash. */
static inline uint64_t mp_scramble(const uint64_t key[4], uint64_t a, uint64_t b) {
    __uint128_t x = (__uint128_t)(a ^ key[0]) * (b ^ key[1]);
    x = (__uint128_t)((uint64_t)x ^ key[2]) * ((uint64_t)(x >> 64) ^ key[3]);
    return (uint64_t)x ^ (uint64_t)(x >> 64);
}
