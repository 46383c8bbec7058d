"""Robust regression with Huber's loss."""

from typing import Any

import numpy as np

from .._inputs.checks import as_number
from .._kernels.jit import Array, Vector, kernel, simd_kernel
from ._linear_model import LinearModel
from ._loss import PIECEWISE_TOLERANCE, CompiledLoss


@simd_kernel
def _fill(
    delta: float, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
) -> float:
    total = 0.0
    for i in range(z.size):
        error = z[i] - targets[i]
        clipped = delta if error > delta else -delta if error < -delta else error
        total += weights[i] * clipped * (error - clipped / 2)
        slopes[i] = weights[i] * clipped
        curvatures[i] = weights[i] if clipped == error else 0.0
    return total


@kernel
def _gap(delta: float, errors: Vector, weights: Vector, slopes: Vector, shift: Vector) -> float:
    total = 0.0
    for i in range(shift.size):
        if shift[i] != 0.0:
            if abs(slopes[i] + shift[i]) > delta * weights[i]:
                return np.inf
            total += shift[i] * (slopes[i] / weights[i] - errors[i] + shift[i] / (2 * weights[i]))
    return total


class HuberLoss(CompiledLoss):
    """With an infinite delta, this is least squares."""

    def __init__(self, delta: float) -> None:
        self._delta, self._is_squared = delta, delta == np.inf
        if delta < np.inf:
            self._line_tolerance = PIECEWISE_TOLERANCE

    def _fill(self, *arrays: Array) -> float:  # type: ignore[override]
        return _fill(self._delta, *arrays)

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        return _gap(self._delta, z - y, weights, at[1], shift)

    def _dual_form(self, y: Array, weights: Vector) -> tuple[bool, Vector, Any, Any] | None:
        return (False, weights / 2, y, y) if self._is_squared else None


class Huber(LinearModel):
    """`C * sum_i s_i h(<x_i, w> + offset_i - y_i) + l2/2 * |w|^2`.

    `h(r)` is `r^2 / 2` up to `|r| = delta`, which is in the units of y, and goes on from there as
    a straight line. The other arguments are as in `LinearModel`.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        delta: float = 1.0,
        C: float = 1.0,
        l2: Any = 0.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> None:
        loss = HuberLoss(as_number(delta, "delta", above=0))
        self._set_up(loss, X, y, offset, C, l2, intercept, sample_weight)
