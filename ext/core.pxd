# The types and bit layouts that kernels share. mpippr/support/records.py has their NumPy twins.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

ctypedef uint8_t u8
ctypedef uint32_t u32
ctypedef uint64_t u64
ctypedef int64_t i64

cdef extern from "core.h" nogil:
    void prefetch "mp_prefetch"(const void *address)
    bint rarely "mp_rarely"(bint condition)
    void check "mp_check"(bint condition)
    const bint checked "MPIPPR_CHECKED"
    u64 high_product "mp_high_product"(u64 a, u64 b)
    u64 scramble "mp_scramble"(const u64 *key, u64 a, u64 b)

    const u32 FLAG "MP_FLAG"  # the bit above a vertex number
    const u32 VERTEX "MP_VERTEX"  # the mask of a vertex number
    const u64 RETURNED "0x8000000000000000ull"  # in a walk's state: it has left a dead end
    const u64 GOLDEN "MP_GOLDEN"  # 2**64 / the golden ratio, odd
    const u32 GOLDEN_32 "0x9e3779b1u"  # a prime near 2**32 / the golden ratio, for hash tables

cdef struct Arc:
    u32 source
    u32 target
    double weight  # below zero: the edge goes both ways

# One walk, or a bundle of consecutively numbered walks that have kept together so far.
# state: RETURNED | first walk << 32 | (walks - 1) << 20 | steps taken.
cdef struct Walk:
    u32 vertex
    u32 source
    u64 state

cdef enum:
    BUNDLE_SHIFT = 20
    BUNDLE_MASK = 0xfff

# A visit that counts, on its way to the source's owner. FLAG on `source`: the walk stopped.
# FLAG on both: it had left a dead end. FLAG on `vertex` alone: the record opens a group of visits
# (see ext/walk/logs.pxd).
cdef struct Visit:
    u32 vertex
    u32 source

cdef struct Score:
    u32 target
    float score

cdef struct Row:
    u32 source
    float z
    i64 end

# Finds the rank that owns a vertex: a guess from the high bits, then a rare short search.
cdef struct Owners:
    const u32 *guess
    const u32 *ends
    int shift


cdef inline u64 owner(Owners owners, u32 vertex) noexcept nogil:
    cdef u64 rank = owners.guess[vertex >> owners.shift]
    while rarely(vertex >= owners.ends[rank]):
        rank += 1
    return rank


cdef inline Owners owners_of(const u32[::1] guess, const u32[::1] ends, int shift):
    return Owners(&guess[0], &ends[0], shift)
