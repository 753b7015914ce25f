/* The inner loops of merging. merge_sets.h includes this once for each instruction set.
 *
 * Each pass has a vector loop, and a scalar loop for what that leaves. The portable set has only
 * the scalar loops. Both do the same arithmetic on each target in the same order, so all sets give
 * the same sums. Only the order within a list differs, and nothing depends on it. */

#define ints MP_VECTOR(ints)
#define words MP_VECTOR(words)
#define floats MP_VECTOR(floats)

#if MP_LANES > 1
/* Append the lanes of a mask to a list of `size` items. Returns the new size. */
MP_OPERATION int64_t MP_NAME(append)(uint32_t *to_targets, int32_t *to_levels, int64_t size,
                                     ints targets, ints levels, unsigned mask) {
    *(ints *)(to_targets + size) = MP_VECTOR(pack_lanes)(targets, mask);
    *(ints *)(to_levels + size) = MP_VECTOR(pack_lanes)(levels, mask);
    return size + __builtin_popcount(mask);
}
#endif

MP_TARGET static inline void MP_NAME(end_list)(mp_list *list, int64_t size) {
    list->size = size;
    memset(list->levels + size, 0, MP_SLACK * sizeof *list->levels);
}

#if MP_SCATTERS
/* Add the values of some lanes. If `listing`, write the targets whose sum was 0 from `listed` on,
 * and return their end. */
MP_OPERATION uint32_t *MP_NAME(add_lanes)(float *sums, ints targets, floats values, __mmask16 lanes,
                                          uint32_t *listed, int listing) {
    __m512 before = _mm512_mask_i32gather_ps(_mm512_setzero_ps(), lanes, (__m512i)targets, sums, 4);
    _mm512_mask_i32scatter_ps(sums, lanes, (__m512i)targets, before + values, 4);
    if (!listing) return listed;
    unsigned fresh = _mm512_mask_testn_epi32_mask(lanes, (__m512i)before, (__m512i)before);
    *(ints *)listed = MP_VECTOR(pack_lanes)(targets, fresh);
    return listed + __builtin_popcount(fresh);
}
#elif MP_LANES == 8
/* Add share * the first eight entries of a row. If `listing`, write the targets whose sum was 0
 * from `listed` on, and return their end. One store lists them all. A store for each, whose place
 * depends on the sum before it, makes the adding take 1.5 times as long on Zen 3. */
MP_OPERATION uint32_t *MP_NAME(add_eight)(float *sums, const mp_entry *row, float share,
                                          uint32_t *listed, int listing) {
    ints targets;
    floats scores;
    MP_VECTOR(split)(row, &targets, &scores);
    /* The targets once more, in the order in which `split` leaves them. */
    const uint32_t at[8] = {row[0].target, row[1].target, row[4].target, row[5].target,
                            row[2].target, row[3].target, row[6].target, row[7].target};
    floats before = {sums[at[0]], sums[at[1]], sums[at[2]], sums[at[3]],
                     sums[at[4]], sums[at[5]], sums[at[6]], sums[at[7]]};
    floats now = before + share * scores;
    for (int lane = 0; lane < 8; lane++) sums[at[lane]] = now[lane];
    if (!listing) return listed;
    unsigned fresh = _mm256_movemask_ps((__m256)((ints)before == 0));
    *(ints *)listed = MP_VECTOR(pack_lanes)(targets, fresh);
    return listed + __builtin_popcount(fresh);
}
#else
/* The same without vectors. */
MP_TARGET static inline __attribute__((always_inline)) uint32_t *
MP_NAME(add_eight)(float *sums, const mp_entry *row, float share, uint32_t *listed, int listing) {
    float now[8];
    uint32_t targets[8];
    for (int j = 0; j < 8; j++) {
        targets[j] = row[j].target;
        int32_t before = ((int32_t *)sums)[targets[j]];
        now[j] = mp_score_of(before) + share * row[j].score;
        MP_KEEP_SCALAR(now[j]);
        if (listing) {
            *listed = targets[j];
            listed += before == 0;
        }
    }
    for (int j = 0; j < 8; j++) sums[targets[j]] = now[j];
    return listed;
}
#endif

