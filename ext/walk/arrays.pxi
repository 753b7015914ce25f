# Memory for bare pointers, which NumPy owns.

import numpy as np

from core cimport i64
from tables cimport address

cdef enum:
    PADDING = 128  # bytes on either side, so that no two threads write to one pair of cache lines


cdef inline void *allocate(list owner, i64 size) except NULL:
    """So many bytes of zeros, which live as long as the list `owner`."""
    array = np.zeros(size + 2 * PADDING, np.uint8)
    owner.append(array)
    return <char *>address(array) + PADDING
