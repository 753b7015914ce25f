"""The rows of a seeded graph that is like a social network, as text. No row depends on another.

Each vertex has a place in two orders, which have nothing to do with each other or with its label.
Its place by *fame* sets how many arcs leave it and reach it. In the other order, each run of
COMMUNITY vertices is a community.
"""

import numpy as np

from libc.math cimport cbrt, log
from libc.string cimport memcpy, memset

from core cimport GOLDEN, high_product, i64, u8, u32, u64

cdef enum:
    COMMUNITY = 100
    # Only a row's first draws may stay in the community, which more draws would exhaust.
    COMMUNITY_DRAWS = 33
    COMMUNITY_PERCENT = 60
    # A higher expected degree is not varied, so that the total depends little on chance.
    MOST_VARIED_DEGREE = 1000
    # The table that sorts a row has so many cells for each target. Then few draws collide.
    CELLS = 3
    # Numbers are copied in pieces of this size, which is more than any of them needs.
    NUMBER_BYTES = 16

cdef u32 EMPTY = 0xffffffffu  # sorts after every label
cdef double WEIGHT_SCALE = 4.5  # Weights are geometric from 1, with a mean of about 5.

# The vertex at a place has the label (stride * place + 1) % vertices.
cdef struct Order:
    u64 stride
    u64 inverse  # of the stride, modulo the number of vertices

cdef u8 FOUR_DIGITS[40000]
cdef bytes spelled = b"".join([b"%04d" % number for number in range(10000)])
memcpy(FOUR_DIGITS, <const char *>spelled, 40000)


cdef inline u64 mix(u64 word) noexcept nogil:
    """The output function of SplitMix64."""
    word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9ull
    word = (word ^ word >> 27) * 0x94d049bb133111ebull
    return word ^ word >> 31


cdef inline u64 draw(u64 *state) noexcept nogil:
    state[0] += GOLDEN
    return mix(state[0])


cdef inline double uniform(u64 *state) noexcept nogil:
    """From 0 to before 1."""
    return <i64>(draw(state) >> 11) / 9007199254740992.0


