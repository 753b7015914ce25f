# Checking the fields of an edge, and keeping them in columns.

import numpy as np

from libc.string cimport memchr, memcpy

from attributes cimport attribute
from core cimport check, i64, rarely, u8, u64
from fields cimport BARE, Field, field_of, is_break, is_utf8, is_word, trimmed, unquote
from numerals cimport (
    AMBIGUOUS,
    INTEGER,
    NUMBER,
    OUT_OF_RANGE,
    WORD,
    is_digit,
    read_label,
    read_weight,
    write_integer,
)

cdef enum:
    LINE_LIMIT = 1 << 20
    LABEL_LIMIT = 1 << 16
    # The fast path loads 8 bytes at the start of up to three numbers of 15 digits.
    PLAIN_MARGIN = 48

cdef enum:  # the odd things that are passed over
    COMMENTED_EDGE, MARKED_LABEL, MISSING_LABEL, DECIMAL_POINT, AMBIGUOUS_POINT, ODDITIES

cdef tuple ODDITY_NAMES = (
    "commented edge", "marked label", "missing label", "decimal point", "ambiguous point"
)

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(u64 word) nogil


cdef inline bint read_digits(const u8 **cursor, i64 *value) noexcept nogil:
    """Read 1 to 15 digits with no leading zero. The first 8 are read at once, as one word."""
    cdef const u8 *start = cursor[0]
    cdef const u8 *place
    cdef u64 word, others
    cdef int count = 8
    memcpy(&word, start, 8)
    word ^= 0x3030303030303030ULL  # now a digit is a byte below 10
    others = (word | (word + 0x0606060606060606ULL)) & 0xf0f0f0f0f0f0f0f0ULL
    if others:
        count = trailing_zeros(others) >> 3
    if rarely(count == 0):
        return False
    word <<= 64 - 8 * count
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffULL
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffULL
    word = (word * 10000 + (word >> 32)) & 0xffffffffULL
    place = start + count
    if rarely(others == 0):
        while is_digit(place[0]):
            word = word * 10 + (place[0] - c'0')
            place += 1
    cursor[0], value[0] = place, word
    return place - start <= 15 and (start[0] != c'0' or count == 1)


