"""Proved bounds on a linear model's error: by strong convexity, or by a duality gap.

The dual point is the loss's slopes. An unpenalized column, such as an intercept's, needs its
gradient to vanish there. So the slopes first take a Newton step in that column alone, to first
order, which zeroes it exactly.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot, weighted_dot

if TYPE_CHECKING:
    from ._linear import LinearEvaluation


def linear_gap(point: LinearEvaluation, psi: Penalty | None, subgradient: Vector) -> float | None:
    if point.objective._most_ridge > 0:
        return _by_ridge(point, subgradient)
    return None if psi is None else _by_penalty(point, psi)


def unpenalized(psi: Penalty, dim: int) -> Array:
    """A mask of the coordinates that psi is known to leave alone."""
    if psi.terms is None:
        return np.zeros(dim, dtype=bool)
    l1, l2, lower, upper = psi.terms
    return np.broadcast_to((l1 == 0) & (l2 == 0) & (lower == -np.inf) & (upper == np.inf), dim)


def _by_ridge(point: LinearEvaluation, subgradient: Vector) -> float | None:
    model = point.objective
    inverse, free = model._ridge_inverse
    gap = weighted_dot(subgradient, inverse, subgradient) / 2
    if free.size == 0:
        return gap
    if gap > point.value:  # not worth the pass over the data that a finite bound would cost
        return np.inf
    if (balance := _balance(point, free, subgradient)) is None:
        return None
    _, slope, chi_squared = balance
    return chi_squared + weighted_dot(slope, inverse, slope) / 2


def _by_penalty(point: LinearEvaluation, psi: Penalty) -> float | None:
    duals, slope = point.slopes, point.gradient
    if (free := np.flatnonzero(unpenalized(psi, slope.size))).size:
        if (balance := _balance(point, free, slope)) is None:
            return None
        duals, slope, _ = balance
    if (share := psi.fenchel_gap(point.x, slope)) is None:
        return None
    scale, psi_gap = share
    duals = scale * duals
    if (conjugate := point.objective._loss.conjugate(duals)) is None:
        return None
    return max(0.0, point.total(point.own_loss + conjugate - dot(duals, point.margins)) + psi_gap)


def _balance(
    point: LinearEvaluation, free: Array, slope: Vector
) -> tuple[Vector, Vector, float] | None:
    """The moved dual point, the slope there, and a bound on the loss's share of the gap."""
    model = point.objective
    if free.size > 1 or not model._loss.is_likelihood:
        return None
    column = model._column(int(free[0]))
    pull, curvature = slope[free[0]], point.total(weighted_dot(column, point.curvatures, column))
    if not curvature > 0 or point.total(np.abs(column).max(initial=0) * abs(pull) >= curvature):
        return None  # the dual point would leave the conjugate's domain
    shift = point.curvatures * column * (-pull / curvature)
    slope = slope + model._design.transposed_times(shift)
    slope[free] = 0.0
    return point.slopes + shift, slope, pull * (pull / curvature)