/* sums[t] += share * row[t], for each term. If there is a list, append to it each target whose sum
 * was 0. A row's targets differ, so several loads may go before their stores. */
MP_TARGET static inline __attribute__((always_inline)) void
MP_NAME(add_terms)(float *sums, const mp_term *terms, int64_t count, mp_list *list) {
    uint32_t *listed = list ? list->targets + list->size : NULL;
    for (const mp_term *term = terms; term < terms + count; term++) {
        const mp_entry *row = term->row, *later = mp_look_ahead(term, !MP_SCATTERS);
        const float share = term->share;
        int64_t i = 0, length = term->length;
#if MP_SCATTERS
        ints targets;
        floats scores;
        for (; i + 16 <= length; i += 16) {
            mp_prefetch_row(later + i, !MP_SCATTERS);
            mp_prefetch_row(later + i + 8, !MP_SCATTERS);
            MP_VECTOR(split)(row + i, &targets, &scores);
            listed = MP_NAME(add_lanes)(sums, targets, share * scores, 0xffff, listed, list != NULL);
        }
        if (i < length) {
            __mmask16 lanes = MP_VECTOR(split_some)(row + i, length - i, &targets, &scores);
            listed = MP_NAME(add_lanes)(sums, targets, share * scores, lanes, listed, list != NULL);
        }
#else
        for (; i + 8 <= length; i += 8) {
            mp_prefetch_row(later + i, !MP_SCATTERS);
            listed = MP_NAME(add_eight)(sums, row + i, share, listed, list != NULL);
        }
        mp_prefetch_row(later + i, !MP_SCATTERS);
        for (; i < length; i++) {
            if (list) {
                *listed = row[i].target;
                listed += mp_level_of(sums[row[i].target]) == 0;
            }
            sums[row[i].target] += share * row[i].score;
        }
#endif
    }
    if (list) list->size = listed - list->targets;
}

MP_TARGET static void MP_NAME(add_densely)(float *sums, const mp_term *terms, int64_t count,
                                           mp_list *list) {
    if (list) MP_NAME(add_terms)(sums, terms, count, list);
    else MP_NAME(add_terms)(sums, terms, count, NULL);
}

/* Move the sums of a list's targets, which all differ, into the list, and clear them. For a short
 * sum. It goes backwards, since the last sums are the likeliest to be in the first-level cache. */
MP_TARGET static void MP_NAME(take_listed)(float *sums, mp_list *list) {
    const uint32_t *targets = list->targets;
    int32_t *levels = list->levels;
    int64_t i = list->size;
#if MP_SCATTERS
    for (; i >= 16; i -= 16) {
        ints at = *(const ints *)(targets + i - 16);
        *(ints *)(levels + i - 16) = (ints)MP_VECTOR(gather)(sums, at);
        _mm512_i32scatter_ps(sums, (__m512i)at, _mm512_setzero_ps(), 4);
    }
#endif
#pragma GCC unroll 8
    while (i-- > 0) {
        uint32_t target = targets[i];
        levels[i] = mp_level_of(sums[target]);
        sums[target] = 0;
    }
    MP_NAME(end_list)(list, list->size);
}

/* Make a list of all sums that are not 0, and clear them. For a long sum. */
MP_TARGET static void MP_NAME(take_by_scan)(float *sums, int64_t vertices, mp_list *list) {
    uint32_t *to_targets = list->targets;
    int32_t *to_levels = list->levels;
    int64_t size = 0, i = 0;
#if MP_LANES > 1
    ints targets;
    for (int lane = 0; lane < MP_LANES; lane++) targets[lane] = lane;
    for (; i < vertices; i += MP_LANES, targets += MP_LANES) {
        ints levels = *(ints *)(sums + i);
        *(ints *)(sums + i) = (ints){0};
        unsigned found = MP_VECTOR(above)(levels, (ints){0});
        size = MP_NAME(append)(to_targets, to_levels, size, targets, levels, found);
    }
#endif
    for (; i < vertices; i++) {
        int32_t level = mp_level_of(sums[i]);
        sums[i] = 0;
        to_targets[size] = i;
        to_levels[size] = level;
        size += level != 0;
    }
    MP_NAME(end_list)(list, size);
}

