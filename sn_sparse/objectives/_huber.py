"""Robust regression with Huber's loss."""

from functools import partial
from typing import Any

import numpy as np

from .._inputs.checks import as_number
from .._kernels.jit import Vector, simd_kernel
from ._linear import FittedModel
from ._loss import Loss
from ._quadratic_conjugate import quadratic_gap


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


class HuberLoss(Loss):
    line_tolerance = 1e-3

    def __init__(self, delta: float, targets: Vector, weights: Vector) -> None:
        super().__init__(targets, weights)
        self._delta = delta

    def fill(self, *arrays: Vector) -> float:  # type: ignore[override]
        return _fill(self._delta, *arrays)

    def fenchel_gap(self, z: Vector, slopes: Vector, curvatures: Vector, shift: Vector) -> float:
        if (np.abs(slopes + shift) > self._delta * self.weights).any():
            return np.inf
        return quadratic_gap(z - self.targets, self.weights, slopes, shift)


class Huber(FittedModel):
    """`C * sum_i s_i h(<x_i, w> - y_i) + l2/2 * |w|^2`.

    `h(r)` is `r^2 / 2` up to `|r| = delta`, which is in the units of y, and goes on from there as
    a straight line. The other arguments are as in `Logistic`.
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
    ) -> None:
        loss = partial(HuberLoss, as_number(delta, "delta", above=0))
        self._set_up(loss, X, y, C, l2, intercept, sample_weight, None)
