# How threads add to the same sums without an atomic operation for each arc.
#
# The vertices are hashed into a few bins for each thread, and a bin has a lock. A thread collects
# parcels by bin, in its own cache, and adds a few hundred at a time while it holds the bin's lock.

from libc.stdlib cimport free, malloc

from core cimport GOLDEN_32, i64, rarely, u8, u32, u64

cdef extern from "push_sums.h" nogil:
    enum:
        MOST_LANES "MP_MOST_LANES"
        LOW_BITS "MP_LOW_BITS"

    ctypedef struct Parcel "mp_parcel":
        const float *mass
        u32 target
        float chance

    ctypedef struct Sums "mp_sums":
        u32 *low
        u32 *high_row
        u32 *high
        i64 *rows_taken
        i64 last_row
        int lanes
        bint portable

    void add_parcels "mp_add_parcels"(const Sums *sums, const Parcel *parcels, int count)
    void settle "mp_settle"(const Sums *sums, float *pushed, u8 *has_mass, i64 first, i64 end)
    bint try_lock "mp_try_lock"(u32 *lock)
    void unlock "mp_unlock"(u32 *lock)
    int sched_yield()

cdef enum:
    BINS_FOR_A_THREAD = 4  # so a bin is seldom locked
    MOST_BINS = 512
    LOCK_WORDS = 16  # each lock has a cache line
    # The parcels that a bin holds. A short one would not repay its lock and its first cache misses,
    # but many long ones would outgrow the thread's cache.
    LONG_BIN = 1024
    SHORT_BIN = 256
    MOST_LONG_BINS = 16

# One thread's parcels that are not added yet.
cdef struct Bins:
    const Sums *sums
    u32 *locks
    Parcel *parcels
    u32 *sizes
    u64 count
    u64 room  # of each bin, a power of two


cdef inline Bins open_bins(const Sums *sums, u32 *locks, i64 threads) except *:
    """All threads that add at the same time must give the same number of threads."""
    cdef i64 place, count = 1 if threads == 1 else min(BINS_FOR_A_THREAD * threads, MOST_BINS)
    cdef i64 room = LONG_BIN if count <= MOST_LONG_BINS else SHORT_BIN
    cdef Parcel *parcels = <Parcel *>malloc(count * (room * sizeof(Parcel) + sizeof(u32)))
    if parcels == NULL:
        raise MemoryError
    cdef u32 *sizes = <u32 *>(parcels + count * room)
    for place in range(count):
        sizes[place] = 0
    return Bins(sums, locks, parcels, sizes, count, room)


cdef inline void empty_bin(Bins bins, u64 place, bint wait) noexcept nogil:
    cdef u32 *lock = bins.locks + place * LOCK_WORDS
    while not try_lock(lock):
        if not wait:
            return
        sched_yield()
    add_parcels(bins.sums, bins.parcels + place * bins.room, bins.sizes[place])
    unlock(lock)
    bins.sizes[place] = 0


cdef inline void put(Bins bins, const float *mass, u32 target, float chance) noexcept nogil:
    """The mass must stay where it is until the bins are closed."""
    # Vertices that can share a cache line share a bin.
    cdef u64 place = <u32>(target // MOST_LANES * GOLDEN_32) * bins.count >> 32
    cdef u32 size = bins.sizes[place] + 1
    cdef Parcel *parcel = bins.parcels + place * bins.room + size - 1
    parcel.mass, parcel.target, parcel.chance = mass, target, chance
    bins.sizes[place] = size
    # Try the lock of a half-full bin, and wait for that of a full one.
    if rarely(size & (bins.room // 2 - 1) == 0):
        empty_bin(bins, place, size == bins.room)


cdef inline void close_bins(Bins bins) noexcept nogil:
    """Add what is left. Bins that are busy come last, or the threads would queue at each one."""
    cdef int wait
    cdef u64 place
    for wait in range(2):
        for place in range(bins.count):
            if bins.sizes[place]:
                empty_bin(bins, place, wait)
    free(bins.parcels)