/* Add each contribution to the cell of its target. A cell then bounds its targets' sums. */
MP_TARGET static void MP_NAME(sketch)(float *cells, int shift, const mp_term *terms, int64_t count) {
    for (const mp_term *term = terms; term < terms + count; term++) {
        const mp_entry *row = term->row, *later = mp_look_ahead(term, !MP_SCATTERS);
        const float share = term->share;
        int64_t i = 0, length = term->length;
#if MP_LANES > 1
        for (; i + MP_LANES <= length; i += MP_LANES) {
            ints targets;
            floats scores;
            for (int j = 0; j < MP_LANES; j += 8) mp_prefetch_row(later + i + j, !MP_SCATTERS);
            MP_VECTOR(split)(row + i, &targets, &scores);
            volatile words at = (words)targets * MP_SPREAD >> shift;
            volatile floats added = share * scores;
            for (int j = 0; j < MP_LANES; j++)
                cells[((volatile uint32_t *)&at)[j]] += ((volatile float *)&added)[j];
        }
#endif
        for (; i < length; i++) {
            mp_prefetch_row(later + i, !MP_SCATTERS);
            cells[mp_cell(row[i].target, shift)] += share * row[i].score;
        }
    }
}

/* Append to a list the contributions whose cell reaches a floor, in the order of the terms. The
 * sketch has brought their rows into the cache. */
MP_TARGET static void MP_NAME(sift)(const float *cells, int shift, const mp_term *terms,
                                    int64_t count, float floor, mp_list *list) {
    uint32_t *to_targets = list->targets;
    int32_t *to_levels = list->levels, below = mp_level_of(floor) - 1;
    int64_t size = list->size;
    for (const mp_term *term = terms; term < terms + count; term++) {
        const mp_entry *row = term->row;
        const float share = term->share;
        int64_t i = 0, length = term->length;
#if MP_LANES > 1
        for (; i + MP_LANES <= length; i += MP_LANES) {
            ints targets;
            floats scores;
            MP_VECTOR(split)(row + i, &targets, &scores);
            ints bounds = (ints)MP_VECTOR(gather)(cells, (ints)((words)targets * MP_SPREAD >> shift));
            unsigned high = MP_VECTOR(above)(bounds, (ints){0} + below);
            size = MP_NAME(append)(to_targets, to_levels, size, targets, (ints)(share * scores), high);
        }
#endif
        for (; i < length; i++) {
            to_targets[size] = row[i].target;
            to_levels[size] = mp_level_of(share * row[i].score);
            size += mp_level_of(cells[mp_cell(row[i].target, shift)]) > below;
        }
    }
    list->size = size;
}

/* How many sums reach a level, which is positive. */
MP_TARGET static int64_t MP_NAME(reaching)(const mp_list *list, int32_t level) {
    int32_t count = 0;
    int64_t i = 0;
#if MP_LANES > 1
    for (; i < list->size; i += MP_LANES)
        count += __builtin_popcount(MP_VECTOR(above)(*(ints *)(list->levels + i), (ints){0} + (level - 1)));
#endif
    for (; i < list->size; i++) count += list->levels[i] >= level;
    return count;
}

MP_TARGET static int32_t MP_NAME(largest)(const mp_list *list) {
    int32_t largest = 0;
    for (int64_t i = 0, end = (list->size + MP_SLACK - 1) & -MP_SLACK; i < end; i++)
        largest = list->levels[i] > largest ? list->levels[i] : largest;
    return largest;
}

