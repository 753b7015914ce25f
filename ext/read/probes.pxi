# Single records and fields, for the Python code that works out a file's layout.

from core cimport i64, u8
from fields cimport (
    MAX_FIELDS,
    OPEN_QUOTE,
    Dialect,
    Field,
    end_of,
    is_sheet_error,
    line_end,
    split_record,
    text_of,
)
from numerals cimport NUMBER, read_label, read_weight


def split(const u8[::1] text, i64 start, u8 delimiter, bint attributes):
    """The fields of the record at `start`, or None if its quotes are wrong, and where it ends."""
    cdef const u8 *end = end_of(text)
    cdef const u8 *cursor = &text[start]
    cdef Field[MAX_FIELDS] fields
    cdef int count = split_record(&cursor, end, Dialect(delimiter, True, attributes), fields)
    if count < 0:
        return None, line_end(cursor) + 1 - &text[0]
    return [text_of(fields[i]) for i in range(count)], cursor + 1 - &text[0]


def whole_records(const u8[::1] text, u8 delimiter, bytes comments):
    """The length of the text up to a record whose quotes are still open at its end."""
    cdef const u8 *end = end_of(text)
    cdef const u8 *cursor = &text[0]
    cdef Field[MAX_FIELDS] fields
    while cursor < end:
        if (
            (cursor[0] not in comments or is_sheet_error(cursor))
            and split_record(&cursor, end, Dialect(delimiter, True, False), fields) == OPEN_QUOTE
        ):
            break
        cursor = line_end(cursor) + 1
    return cursor - &text[0]


def label_kind(bytes text):
    """(0, value) for an integer, (1, 0) for another numeral, and (2, 0) for a word."""
    cdef i64 value = 0
    cdef int kind = read_label(text, len(text), &value)
    return kind, value


def weight(bytes text, u8 decimal):
    """The number in `text` under the given decimal mark, or None."""
    cdef double value = 0
    return value if read_weight(text, len(text), decimal, &value) == NUMBER else None
