"""The numbers that come with each row: z, its mass, and the bound on its error.

Each is a sum over k of A^k times a vector. docs/method.md has the proof of the bound.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mpippr.merge.arcs import Arcs
from mpippr.merge.plan import Shape
from mpippr.scores.engine import Problem

ROUNDING = 2.0**-23  # twice the relative error of one float32 operation
MAX_TERMS = 1 << 14  # enough for an alpha of 0.001. With a smaller one, rows are left to the walks.
#: A row with less mass on the targets than this share of z may lag as if it had so much. Its
#: scores are then a millionth of the others', and its mass need not be known well.
LEAST_MASS = 1e-6
_Z_ERROR = 1e-6  # relative. A score has six digits, and is divided by z.
_MASS_ERROR = 1e-3  # relative. A mass only sets limits and guesses, which the bound does not trust.
# The terms of a bound that are not summed count for every row alike, so what they add needlessly
# must be small: at most this share of the error that the guarantee allows, and at most this much.
_TAIL_SHARE, _LARGEST_TAIL = 1 / 250, 1e-4
_FIXED_OPERATIONS = 8  # more than an entry meets besides the adding: shares, shifts and scaling
_MOST_MASS = 1.01  # of a sum, as a multiple of z: the rounding of 2**16 operations is below 1%


class Totals(NamedTuple):
    """For each local vertex."""

    z: np.ndarray  # float32; exactly 1 where no dead end is in reach
    z_error: float  # relative
    is_target: np.ndarray | None  # None if all vertices are
    masses: np.ndarray  # the sum of x(s) over the targets, which is z if all vertices are targets

    def targets_in(self, block: slice) -> np.ndarray | np.bool_:
        """Whether each of a run of vertices is a target."""
        return np.True_ if self.is_target is None else self.is_target[block]


def solve_totals(arcs: Arcs, is_target: np.ndarray | None) -> Generator[None, None, Totals]:
    """Collective. Without `is_target` all vertices are."""
    alpha = arcs.alpha
    restarts = arcs.vector(lambda block: (1 - alpha) * (arcs.degrees(block) == 0))
    later, rest = yield from sum_series(arcs, restarts, _Z_ERROR)
    z = arcs.vector(
        lambda block: np.where(arcs.degrees(block), np.maximum(1 - later[block], alpha), alpha)
    )[: arcs.local]
    z_error = rest + ROUNDING + 2 * ROUNDING / alpha
    if is_target is None:
        return Totals(z, z_error, None, z)
    own = arcs.vector(lambda block: alpha * is_target[block])
    later, _ = yield from sum_series(arcs, own, _MASS_ERROR * LEAST_MASS)
    masses = arcs.vector(lambda at: np.minimum(alpha * is_target[at] + later[at], z[at]))
    return Totals(z, z_error, is_target, masses[: arcs.local])


def sum_series(
    arcs: Arcs, term: np.ndarray, enough: float, from_above: bool = False
) -> Generator[None, None, tuple[np.ndarray, float]]:
    """Collective. Some terms of the sum of A^k @ term from k = 1, and the rest as a multiple of z.

    The sum of A^k @ 1 is z / alpha - 1, so the rest is at most the largest entry of the last term
    times that. It ends when the multiple is `enough`. A sum `from_above` will have the rest added,
    so it ends when that multiple is at most so much too high. The whole vector `term` is used up.
    """
    total, following = np.zeros(arcs.local), np.zeros_like(term)
    to_rest = (1 - arcs.alpha) / arcs.alpha
    least, largest = arcs.extremes(0, max(arcs.by_blocks(lambda at: term[at].max(initial=0))))
    for _ in range(MAX_TERMS):
        if (largest - least * from_above) * to_rest <= enough:
            break
        least, largest = arcs.extremes(*arcs.pull(term, following, total))
        term, following = following, term
        yield
    return total, largest * to_rest


def row_errors(
    problem: Problem, arcs: Arcs, residuals: np.ndarray, totals: Totals, shape: Shape
) -> Generator[None, None, np.ndarray]:
    """Collective. The most that a min-steps 0 score of each vertex's last merge is off.

    The whole vector `residuals` is used up.
    """
    z, z_error = totals.z, totals.z_error

    def cuts_in(block: slice) -> np.ndarray:
        """Between the pieces of each vertex."""
        return np.maximum(arcs.degrees(block) - 1, 0) // shape.piece_arcs

    def rounding(block: slice) -> np.ndarray:
        """As a share of z, which no entry passes."""
        additions = np.minimum(arcs.degrees(block), shape.piece_arcs) + cuts_in(block)
        return ROUNDING * (additions + _FIXED_OPERATIONS)

    def add_rounding(block: slice) -> None:
        residuals[block] += rounding(block) * z[block]

    def errors(block: slice) -> np.ndarray:
        # A cut to so many entries takes from any of them at most the sum's mass over that number.
        carried = cuts_in(block) * (shape.carry < shape.targets) / shape.carry
        if shape.least_strand_entries < shape.targets:
            has_strands = arcs.degrees(block) > shape.most_arcs_of_one_strand
            carried += has_strands / shape.least_strand_entries
        inherited = total[block] * (1 + MAX_TERMS * ROUNDING) / z[block] + rest
        return (inherited + rounding(block) + _MOST_MASS * carried + 2 * z_error) * (1 + z_error)

    arcs.by_blocks(add_rounding)
    tail = min(_TAIL_SHARE * problem.guarantee.error, _LARGEST_TAIL)
    total, rest = yield from sum_series(arcs, residuals, tail, from_above=True)
    return arcs.vector(errors)[: arcs.local]