cdef inline u8 *write_number(u8 *out, u32 number, u8 after) noexcept nogil:
    """Write the digits and one more byte, and return where they end."""
    cdef u8 digits[12 + NUMBER_BYTES]
    cdef int count = 1 + (number > 9) + (number > 99) + (number > 999) + (number > 9999)
    count += (number > 99999) + (number > 999999) + (number > 9999999) + (number > 99999999)
    count += number > 999999999
    memcpy(digits, &FOUR_DIGITS[4 * (number // 100000000u)], 4)
    memcpy(digits + 4, &FOUR_DIGITS[4 * (number // 10000u % 10000u)], 4)
    memcpy(digits + 8, &FOUR_DIGITS[4 * (number % 10000u)], 4)
    memcpy(out, digits + 12 - count, NUMBER_BYTES)
    out[count] = after
    return out + count + 1


cdef inline bint insert(u32 *cell, u32 label) noexcept nogil:
    """Put a label in its place among those from `cell` on. Returns whether it is new."""
    while cell[0] < label:
        cell += 1
    if cell[0] == label:
        return False
    while label != EMPTY:
        cell[0], label = label, cell[0]
        cell += 1
    return True


cdef class SocialGraph:
    """The first share x of the vertices by fame has the share cbrt(x) of `shared_arcs`.

    Each vertex has one arc besides, and at most `most_degree` in all.
    """

    cdef u64 vertices, key
    cdef double shared_arcs
    cdef i64 most_degree
    cdef Order by_fame, by_community
    cdef bint weighted

    def __init__(self, vertices, shared_arcs, most_degree, strides, key, weighted):
        self.vertices, self.shared_arcs, self.most_degree = vertices, shared_arcs, most_degree
        self.by_fame = Order(strides[0], pow(strides[0], -1, vertices))
        self.by_community = Order(strides[1], pow(strides[1], -1, vertices))
        self.key, self.weighted = key, weighted

    def lines(self, u32 first, u32 end):
        """The text of the rows from `first` to before `end`, and the number of its lines."""
        cdef i64[::1] degrees = np.empty(end - first, np.int64)
        cdef i64 row, arcs = 0, longest = 0
        with nogil:
            for row in range(degrees.shape[0]):
                degrees[row] = self.degree(first + row)
                arcs, longest = arcs + degrees[row], max(longest, degrees[row])
        line_bytes = 2 * (len(str(self.vertices)) + 1) + 4 * self.weighted
        text = np.empty(arcs * line_bytes + NUMBER_BYTES, np.uint8)
        cdef u8[::1] room = text
        cdef u32[::1] targets = np.empty((CELLS + 1) * longest, np.uint32)
        cdef u8 *out = &room[0]
        with nogil:
            for row in range(degrees.shape[0]):
                out = self.write_row(first + row, degrees[row], &targets[0], out)
        return text[: out - &room[0]], arcs

    cdef inline u64 place_of(self, Order order, u64 label) noexcept nogil:
        return order.inverse * (label + self.vertices - 1) % self.vertices

    cdef i64 degree(self, u64 source) noexcept nogil:
        cdef u64 state = mix(self.key + 2 * source)
        cdef double fame = self.place_of(self.by_fame, source)
        cdef double share = cbrt((fame + 1) / self.vertices) - cbrt(fame / self.vertices)
        cdef double extra = self.shared_arcs * share
        # Near the highest degree, a variation would often be cut off.
        if extra < min(MOST_VARIED_DEGREE, self.most_degree // 8):
            extra *= -log(1 - uniform(&state))
        return min(1 + <i64>(extra + uniform(&state)), self.most_degree)

    cdef void draw_targets(self, u64 source, i64 degree, u64 *state, u32 *table) noexcept nogil:
        """Leave so many different targets, in order, at the start of the table.

        Labels are spread evenly, so a table that they enter by their size sorts them as they come.
        """
        cdef u64 community = self.place_of(self.by_community, source) // COMMUNITY * COMMUNITY
        cdef u64 word, square, place, stride, target
        cdef double cells_a_label = <double>(CELLS * degree) / self.vertices
        cdef i64 cell, found = 0, draws = 0
        cdef bint inside
        memset(table, 0xff, (CELLS + 1) * degree * sizeof(u32))
        while found < degree:
            word = draw(state)
            square = high_product(word, word)
            inside = (draws < COMMUNITY_DRAWS) & ((word & 0xffff) * 100 >> 16 < COMMUNITY_PERCENT)
            place = high_product(high_product(square, word), self.vertices)
            place = community + high_product(square, COMMUNITY) if inside else place
            stride = self.by_community.stride if inside else self.by_fame.stride
            target = (stride * place + 1) % self.vertices
            if target != source:
                found += insert(table + <i64>(<i64>target * cells_a_label), target)
            draws += 1
        found = 0
        for cell in range((CELLS + 1) * degree):
            target = table[cell]
            table[found] = target
            found += target != EMPTY

    cdef u8 *write_row(self, u64 source, i64 degree, u32 *targets, u8 *out) noexcept nogil:
        cdef u64 state = mix(self.key + 2 * source + 1)
        cdef u8 label[NUMBER_BYTES]
        cdef i64 arc, label_bytes = write_number(label, source, c'\t') - label
        self.draw_targets(source, degree, &state, targets)
        for arc in range(degree):
            memcpy(out, label, NUMBER_BYTES)
            out = write_number(out + label_bytes, targets[arc], c'\t')
            if self.weighted:
                out = write_number(out, <u32>(1 - WEIGHT_SCALE * log(1 - uniform(&state))), c'\t')
            (out - 1)[0] = c'\n'
        return out
