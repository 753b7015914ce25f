# The inner loops of merging, for Cython. merge_types.h and merge_passes.h explain them.

from core cimport Score, i64, u32, u64

cdef extern from "merge_sets.h" nogil:
    enum:
        SLACK "MP_SLACK"
        AHEAD "MP_AHEAD"
        SORTED_TOGETHER "MP_SORTED_TOGETHER"

    ctypedef struct Entry "mp_entry":
        u32 target
        float score

    ctypedef struct Term "mp_term":
        const Entry *row
        int length
        float share

    ctypedef struct List "mp_list":
        u32 *targets
        int *levels
        i64 size

    ctypedef struct Popular "mp_popular":
        const u64 *bits
        const u32 *before

    ctypedef struct Adjustment "mp_adjustment":
        float shift, rise, most_stretch, alpha, mass
        u32 source

    ctypedef struct Adjusted "mp_adjusted":
        float shift, stretched, moved

    ctypedef struct Passes "mp_passes":
        void (*add_densely)(float *, const Term *, i64, List *) noexcept nogil
        void (*take_listed)(float *, List *) noexcept nogil
        void (*take_by_scan)(float *, i64, List *) noexcept nogil
        void (*sketch)(float *, int, const Term *, i64) noexcept nogil
        void (*sift)(const float *, int, const Term *, i64, float, List *) noexcept nogil
        i64 (*reaching)(const List *, int) noexcept nogil
        int (*largest)(const List *) noexcept nogil
        void (*keep_between)(const List *, int, int, List *) noexcept nogil
        void (*write_row)(const List *, Entry *) noexcept nogil
        Adjusted (*adjust)(Entry *, i64, const float *, Adjustment) noexcept nogil
        void (*add_refill)(List *, Popular, const float *, float) noexcept nogil
        i64 (*add_to_columns)(const Entry *, i64, Popular, double, i64 *) noexcept nogil
        void (*sort_together)(double *, i64) noexcept nogil

    const Passes **SETS "mp_merge_sets"
    const Entry *look_ahead "mp_look_ahead"(const Term *term, bint first_level)
    int usable_sets "mp_usable_merge_sets"()
    int best_set "mp_best_merge_set"()
    u32 cell_for "mp_cell"(u32 target, int shift)
    int level_of "mp_level_of"(float score)
    float score_of "mp_score_of"(int level)

cdef enum:
    OCTAVE = 1 << 23  # between the levels of a score and of its double
    LEAST = (127 - 40) * OCTAVE  # 2**-40. Lower scores are dropped, so no product is subnormal.
    ABOVE_ALL = 0x7fffffff


cdef inline Term term_of(const Score *row, i64 length, float share) noexcept nogil:
    return Term(<const Entry *>row, length, share)