/* Make `kept`, which is another list, the sums from level `low` to before `high`. */
MP_TARGET static void MP_NAME(keep_between)(const mp_list *list, int32_t low, int32_t high,
                                            mp_list *kept) {
    const uint32_t *from_targets = list->targets;
    const int32_t *from_levels = list->levels;
    uint32_t *to_targets = kept->targets;
    int32_t *to_levels = kept->levels;
    int64_t size = 0, i = 0, end = list->size;
#if MP_LANES > 1
    for (; i < end; i += MP_LANES) {
        ints levels = *(ints *)(from_levels + i);
        unsigned between = MP_VECTOR(above)(levels, (ints){0} + (low - 1)) &
                           MP_VECTOR(above)((ints){0} + high, levels);
        size = MP_NAME(append)(to_targets, to_levels, size, *(ints *)(from_targets + i), levels, between);
    }
#endif
    for (; i < end; i++) {
        to_targets[size] = from_targets[i];
        to_levels[size] = from_levels[i];
        size += (from_levels[i] >= low) & (from_levels[i] < high);
    }
    MP_NAME(end_list)(kept, size);
}

/* Write a list as a row, and nothing past its end. */
MP_TARGET static void MP_NAME(write_row)(const mp_list *list, mp_entry *row) {
    int64_t i = 0, end = list->size;
#if MP_LANES > 1
    for (; i + MP_LANES <= end; i += MP_LANES)
        MP_VECTOR(join)(row + i, *(ints *)(list->targets + i), *(ints *)(list->levels + i));
#endif
    for (; i < end; i++) row[i] = (mp_entry){list->targets[i], mp_score_of(list->levels[i])};
}

/* It takes at most half of a score, and a base less than a third, so scores stay positive. */
MP_TARGET static inline float MP_NAME(stretch_of)(float score, float before, float rise, float share) {
    float step = share * (score + rise - before), least = -0.5f * score;
    step = step > least ? step : least;
    return mp_score_of(mp_level_of(step) & -(mp_level_of(before) != 0));
}

/* Shift and stretch a row, or do as much of both as leaves its sum at most its mass. `before` has
 * each entry's old score, or 0. The compiler makes vectors of these loops. */
MP_TARGET static mp_adjusted MP_NAME(adjust)(mp_entry *restrict row, int64_t length,
                                             const float *restrict before, mp_adjustment how) {
    float stretch = 0, share = 1;
    if (how.most_stretch > 0) {
        int32_t own = 0;
        for (int64_t i = 0; i < length; i++)
            own |= mp_level_of(row[i].score) & -(row[i].target == how.source);
        /* If a walk is at its source G times on average, (G - 1) / (G + 1) is best on a path. */
        stretch = (mp_score_of(own) - how.alpha) / (mp_score_of(own) + how.alpha);
        stretch = stretch < 0 ? 0 : stretch < how.most_stretch ? stretch : how.most_stretch;
    }
    if (stretch > 0 || how.shift > 0) {
        /* In fixed point, so that the order of the entries does not matter. Masses can be tiny, and
         * their estimates too low, so the unit is a part of the highest number that is added. */
        int32_t highest = mp_level_of(how.mass + __builtin_fabsf(how.rise) + __builtin_fabsf(how.shift));
        for (int64_t i = 0; i < length; i++) {
            int32_t level = mp_level_of(row[i].score + before[i]);
            highest = level > highest ? level : highest;
        }
        float units = 0x1p29f / (mp_score_of(highest) + 0x1p-60f);
        int64_t held = 0, added = length * (int64_t)(how.shift * units);
        for (int64_t i = 0; i < length; i++) {
            held += (int32_t)(row[i].score * units);
            added += (int32_t)(MP_NAME(stretch_of)(row[i].score, before[i], how.rise, stretch) * units);
        }
        int64_t room = (int64_t)(how.mass * units) - held;
        if (added > 0 && added > room) share = room > 0 ? (double)room / added : 0;
    }
    int32_t stretched = 0, moved = 0;
    for (int64_t i = 0; i < length; i++) {
        float step = MP_NAME(stretch_of)(row[i].score, before[i], how.rise, stretch);
        float score = row[i].score + share * (how.shift + step);
        int32_t by_step = mp_level_of(step) & INT32_MAX, in_all = mp_level_of(score - before[i]) & INT32_MAX;
        row[i] = (mp_entry){row[i].target, score};
        stretched = by_step > stretched ? by_step : stretched;
        moved = in_all > moved ? in_all : moved;
    }
    return (mp_adjusted){share * how.shift, share * mp_score_of(stretched), mp_score_of(moved)};
}

