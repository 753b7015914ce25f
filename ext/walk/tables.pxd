# The tables and the draws of tables.h, for Cython, and Vose's method to fill a table.

from core cimport i64, u32, u64

cdef extern from "tables.h" nogil:
    const u32 HOME "MP_VERTEX"  # the outcome that means the walk's source; no vertex has it

    enum:
        SIZE_MASK "MP_SIZE_MASK"
        BIG_MOVE "MP_BIG_MOVE"
        INNER "MP_INNER"
        BARE "MP_BARE"
        START_SHIFT "MP_START_SHIFT"
        SLOT_WORDS "MP_SLOT_WORDS"
        LINK_WORDS "MP_LINK_WORDS"

    ctypedef struct Tables "mp_tables":
        const u64 *nodes
        const u32 *words
        const u32 *targets
        i64 node_count, word_count, target_count
        u32 first, range
        const u32 *copied
        u32 multiplier, shift
        bint whole

    ctypedef struct Dice "mp_dice":
        u64 key[4]
        u64 alpha

    u32 place_of "mp_place_of"(const Tables *tables, u32 vertex)
    u64 node_at "mp_node_at"(const Tables *tables, u32 place)
    u64 node_below "mp_node_below"(const Tables *tables, u64 node, u32 outcome)
    const u32 *column_at "mp_column_at"(const Tables *tables, u64 node, u64 column)
    u64 random "mp_random"(const Dice *dice, u32 source, u64 state, u64 use)
    u64 any_point "mp_any_point"(u64 node, u64 word)
    u32 coin_at "mp_coin_at"(u64 point)
    u32 outcome_at "mp_outcome_at"(const Tables *tables, u64 node, u64 point)

cdef enum:
    DEAD_END = 1  # the node of every dead end: one slot at word 0, which leads HOME

# A column of an alias table: outcome[0] if a 32-bit coin is below the threshold, else outcome[1].
cdef struct Slot:
    u32 threshold
    u32 outcome[2]


cdef inline u64 make_node(i64 start, u64 kind, i64 size) noexcept nogil:
    return <u64>start << START_SHIFT | kind | <u64>size


cdef inline void *address(object array) except NULL:
    """Where a NumPy array's items begin. The caller must keep the array alive."""
    return <void *><size_t>array.ctypes.data


cdef inline Tables tables_of(object held) except *:
    """From the `Tables` of mpippr/walk/tables.py, which the caller must keep alive."""
    cdef const u32 *copied = NULL
    if len(held.copied):
        copied = <u32 *>address(held.copied)
    return Tables(
        <u64 *>address(held.nodes), <u32 *>address(held.words), <u32 *>address(held.targets),
        len(held.nodes), len(held.words), len(held.targets),
        held.first, len(held.nodes) - len(held.copied),
        copied, held.multiplier, 33 - len(held.copied).bit_length(), False,
    )


cdef inline double fill_table(
    Slot *table, const u32 *outcomes, const double *weights, i64 size, double *share, u32 *stacks
) noexcept nogil:
    """Fill `size` slots and return the total weight. `share` and `stacks` are `size` of scratch.

    Columns with less than the mean weight stack up from the front of `stacks`, the others from
    the back. Each light column is topped up from a heavy one, which may then turn light.
    """
    cdef double total = 0, scale, rest
    cdef i64 i, light = 0, heavy = size
    cdef u32 column, donor
    cdef bint is_light
    for i in range(size):
        total += weights[i]
    scale = size / total
    for i in range(size):
        share[i] = weights[i] * scale
        table[i].threshold = 0xffffffffU
        table[i].outcome[0] = table[i].outcome[1] = outcomes[i]
        is_light = share[i] < 1
        stacks[light] = stacks[heavy - 1] = i
        light += is_light
        heavy -= 1 - is_light
    while light > 0 and heavy < size:
        column, donor = stacks[light - 1], stacks[heavy]
        table[column].threshold = <u32>(share[column] * 4294967296.0)
        table[column].outcome[1] = outcomes[donor]
        rest = (share[donor] + share[column]) - 1
        share[donor] = rest
        is_light = rest < 1
        stacks[light - 1] = donor
        light -= 1 - is_light
        heavy += is_light
    return total
