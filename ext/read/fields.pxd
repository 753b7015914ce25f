# Splitting a record of delimited text into fields. The text must end with a line break.

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.string cimport memcmp

from core cimport check, i64, u8

cdef enum:
    MAX_FIELDS = 4096

cdef enum:  # how a field is quoted
    BARE = 0
    DOUBLED = 1  # "say ""hi""", as in RFC 4180
    BACKSLASHED = 2  # "say \"hi\"", as R and Spark write

cdef enum:  # why a record could not be split
    OPEN_QUOTE = -1
    STRAY_QUOTE = -2
    TOO_WIDE = -3

cdef struct Field:
    const u8 *text
    i64 size
    int quoting

cdef struct Dialect:
    u8 delimiter  # a space stands for any run of spaces and tabs
    bint multiline  # quoted fields may hold line breaks
    bint attributes  # the third field is a Python dictionary


cdef inline bint is_break(u8 byte) noexcept nogil:
    return byte == c'\n' or byte == c'\r'


cdef inline bint is_padding(u8 byte, u8 delimiter) noexcept nogil:
    return byte == c' ' or (byte == c'\t' and delimiter != c'\t')


cdef inline bint ends_field(u8 byte, u8 delimiter) noexcept nogil:
    return byte == delimiter or is_break(byte) or (byte == c'\t' and delimiter == c' ')


cdef inline const u8 *line_end(const u8 *place) noexcept nogil:
    while not is_break(place[0]):
        place += 1
    return place


cdef inline int read_quoted(
    const u8 **cursor, const u8 *end, Dialect dialect, int quoting, Field *field
) noexcept nogil:
    """Read the field whose opening quote is at the cursor. Returns 0, or why not."""
    cdef const u8 *place = cursor[0] + 1
    while True:
        if place + 1 >= end or (is_break(place[0]) and not dialect.multiline):
            return OPEN_QUOTE
        if place[1] == c'"' and place[0] == (c'"' if quoting == DOUBLED else c'\\'):
            place += 1
        elif place[0] == c'"':
            break
        place += 1
    field[0] = Field(cursor[0] + 1, place - cursor[0] - 1, quoting)
    place += 1
    while dialect.delimiter != c' ' and is_padding(place[0], dialect.delimiter):
        place += 1
    check(place < end)
    if not ends_field(place[0], dialect.delimiter):
        return STRAY_QUOTE
    cursor[0] = place
    return 0


cdef inline Field trimmed(const u8 *start, const u8 *end) noexcept nogil:
    """A bare field without the spaces, no-break ones too, at its ends."""
    cdef const u8 *last
    while start < end:
        last = end - 1
        if last[0] == c' ' or last[0] == c'\t':
            end -= 1
        elif end - start >= 2 and last[0] == 0xa0 and (last - 1)[0] == 0xc2:
            end -= 2
        elif end - start >= 2 and start[0] == 0xc2 and start[1] == 0xa0:
            start += 2
        elif start[0] == c' ':
            start += 1
        else:
            break
    return Field(start, end - start, BARE)


cdef inline int split_record(
    const u8 **cursor, const u8 *end, Dialect dialect, Field *fields
) noexcept nogil:
    """Split the record at the cursor, which is left on its line break.

    Returns the number of fields up to the last that is not empty, or why it failed. Between
    spaces, `#` after the second field starts a comment.
    """
    cdef const u8 *place = cursor[0]
    cdef const u8 *start
    cdef u8 delimiter = dialect.delimiter
    cdef int count = 0, filled = 0, failure
    while True:
        while is_padding(place[0], delimiter):
            place += 1
        if count == MAX_FIELDS:
            return TOO_WIDE
        start = place
        failure = STRAY_QUOTE
        if place[0] == c'"':
            failure = read_quoted(&place, end, dialect, DOUBLED, fields + count)
            if failure and not read_quoted(&place, end, dialect, BACKSLASHED, fields + count):
                failure = 0
            # Tab-separated text is seldom quoted: `"Weird Al" Yankovic` is a label there.
            if failure and not (failure == STRAY_QUOTE and delimiter == c'\t'):
                return failure
        if failure:
            if count >= 2 and delimiter == c' ' and place[0] == c'#':
                start = place = line_end(place)
            elif count == 2 and dialect.attributes:
                place = line_end(place)
            while not ends_field(place[0], delimiter):
                place += 1
            fields[count] = trimmed(start, place)
        check(place < end)
        count += 1
        if fields[count - 1].size:
            filled = count
        if is_break(place[0]):
            cursor[0] = place
            return filled
        place += 1