/* The number of a popular target, or 0 for any other. */
MP_TARGET static inline uint32_t MP_NAME(number_of)(mp_popular popular, uint32_t target) {
    uint64_t up_to_target = popular.bits[target >> 6] << (63 - (target & 63));
    uint32_t number = popular.before[target >> 6] + __builtin_popcountll(up_to_target);
    return number & (uint32_t)((int64_t)up_to_target >> 63);
}

/* Add lack * refill[the target's number] to each sum. */
MP_TARGET static void MP_NAME(add_refill)(mp_list *list, mp_popular popular, const float *refill,
                                          float lack) {
    const uint32_t *targets = list->targets;
    float *sums = (float *)list->levels;
    for (int64_t i = 0, end = list->size; i < end; i++)
        sums[i] += lack * refill[MP_NAME(number_of)(popular, targets[i])];
}

/* Add weight * score to the column of each target's number. Returns the row's sum times 2**60. */
MP_TARGET static int64_t MP_NAME(add_to_columns)(const mp_entry *row, int64_t length,
                                                 mp_popular popular, double weight,
                                                 int64_t *columns) {
    int64_t mass = 0;
    for (int64_t i = 0; i < length; i++) {
        mass += (int64_t)(row[i].score * 0x1p60f);
        columns[MP_NAME(number_of)(popular, row[i].target)] += (int64_t)(weight * row[i].score);
    }
    return mass;
}

/* Sort MP_SORTED_TOGETHER interleaved rows of keys, the highest first. The comparisons are those of
 * Batcher's merge exchange (Knuth, algorithm 5.2.2M), which are the same for every row. */
MP_TARGET static void MP_NAME(sort_together)(double *keys, int64_t length) {
    int64_t top = 1;
    while (2 * top < length) top *= 2;
    for (int64_t p = top; p > 0; p /= 2)
        for (int64_t q = top, r = 0, d = p; d > 0; d = q - p, q /= 2, r = p)
            /* i goes through the numbers below length - d with i & p == r. */
            for (int64_t i = r; i + d < length; i++, i += (i & p) ^ r) {
                double *restrict first = keys + MP_SORTED_TOGETHER * i;
                double *restrict second = first + MP_SORTED_TOGETHER * d;
#if MP_LANES == 16
                __m512d a = _mm512_loadu_pd(first), b = _mm512_loadu_pd(second);
                _mm512_storeu_pd(first, _mm512_max_pd(a, b));
                _mm512_storeu_pd(second, _mm512_min_pd(a, b));
#elif MP_LANES == 8
                for (int j = 0; j < MP_SORTED_TOGETHER; j += 4) {
                    __m256d a = _mm256_loadu_pd(first + j), b = _mm256_loadu_pd(second + j);
                    _mm256_storeu_pd(first + j, _mm256_max_pd(a, b));
                    _mm256_storeu_pd(second + j, _mm256_min_pd(a, b));
                }
#else
                for (int j = 0; j < MP_SORTED_TOGETHER; j++) {
                    int64_t a, b; /* positive doubles compare as their bits do */
                    memcpy(&a, first + j, 8);
                    memcpy(&b, second + j, 8);
                    int64_t higher = a > b ? a : b, lower = a ^ b ^ higher;
                    memcpy(first + j, &higher, 8);
                    memcpy(second + j, &lower, 8);
                }
#endif
            }
}

static const mp_passes MP_NAME(passes) = {
    MP_NAME(add_densely), MP_NAME(take_listed), MP_NAME(take_by_scan),   MP_NAME(sketch),
    MP_NAME(sift),        MP_NAME(reaching),     MP_NAME(largest),        MP_NAME(keep_between),
    MP_NAME(write_row),   MP_NAME(adjust),       MP_NAME(add_refill),     MP_NAME(add_to_columns),
    MP_NAME(sort_together),
};

#undef ints
#undef words
#undef floats
#undef MP_NAME
#undef MP_VECTOR
#undef MP_LANES
#undef MP_SCATTERS
#undef MP_TARGET
