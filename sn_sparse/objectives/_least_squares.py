"""Least squares."""

from typing import Any

import numpy as np

from .._kernels.jit import Vector
from .._kernels.vectors import dot
from ._linear import FittedModel
from ._loss import Loss
from ._quadratic_conjugate import quadratic_gap


class SquaredLoss(Loss):
    def fill(
        self, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
    ) -> float:
        errors = z - targets
        np.multiply(weights, errors, out=slopes)
        curvatures[:] = weights
        return dot(slopes, errors) / 2

    def fenchel_gap(self, z: Vector, slopes: Vector, curvatures: Vector, shift: Vector) -> float:
        return quadratic_gap(z - self.targets, self.weights, slopes, shift)


class LeastSquares(FittedModel):
    """`C/2 * sum_i s_i (<x_i, w> - y_i)^2 + l2/2 * |w|^2`, with arguments as in `Logistic`."""

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 0.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
    ) -> None:
        self._set_up(SquaredLoss, X, y, C, l2, intercept, sample_weight, None)
