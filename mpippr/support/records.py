"""The NumPy twins of the records in ext/core.pxd, which explains their bits."""

import numpy as np

#: Vertex numbers, and their count, leave the top bit of 32 free for a flag.
MAX_VERTICES = 2**31 - 2

ARC = np.dtype([("source", "u4"), ("target", "u4"), ("weight", "f8")])
WALK = np.dtype([("vertex", "u4"), ("source", "u4"), ("state", "u8")])
VISIT = np.dtype([("vertex", "u4"), ("source", "u4")])
CELL = np.dtype([("vertex", "u4"), ("visits", "u4")])

# These two are also the stored format.
SCORE = np.dtype([("target", "<u4"), ("score", "<f4")])
ROW = np.dtype([("source", "<u4"), ("z", "<f4"), ("end", "<i8")])
