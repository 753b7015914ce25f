"""Delimited text to columns of labels and weights. The text must end with a line break."""

from libc.string cimport memcmp

from core cimport i64, u8
from fields cimport (
    MAX_FIELDS,
    OPEN_QUOTE,
    STRAY_QUOTE,
    TOO_WIDE,
    Dialect,
    Field,
    end_of,
    field_of,
    is_break,
    is_sheet_error,
    is_word,
    line_end,
    spells,
    split_record,
    text_of,
)
from numerals cimport INTEGER, NOT_A_NUMBER, NUMBER, WORD, is_digit, read_label, read_weight

include "columns.pxi"
include "probes.pxi"

MAX_LINE, MAX_LABEL, MAX_WIDTH = LINE_LIMIT, LABEL_LIMIT, MAX_FIELDS


cdef bint is_missing(Field field) noexcept nogil:
    """Whether a field is one of the ways in which programs write that there is no value."""
    if not 0 < field.size <= 4 or is_digit(field.text[0]):
        return False
    return (
        is_word(field, "na") or is_word(field, "nan") or is_word(field, "null")
        or is_word(field, "none") or is_word(field, "n/a") or is_word(field, "#n/a")
        or is_word(field, "\\n") or is_word(field, "<na>")
    )


cdef class Parser(Columns):
    """Reads records of one layout, a block at a time, and stops at the first it cannot.

    After `parse`, `fault` names the trouble with the record at the returned place, or is None,
    and `culprit` is the field at fault. `oddities` maps the name of each odd thing that was
    passed over to the place of its first record.
    """

    cdef Dialect dialect
    cdef int width, needed, weight_column, type_column, first_note
    cdef int[2] columns
    cdef bint plain, numeric_notes
    cdef bint[256] begins_comment
    cdef tuple header_texts
    cdef Field[3] header  # the names of the source, the target and the weight, if there are any
    cdef Field[MAX_FIELDS] fields
    cdef readonly str fault
    cdef readonly bytes culprit
    cdef readonly dict oddities

    def __init__(self, layout, int kind, bint multiline, bint drop_negative, i64 capacity):
        Columns.__init__(self, layout, kind, drop_negative, capacity)
        self.dialect = Dialect(ord(layout.delimiter), multiline, self.key.text != NULL)
        self.width, self.header_texts = layout.width, layout.header
        for place, name in enumerate(self.header_texts[:3]):
            self.header[place] = field_of(name)
        self.columns[:] = [layout.source, layout.target]
        self.weight_column = -1 if layout.weight is None else layout.weight
        self.type_column = -1 if layout.direction is None else layout.direction
        self.first_note = -1 if layout.notes is None else layout.notes
        self.numeric_notes = layout.numeric_notes
        self.needed = 1 + max(layout.source, layout.target, self.weight_column)
        for byte in layout.comments.encode():
            self.begins_comment[byte] = True
        self.plain = (
            kind == INTEGER and (layout.source, layout.target) == (0, 1) and self.key.text == NULL
            and (self.width, self.weight_column) in ((2, -1), (3, 2)) and self.type_column < 0
        )

    def parse(self, const u8[::1] text, i64 start):
        """Read from `start` until the text ends, the columns fill up or a record is at fault."""
        cdef const u8 *end = end_of(text)
        cdef const u8 *base = &text[0]
        cdef const u8 *cursor
        self.count, self.dropped, self.trouble = 0, 0, NULL
        for oddity in range(ODDITIES):
            self.odd_places[oddity] = -1
        with nogil:
            cursor = self.read_records(base, base + start, end)
        self.fault, self.culprit, self.oddities = None, b"", {}
        if self.trouble != NULL:
            self.fault, self.culprit = self.trouble.decode(), text_of(self.troubled)
        for oddity in range(ODDITIES):
            if self.odd_places[oddity] >= 0:
                self.oddities[ODDITY_NAMES[oddity]] = self.odd_places[oddity]
        return cursor - base

    cdef const u8 *read_records(
        self, const u8 *base, const u8 *cursor, const u8 *end
    ) except NULL nogil:
        cdef const u8 *record
        while cursor < end and self.count < self.weights.shape[0]:
            if is_break(cursor[0]):
                cursor += 1
                continue
            if self.plain:
                cursor = self.keep_plain(cursor, end, self.dialect.delimiter)
                if cursor == end or self.count == self.weights.shape[0] or is_break(cursor[0]):
                    continue
            if self.kind != INTEGER and (
                max(self.labels[0, self.count], self.labels[1, self.count]) > LINE_LIMIT
            ):
                break
            record = cursor
            self.read_record(&cursor, end, record - base)
            if self.trouble != NULL:
                cursor = max(cursor, line_end(record))
            if cursor - record > LINE_LIMIT:
                self.fail("long line")
            if self.trouble != NULL:
                return record
        return cursor

    cdef int read_record(self, const u8 **cursor, const u8 *end, i64 place) except -1 nogil:
        cdef const u8 *start = cursor[0]
        cdef Dialect dialect = self.dialect
        cdef int count, side
        if end - start > 3 and memcmp(start, b"\xef\xbb\xbf", 3) == 0:  # files joined by cat
            start = cursor[0] = start + 3
        while start[0] == c' ' or start[0] == c'\t':
            start += 1
        if start[0] == 0x1a and is_break(start[1]):  # the end-of-file mark of DOS
            cursor[0] = start + 1
            return 0
        if self.begins_comment[start[0]] and not is_sheet_error(start):
            if self.kind == WORD and self.looks_like_edge(start, end):
                self.note(COMMENTED_EDGE, place)
            cursor[0] = line_end(start)
            return 0
        count = split_record(cursor, end, dialect, self.fields)
        if count == 0:
            return 0
        if 0 < count < self.width and dialect.delimiter == c'\t' and self.kind == INTEGER:
            # Between whole numbers a space can only be a delimiter.
            count = self.respace(start, cursor[0], end, count)
        if count == OPEN_QUOTE or count == STRAY_QUOTE:
            return self.fail("open quote") if count == OPEN_QUOTE else self.fail("stray quote")
        if count == TOO_WIDE and self.ends_in_notes(MAX_FIELDS):
            count, cursor[0] = self.width, line_end(start)
        if count != self.width and not self.allows_width(count):
            return 0
        if self.header[0].text != NULL and self.repeats_header():
            return 0
        for side in range(2):
            if self.kind == INTEGER and is_missing(self.fields[self.columns[side]]):
                self.note(MISSING_LABEL, place)
                return 0
            if not self.keep_label(side, self.fields[self.columns[side]]):
                return 0
        if self.kind == WORD and self.begins_comment[self.fields[self.columns[1]].text[0]]:
            self.note(MARKED_LABEL, place)
        self.weights[self.count], self.undirected[self.count] = 1, False
        if self.weight_column >= 0 and not self.keep_weight(self.fields[self.weight_column]):
            return 0
        if self.doubts_points:
            self.note_point(self.fields[self.weight_column], place)
        if 0 <= self.type_column < count and not self.keep_direction(self.fields[self.type_column]):
            return 0
        self.count += 1
        return 0

    cdef bint allows_width(self, int count) noexcept nogil:
        """Whether a record can be read although it has another number of fields than most."""
        cdef bint spaced = self.dialect.delimiter == c' '
        if not spaced and self.needed <= count < self.width:
            return True
        if self.ends_in_notes(count):
            return True
        if count == TOO_WIDE or count > self.width:
            return self.fail("too many fields")
        if not spaced and max(self.columns[0], self.columns[1]) < count <= self.weight_column:
            return self.fail("no weight")
        return self.fail("too few fields")

    cdef bint ends_in_notes(self, int count) noexcept nogil:
        """Whether the fields from `first_note` on are notes.

        They are not if a label or a number has been cut in two, or in a list of numeric targets.
        """
        cdef u8 delimiter = self.dialect.delimiter
        cdef int first = self.first_note, i
        cdef i64 value
        if first < 0 or count < first or not self.is_number(first - 1):
            return False
        if count == first or self.numeric_notes:
            return True
        if delimiter == c',':
            return not self.is_number(first)
        if delimiter == c' ':
            if self.fields[first].size == 3 and self.is_number(first):  # as in 1 234
                return False
            for i in range(first, count):
                if not self.is_number(i):
                    return True
            return False
        for i in range(count):
            if self.fields[i].size and read_label(self.fields[i].text, self.fields[i].size, &value):
                return True
        return False

    cdef bint is_number(self, int column) noexcept nogil:
        cdef Field field = self.fields[column]
        cdef double value
        return read_weight(field.text, field.size, 0, &value) != NOT_A_NUMBER

    cdef bint looks_like_edge(self, const u8 *start, const u8 *end) noexcept nogil:
        """Whether a comment could be an edge from a label such as #python."""
        cdef Dialect dialect = Dialect(self.dialect.delimiter, False, self.dialect.attributes)
        cdef Field *field = self.fields + max(self.weight_column, 0)
        cdef double value
        return (
            start[1] > c' ' and not self.begins_comment[start[1]]
            and split_record(&start, end, dialect, self.fields) == self.width
            and (
                self.weight_column < 0 or dialect.attributes
                or read_weight(field.text, field.size, self.decimal, &value) == NUMBER
            )
        )

    cdef int respace(
        self, const u8 *start, const u8 *stop, const u8 *end, int count
    ) noexcept nogil:
        cdef Field[MAX_FIELDS] spaced
        cdef const u8 *cursor = start
        cdef i64 value
        cdef int i
        if split_record(&cursor, end, Dialect(c' ', False, False), spaced) != self.width:
            return count
        for i in range(2):
            if read_label(spaced[self.columns[i]].text, spaced[self.columns[i]].size, &value):
                return count
        if cursor != stop:
            return count
        for i in range(self.width):
            self.fields[i] = spaced[i]
        return self.width

    cdef bint repeats_header(self) noexcept nogil:
        return (
            spells(self.fields[self.columns[0]], self.header[0])
            and spells(self.fields[self.columns[1]], self.header[1])
            and (self.weight_column < 0 or spells(self.fields[self.weight_column], self.header[2]))
        )
