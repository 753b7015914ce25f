# The dictionaries that NetworkX writes behind an edge.

from libc.string cimport memcmp

from core cimport i64, u8
from fields cimport BARE, Field, trimmed
from numerals cimport is_digit


cdef inline Field attribute(Field field, Field key) noexcept nogil:
    """The value of `key` in a Python dictionary, not looking inside other values; else 1."""
    cdef const u8 *text = field.text
    cdef i64 i = 0, start, depth = 0, value = -1
    cdef u8 byte
    while i < field.size:
        byte = text[i]
        if byte == c"'" or byte == c'"':
            start = i = i + 1
            while i < field.size and text[i] != byte:
                i += 1 + (text[i] == c'\\')
            if (
                depth == 1 and i + 1 < field.size and text[i + 1] == c':'
                and i - start == key.size and memcmp(text + start, key.text, key.size) == 0
            ):
                value = i + 2
        elif value >= 0 and byte == c'(' and is_digit(text[i - 1]):  # np.float64(0.5)
            value = i + 1
        elif value >= 0 and byte in b",})":
            return trimmed(text + value, text + i)
        else:
            depth += (byte in b"{[(") - (byte in b"}])")
        i += 1
    return Field(<const u8 *>b"1", 1, BARE)
