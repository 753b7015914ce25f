"""The settings of row merging."""

import math
from dataclasses import dataclass

MAX_WIDTH = 1 << 16  # such a row takes 512 KiB, and a piece then has only 8 arcs
#: The width at which --ndcg begins. Half the default serves many graphs, and a failure is cheap.
FIRST_TRIAL_WIDTH = 64
#: With `--top-k all`, rows are made wide enough for all vertices if there are at most so many.
#: They then take 512 MiB.
MOST_FOR_ALL = 8192
#: Rises with each release that changes a bit of a merged row. Rows of two revisions never mix.
REVISION = 4
_LEAST_DEFAULT = 128  # gives the top 100 an NDCG above 0.995 on sparse graphs
_MOST_DEFAULT = 4096  # 32 KiB a vertex. More must be asked for.


@dataclass(frozen=True)
class MergeSettings:
    """With the problem, these fix every bit of a merged row."""

    width: int  # the most entries of a working row


def default_width(top_k: int | None) -> int:
    """A quarter more than is stored, so that the last entries have been compared with others."""
    return min(max(32 * math.ceil(1.25 * (top_k or 0) / 32), _LEAST_DEFAULT), _MOST_DEFAULT)
