"""The settings of row merging."""

import math
from dataclasses import dataclass

MAX_WIDTH = 1 << 16
#: The width at which --ndcg begins.
FIRST_TRIAL_WIDTH = 64
#: With `--top-k all`, rows are made wide enough for all vertices if there are at most so many.
MOST_FOR_ALL = 8192
#: Rises with each release that changes a bit of a merged row. Rows of two revisions never mix.
REVISION = 3
_LEAST_DEFAULT, _MOST_DEFAULT = 128, 4096


@dataclass(frozen=True)
class MergeSettings:
    """With the problem, these fix every bit of a merged row."""

    width: int  # the most entries of a working row


def default_width(top_k: int | None) -> int:
    """A quarter more than is stored, so that the last entries have been compared with others."""
    return min(max(32 * math.ceil(1.25 * (top_k or 0) / 32), _LEAST_DEFAULT), _MOST_DEFAULT)
