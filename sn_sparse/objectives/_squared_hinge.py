"""Support vector classification with the squared hinge."""

from typing import Any

import numpy as np

from .._kernels.jit import Vector, simd_kernel
from ._linear import FittedModel
from ._logistic import as_signs
from ._loss import Loss
from ._quadratic_conjugate import quadratic_gap


@simd_kernel
def _fill(z: Vector, signs: Vector, weights: Vector, slopes: Vector, curvatures: Vector) -> float:
    total = 0.0
    for i in range(z.size):
        margin = signs[i] * z[i]
        shortfall = 0.0 if margin >= 1 else 1 - margin
        total += weights[i] * shortfall * shortfall
        slopes[i] = -2 * signs[i] * weights[i] * shortfall
        curvatures[i] = 2 * weights[i] if shortfall > 0 else 0.0
    return total


class SquaredHingeLoss(Loss):
    typical_curvature = 2.0

    def __init__(self, labels: Vector, weights: Vector) -> None:
        super().__init__(as_signs(labels), weights)

    def fill(self, *arrays: Vector) -> float:  # type: ignore[override]
        return _fill(*arrays)

    def fenchel_gap(self, z: Vector, slopes: Vector, curvatures: Vector, shift: Vector) -> float:
        if (self.targets * (slopes + shift) > 0).any():
            return np.inf
        return quadratic_gap(z - self.targets, 2 * self.weights, slopes, shift)


class SquaredHinge(FittedModel):
    """`C * sum_i s_i max(0, 1 - y_i <x_i, w>)^2 + l2/2 * |w|^2`; arguments as in `Logistic`."""

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 1.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
    ) -> None:
        self._set_up(SquaredHingeLoss, X, y, C, l2, intercept, sample_weight, None)
