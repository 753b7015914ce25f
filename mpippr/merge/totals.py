"""The numbers that come with each row: z, its mass, and the bound on its error.

Each is a sum over k of A^k times a vector. docs/method.md has the proof of the bound.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mpippr._ext.products import next_term
from mpippr.merge.arcs import Arcs
from mpippr.merge.plan import Shape
from mpippr.scores.engine import Problem

ROUNDING = 2.0**-23  # twice the relative error of one float32 operation
MAX_TERMS = 1 << 14  # enough for an alpha of 0.001. With a smaller one, rows are left to the walks.
_Z_ERROR = 1e-6
_MASS_ERROR = 1e-3  # relative


class Totals(NamedTuple):
    """For each local vertex."""

    z: np.ndarray  # from above, and exactly 1 where no dead end is in reach
    z_error: float  # relative
    is_target: np.ndarray
    masses: np.ndarray  # the sum of x(s) over the targets, which is z if all vertices are targets


def sum_series(
    arcs: Arcs, first: np.ndarray, enough: float
) -> Generator[None, None, tuple[np.ndarray, float]]:
    """Collective. Some terms of the sum over k of A^k @ first, and the rest as a multiple of z.

    The sum of A^k @ 1 is z / alpha, so the rest is at most the largest entry of the last term
    times that. Ends when the multiple is `enough`. Each term is rounded like A's own entries.
    """
    total, (term, following) = first.copy(), np.zeros((2, arcs.ghosts.whole), np.float32)
    term[: arcs.local] = first
    largest = arcs.largest(first.max(initial=0))
    for count in range(MAX_TERMS):
        if largest / arcs.alpha <= enough:
            break
        arcs.ghosts.fill(term)
        found = arcs.threads.share(
            next_term, arcs, term, arcs.live, following, total, work=len(arcs.heads)
        )
        if count == 0:
            term[:] = 0  # no later term has anything at a dead end
        term, following, largest = following, term, arcs.largest(max(found))
        yield
    return total, largest / arcs.alpha


def solve_totals(
    arcs: Arcs, is_target: np.ndarray | None, least_mass: float
) -> Generator[None, None, Totals]:
    """Collective. Without `is_target` all vertices are. A mass below `least_mass` is rough."""
    alpha, dead = arcs.alpha, arcs.degrees == 0
    returned, error = yield from sum_series(arcs, (1 - alpha) * dead, _Z_ERROR)
    z, z_error = (
        np.where(dead, alpha, np.maximum(1 - returned, alpha)),
        error + 2 * ROUNDING / alpha,
    )
    if is_target is None:
        return Totals(z, z_error, np.ones(arcs.local, bool), z)
    masses, _ = yield from sum_series(arcs, alpha * is_target, _MASS_ERROR * least_mass)
    return Totals(z, z_error, is_target, np.minimum(masses, z))


# The terms that are not summed count for every row alike, so they must be negligible: at most this
# share of the error that the guarantee allows, and at most this much.
_TAIL_SHARE, _LARGEST_TAIL = 1 / 250, 1e-4
_MOST_TERM_ROUNDING = MAX_TERMS * ROUNDING  # relative, of the last term that may be summed


def row_errors(
    problem: Problem, arcs: Arcs, residuals: np.ndarray, totals: Totals, shape: Shape
) -> Generator[None, None, np.ndarray]:
    """Collective. The most that a min-steps 0 score of each vertex's last merge is off."""
    degrees, z, z_error = arcs.degrees, totals.z, totals.z_error
    cuts = np.maximum(degrees - 1, 0) // shape.piece_arcs
    # Entries are at most z, and pass through so many operations.
    rounding = ROUNDING * (np.minimum(degrees, shape.piece_arcs) + cuts + 8) * z
    tail = min(_TAIL_SHARE * problem.guarantee.error, _LARGEST_TAIL)
    total, rest = yield from sum_series(arcs, arcs.pull(residuals + rounding), tail)
    # A sum with a mass of at most z is cut below `carry` entries.
    carried = cuts * (1.01 / shape.carry if shape.carry < shape.targets else 0)
    total *= 1 + _MOST_TERM_ROUNDING
    return ((total + rounding) / z + rest + carried + 2 * z_error) * (1 + z_error)