cdef class Columns:
    """A block of edges. A `keep` method that cannot take its field names the `trouble`.

    All of them run without the interpreter lock, so each thread may have its own columns.
    """

    cdef int kind
    cdef i64[2] lowest, highest
    cdef u8 decimal
    cdef bint drop_negative
    cdef bint doubts_points  # until a weight shows that its point marks decimals
    cdef bytes key_text
    cdef Field key  # of the weight, if its field is a dictionary. If not, its text is NULL.
    cdef bint has_weights, has_directions

    cdef i64[:, ::1] labels  # the integers, or the offsets into `text`
    cdef u8[:, ::1] text
    cdef double[::1] weights
    cdef u8[::1] undirected
    cdef readonly i64 count, dropped
    cdef const char *trouble
    cdef Field troubled
    cdef i64[ODDITIES] odd_places  # of the first record with each oddity, or -1

    def __init__(self, layout, int kind, bint drop_negative, i64 capacity):
        self.kind, self.drop_negative = kind, drop_negative
        self.decimal = ord(layout.decimal or "\0")
        self.doubts_points = layout.doubts_points
        if layout.attribute is not None:
            self.key_text = layout.attribute.encode("utf-8", "surrogateescape")
            self.key = field_of(self.key_text)
        self.has_weights = layout.weight is not None
        self.has_directions = layout.direction is not None
        for side, (low, high) in enumerate(layout.ranges or [(-2**63, 2**63 - 1)] * 2):
            self.lowest[side], self.highest[side] = low, high
        self.labels = np.zeros((2, capacity + 1), np.int64)
        self.text = np.empty((2, 0 if kind == INTEGER else LINE_LIMIT + LABEL_LIMIT), np.uint8)
        self.weights, self.undirected = np.empty(capacity), np.zeros(capacity, np.uint8)

    def column(self, int side):
        """The values and offsets of the sources (0) or targets (1) just read, as views."""
        labels = np.asarray(self.labels)[side]
        if self.kind == INTEGER:
            return labels[:self.count], None
        return np.asarray(self.text)[side, :labels[self.count]], labels[:self.count + 1]

    def edges(self):
        """The weights just read, and which edges are marked undirected, as views or scalars."""
        return (
            np.asarray(self.weights)[:self.count] if self.has_weights else 1.0,
            np.asarray(self.undirected)[:self.count].view(bool) if self.has_directions else False,
        )

    cdef const u8 *keep_plain(
        self, const u8 *cursor, const u8 *end, u8 delimiter
    ) except NULL nogil:
        """The fast path: lines of two short whole numbers and perhaps a weight, and no more."""
        cdef i64 *sources = &self.labels[0, 0]
        cdef i64 *targets = &self.labels[1, 0]
        cdef double *weights = &self.weights[0]
        cdef i64 count = self.count, capacity = self.weights.shape[0], source, target, whole
        cdef bint weighted = self.has_weights
        cdef double value = 1
        cdef const u8 *place
        cdef const u8 *start
        while end - cursor > PLAIN_MARGIN and count < capacity:
            place = cursor
            if not read_digits(&place, &source) or place[0] != delimiter:
                break
            place += 1
            if not read_digits(&place, &target):
                break
            if weighted:
                if place[0] != delimiter:
                    break
                start = place = place + 1
                if read_digits(&place, &whole) and is_break(place[0]):
                    value = whole
                elif self.doubts_points:
                    break
                else:
                    while place[0] > c' ' and place[0] != delimiter:
                        place += 1
                    if read_weight(start, place - start, self.decimal, &value) or value < 0:
                        break
                weights[count] = value
            if not is_break(place[0]) or rarely(
                source < self.lowest[0] or source > self.highest[0]
                or target < self.lowest[1] or target > self.highest[1]
            ):
                break
            sources[count], targets[count] = source, target
            count += 1
            cursor = place + 1
            if rarely(place[0] == c'\r') and cursor < end and cursor[0] == c'\n':
                cursor += 1
        check(cursor <= end)
        self.count = count
        return cursor

    cdef bint keep_label(self, int side, Field field) except -1 nogil:
        cdef int kind = WORD
        cdef i64 start = self.labels[side, self.count], size, value = 0
        if field.size == 0:
            return self.fail("empty label")
        if field.size > LABEL_LIMIT:
            return self.fail("long label")
        if self.kind != WORD:
            kind = read_label(field.text, field.size, &value)
        if kind > self.kind:
            return self.fail("word", &field) if kind == WORD else self.fail("numeral", &field)
        if self.kind == INTEGER:
            if not self.lowest[side] <= value <= self.highest[side]:
                return self.fail("out of range", &field)
            self.labels[side, self.count] = value
            return True
        check(start + max(field.size, 20) <= self.text.shape[1])
        if kind == INTEGER:
            size = write_integer(&self.text[side, start], value)
        else:
            size = unquote(field, &self.text[side, start])
        if memchr(field.text, 0, field.size):
            return self.fail("binary")
        if not is_utf8(field.text, field.size):
            return self.fail("encoding", &field)
        self.labels[side, self.count + 1] = start + size
        return True

    cdef bint keep_weight(self, Field field) except -1 nogil:
        cdef double value = 1
        cdef int status
        if self.key.text != NULL:
            if field.text[0] != c'{' or field.text[field.size - 1] != c'}':
                return self.fail("bad weight", &field)
            field = attribute(field, self.key)
        if field.quoting:
            field = trimmed(field.text, field.text + field.size)
        status = read_weight(field.text, field.size, self.decimal, &value)
        if status == AMBIGUOUS:
            return self.fail("ambiguous weight", &field)
        if status == OUT_OF_RANGE:
            return self.fail("extreme weight", &field)
        if status != NUMBER:
            return self.fail("bad weight", &field)
        if value < 0:
            if not self.drop_negative:
                return self.fail("negative weight", &field)
            value = 0
            self.dropped += 1
        self.weights[self.count] = value
        return True

    cdef void note_point(self, Field field, i64 place) noexcept nogil:
        """Record whether the point in a weight is sure to mark decimals, or may mark thousands."""
        cdef double value
        if field.quoting:
            field = trimmed(field.text, field.text + field.size)
        if not memchr(field.text, c'.', field.size):
            return
        if read_weight(field.text, field.size, c',', &value) != NUMBER:
            self.note(DECIMAL_POINT, place)
            self.doubts_points = False
        elif read_weight(field.text, field.size, c'.', &value) == NUMBER:
            self.note(AMBIGUOUS_POINT, place)

    cdef bint keep_direction(self, Field field) except -1 nogil:
        cdef bint both_ways = is_word(field, "undirected") or is_word(field, "mutual")
        if field.size and not both_ways and not is_word(field, "directed"):
            return self.fail("bad type", &field)
        self.undirected[self.count] = both_ways
        return True

    cdef void note(self, int oddity, i64 place) noexcept nogil:
        if self.odd_places[oddity] < 0:
            self.odd_places[oddity] = place

    cdef int fail(self, const char *trouble, Field *field=NULL) noexcept nogil:
        self.trouble = trouble
        self.troubled = field[0] if field != NULL else Field(<const u8 *>trouble, 0, BARE)
        return 0
