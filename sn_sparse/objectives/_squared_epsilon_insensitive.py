"""Support vector regression with the squared epsilon-insensitive loss."""

from functools import partial
from typing import Any

import numpy as np

from .._inputs.checks import as_number
from .._kernels.jit import Vector, simd_kernel
from .._kernels.vectors import dot
from ._linear import FittedModel
from ._loss import Loss
from ._quadratic_conjugate import quadratic_gap


@simd_kernel
def _fill(
    epsilon: float, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
) -> float:
    total = 0.0
    for i in range(z.size):
        error = z[i] - targets[i]
        inside = abs(error) < epsilon
        excess = 0.0 if inside else error - epsilon if error > 0 else error + epsilon
        total += weights[i] * excess * excess
        slopes[i] = 2 * weights[i] * excess
        curvatures[i] = 0.0 if inside else 2 * weights[i]
    return total


class InsensitiveLoss(Loss):
    typical_curvature = 2.0

    def __init__(self, epsilon: float, targets: Vector, weights: Vector) -> None:
        super().__init__(targets, weights)
        self._epsilon = epsilon

    def fill(self, *arrays: Vector) -> float:  # type: ignore[override]
        return _fill(self._epsilon, *arrays)

    def fenchel_gap(self, z: Vector, slopes: Vector, curvatures: Vector, shift: Vector) -> float:
        sides = np.sign(slopes + shift)
        crossing = self._epsilon * dot(sides - np.sign(slopes), slopes)
        errors = z - self.targets - self._epsilon * sides
        return crossing + quadratic_gap(errors, 2 * self.weights, slopes, shift)


class SquaredEpsilonInsensitive(FittedModel):
    """`C * sum_i s_i max(0, |<x_i, w> - y_i| - epsilon)^2 + l2/2 * |w|^2`.

    The other arguments are as in `Logistic`.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        epsilon: float = 0.1,
        C: float = 1.0,
        l2: Any = 1.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
    ) -> None:
        loss = partial(InsensitiveLoss, as_number(epsilon, "epsilon", at_least=0))
        self._set_up(loss, X, y, C, l2, intercept, sample_weight, None)
