"""Large arrays: where they lie in memory, and giving their pages back."""

import ctypes
import mmap
from contextlib import suppress

import numpy as np

HUGE_PAGE = 2 << 20
_CACHE_LINE = 64


def aligned_zeros(count: int, dtype: np.dtype) -> np.ndarray:
    """An array that begins at a cache line, so that no vector of it lies in two."""
    return _aligned(
        np.zeros(count * dtype.itemsize + _CACHE_LINE, np.uint8), count, dtype, _CACHE_LINE
    )


def zeros_on_huge_pages(count: int, dtype: np.dtype) -> np.ndarray:
    """An array that may take up to a huge page more than its size.

    On small pages, parts of it would compete for the same sets of the cache while others lie idle.
    """
    pages = -(-count * dtype.itemsize // HUGE_PAGE) + 1
    try:
        memory = mmap.mmap(-1, pages * HUGE_PAGE, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(str(error)) from None
    with suppress(AttributeError, OSError):  # not every system has them
        memory.madvise(mmap.MADV_HUGEPAGE)
    return _aligned(np.frombuffer(memory, np.uint8), count, dtype, HUGE_PAGE)


def zeros_for_graph(count: int, dtype: type | np.dtype) -> np.ndarray:
    """An array that takes memory only as it is written, on huge pages if it is worth some."""
    dtype = np.dtype(dtype)
    if count * dtype.itemsize < 2 * HUGE_PAGE:
        return np.zeros(count, dtype)
    return zeros_on_huge_pages(count, dtype)


def give_back(items: np.ndarray) -> None:
    """Free the huge pages that lie wholly within a run of items. Their values are lost."""
    start = items.ctypes.data + -items.ctypes.data % HUGE_PAGE
    size = (items.ctypes.data + items.nbytes - start) // HUGE_PAGE * HUGE_PAGE
    if size > 0:
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(size), mmap.MADV_DONTNEED)


def _aligned(memory: np.ndarray, count: int, dtype: np.dtype, boundary: int) -> np.ndarray:
    start = -memory.ctypes.data % boundary
    return memory[start : start + count * dtype.itemsize].view(dtype)