cdef inline i64 unquote(Field field, u8 *out) noexcept nogil:
    """Copy a field's text without its escapes, and return the length."""
    cdef u8 escape = c'"' if field.quoting == DOUBLED else c'\\'
    cdef i64 i = 0, size = 0
    while i < field.size:
        if field.quoting and field.text[i] == escape and i + 1 < field.size:
            i += field.text[i + 1] == c'"'
        out[size] = field.text[i]
        size += 1
        i += 1
    return size


cdef inline Field field_of(bytes text):
    """Valid for as long as `text` lives."""
    return Field(<const u8 *><char *>text, len(text), BARE)


cdef inline bint spells(Field field, Field text) noexcept nogil:
    """Whether a field has just these bytes."""
    return field.size == text.size and memcmp(field.text, text.text, text.size) == 0


cdef inline bint is_word(Field field, const char *word) noexcept nogil:
    """Whether a field is this word of small letters, in any case."""
    cdef i64 i
    cdef u8 byte
    for i in range(field.size):
        byte = field.text[i] + (32 if c'A' <= field.text[i] <= c'Z' else 0)
        if word[i] == 0 or byte != <u8>word[i]:
            return False
    return word[field.size] == 0


cdef inline bint is_sheet_error(const u8 *line) noexcept nogil:
    """Whether a line begins like #N/A or #REF!, which a spreadsheet writes for a failed formula."""
    cdef i64 end = 1
    if line[0] != c'#':
        return False
    while c'A' <= line[end] <= c'Z' or line[end] == c'/' or line[end] == c'0':
        end += 1
    if line[end] == c'!' or line[end] == c'?':
        return 2 <= end - 1 <= 6
    if c'a' <= line[end] <= c'z' or c'0' <= line[end] <= c'9':
        return False
    return is_word(Field(line, end, BARE), "#n/a") or is_word(Field(line, end, BARE), "#nv")


cdef inline bint is_utf8(const u8 *text, i64 size) noexcept nogil:
    """By table 3-7 of the Unicode standard: no long forms, no surrogates, nothing past U+10FFFF."""
    cdef i64 i = 0, more
    cdef u8 first, lowest, highest
    while i < size:
        first = text[i]
        i += 1
        if first < 0x80:
            continue
        more = 1 + (first >= 0xe0) + (first >= 0xf0)
        if first < 0xc2 or first > 0xf4 or i + more > size:
            return False
        lowest = 0xa0 if first == 0xe0 else 0x90 if first == 0xf0 else 0x80
        highest = 0x9f if first == 0xed else 0x8f if first == 0xf4 else 0xbf
        for _ in range(more):
            if not lowest <= text[i] <= highest:
                return False
            lowest, highest = 0x80, 0xbf
            i += 1
    return True


cdef inline bytes text_of(Field field):
    cdef bytes room = PyBytes_FromStringAndSize(NULL, field.size)
    return room[:unquote(field, <u8 *><char *>room)]


cdef inline const u8 *end_of(const u8[::1] text) except NULL:
    if text.shape[0] == 0 or not is_break(text[text.shape[0] - 1]):
        raise ValueError("the text must end with a line break")
    return &text[0] + text.shape[0]
