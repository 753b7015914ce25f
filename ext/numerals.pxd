# Numbers as people write them. Nothing here depends on the locale.

from libc.math cimport INFINITY
from libc.stdlib cimport strtod

from core cimport i64, u8, u64

# What a label is. A file's labels are read as the widest kind among them.
cdef enum:
    INTEGER = 0  # 7, -7, 7.0, 7e0
    NUMERAL = 1  # 007, +7, 7.5, or past 64 bits
    WORD = 2

cdef enum:
    NUMBER = 0
    NOT_A_NUMBER = 1
    AMBIGUOUS = 2  # 1,234
    OUT_OF_RANGE = 3

cdef enum:
    MAX_DIGITS = 400


cdef inline bint is_digit(u8 byte) noexcept nogil:
    return <u8>(byte - c'0') < 10


cdef inline i64 skip_digits(const u8 *text, i64 i, i64 size) noexcept nogil:
    while i < size and is_digit(text[i]):
        i += 1
    return i


cdef inline i64 read_exponent(const u8 *text, i64 i, i64 size, i64 *exponent) noexcept nogil:
    """Read `e-12` at text[i], if it is there. Returns where it ends."""
    cdef i64 j = i + 1, end
    cdef bint negative
    exponent[0] = 0
    if j >= size or text[i] | 0x20 != c'e':
        return i
    negative = text[j] == c'-'
    j += negative or text[j] == c'+'
    end = skip_digits(text, j, size)
    if end == j:
        return i
    while j < end:
        exponent[0] = min(exponent[0] * 10 + (text[j] - c'0'), 100000000)
        j += 1
    if negative:
        exponent[0] = -exponent[0]
    return end


cdef inline int read_label(const u8 *text, i64 size, i64 *value) noexcept nogil:
    """The kind of a label and, for an INTEGER, its exact value."""
    cdef bint negative = size > 0 and text[0] == c'-'
    cdef i64 start = negative or (size > 0 and text[0] == c'+')
    cdef i64 point = skip_digits(text, start, size), end = point, exponent, i, power
    cdef u64 total = 0, digit
    if point < size and (text[point] == c'.' or text[point] == c','):
        end = skip_digits(text, point + 1, size)
    if end - start == (end > point) or read_exponent(text, end, size, &exponent) != size:
        return WORD
    if (
        text[0] == c'+'
        or point == start
        or (text[start] == c'0' and point - start > 1)
        or (end - point == 4 and text[point] == c',')
    ):
        return NUMERAL
    power = point - start + exponent  # digits that stand before the point
    for i in range(start, end):
        if i == point:
            continue
        digit = text[i] - c'0'
        if (power <= 0 and digit) or (power > 0 and total > 922337203685477580ULL):
            return NUMERAL
        if power > 0:
            total = total * 10 + digit
        power -= 1
    while power > 0 and total:
        if total > 922337203685477580ULL:
            return NUMERAL
        total *= 10
        power -= 1
    if total > 9223372036854775807ULL + negative or (negative and total == 0):
        return NUMERAL
    value[0] = <i64>(0 - total if negative else total)
    return INTEGER


cdef inline int find_decimal_mark(const u8 *text, i64 size) noexcept nogil:
    """The mark that a number shows by itself, or 0 if its one comma could be either kind."""
    cdef i64 i, last = -1, marks = 0, same = 0
    for i in range(size):
        if text[i] == c'.' or text[i] == c',':
            same = same + 1 if last >= 0 and text[last] == text[i] else 1
            last = i
            marks += 1
    if marks == 0:
        return c'.'
    if same > 1:
        return c'.' + c',' - text[last]
    if (
        marks == 1 and text[last] == c',' and 1 <= last <= 3 and text[0] != c'0'
        and size - last == 4 and skip_digits(text, last + 1, size) == size
    ):
        return 0
    return text[last]


cdef inline i64 group_mark(const u8 *text, i64 i, i64 size, int decimal) noexcept nogil:
    """The length of the thousands separator at text[i], or 0."""
    if text[i] == c'.' + c',' - decimal or text[i] == c' ' or text[i] == c"'":
        return 1
    if i + 1 < size and text[i] == 0xc2 and text[i + 1] == 0xa0:
        return 2
    if i + 2 < size and text[i] == 0xe2 and text[i + 1] == 0x80:
        return 3 if text[i + 2] == 0xaf or text[i + 2] == 0x99 else 0
    return 0


cdef inline int read_weight(const u8 *text, i64 size, int decimal, double *value) noexcept nogil:
    """Read a number, correctly rounded. `decimal` is the file's decimal mark, or 0 if unknown."""
    cdef u8[MAX_DIGITS + 32] digits
    cdef i64 i, end, mark, count = 0, exponent, shift = 0
    cdef u64 whole = 0
    cdef double power = 1
    cdef bint zero = True, negative = size > 0 and text[0] == c'-'
    if negative or (size > 0 and text[0] == c'+'):
        text += 1
        size -= 1
    if size > MAX_DIGITS:
        return NOT_A_NUMBER
    if not decimal:
        decimal = find_decimal_mark(text, size)
        if not decimal:
            return AMBIGUOUS
    end = skip_digits(text, 0, size)
    if 1 <= end <= 3 and text[0] != c'0':
        while end < size:
            mark = group_mark(text, end, size, decimal)
            if mark == 0 or skip_digits(text, end + mark, size) != end + mark + 3:
                break
            end += mark + 3
    if end < size and text[end] == decimal:
        shift = skip_digits(text, end + 1, size) - end - 1
        end += shift + 1
    for i in range(end):
        if is_digit(text[i]):
            digits[count] = text[i]
            whole = whole * 10 + (text[i] - c'0')
            zero &= text[i] == c'0'
            count += 1
    if count == 0 or read_exponent(text, end, size, &exponent) != size:
        return NOT_A_NUMBER
    exponent -= shift
    if count <= 15 and -22 <= exponent <= 0:  # both are exact, so their quotient rounds once
        for _ in range(-exponent):
            power *= 10
        value[0] = whole / power
    else:
        digits[count] = c'e'
        digits[count + 1 + write_integer(digits + count + 1, exponent)] = 0
        value[0] = strtod(<char *>digits, NULL)
    if value[0] == INFINITY or (value[0] == 0 and not zero):
        return OUT_OF_RANGE
    if negative and not zero:
        value[0] = -value[0]
    return NUMBER


cdef inline i64 write_integer(u8 *out, i64 value) noexcept nogil:
    """Write at most 20 bytes, and return how many."""
    cdef u64 rest = 0 - <u64>value if value < 0 else <u64>value, probe = rest
    cdef i64 i, size = 1 + (value < 0)
    while probe >= 10:
        probe //= 10
        size += 1
    out[0] = c'-'
    for i in range(size - 1, (value < 0) - 1, -1):
        out[i] = c'0' + rest % 10
        rest //= 10
    return size
