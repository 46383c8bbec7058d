"""Binary logistic regression."""

from typing import Any

import numpy as np

from .._kernels.elementary import exp_of_negative, log1p_of_fraction
from .._kernels.jit import Array, Vector, simd_kernel
from ._entropy import relative_entropy
from ._linear_model import Classification
from ._loss import CompiledLoss, Loss
from ._margins import SEPARABLE


@simd_kernel
def _fill(z: Vector, signs: Vector, weights: Vector, slopes: Vector, curvatures: Vector) -> float:
    total = 0.0
    for i in range(z.size):
        margin = signs[i] * z[i]
        odds = exp_of_negative(-abs(margin))
        likely = 1.0 / (1.0 + odds)
        unlikely = odds * likely
        total += weights[i] * (log1p_of_fraction(odds) - (0.0 if margin > 0 else margin))
        slopes[i] = -signs[i] * weights[i] * (unlikely if margin > 0 else likely)
        curvatures[i] = weights[i] * likely * unlikely
    return total


@simd_kernel
def _fill_shares(z: Vector, y: Vector, w: Vector, slopes: Vector, curvatures: Vector) -> float:
    total = 0.0
    for i in range(z.size):
        odds = exp_of_negative(-abs(z[i]))
        likely = 1.0 / (1.0 + odds)
        unlikely = odds * likely
        against = 1.0 - y[i] if z[i] > 0 else y[i]
        total += w[i] * (log1p_of_fraction(odds) + against * abs(z[i]))
        slopes[i] = w[i] * (against - unlikely if z[i] > 0 else unlikely - against)
        curvatures[i] = w[i] * likely * unlikely
    return total


class BinomialLoss(CompiledLoss):
    """The logistic loss of a row whose share y is positive, and whose rest is negative."""

    _typical_curvature, _fill = 0.25, staticmethod(_fill_shares)

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        odds = np.exp(-np.abs(z))
        likely, gained = weights / (1 + odds), np.where(z > 0, shift, -shift)
        return relative_entropy(likely, gained, z) + relative_entropy(odds * likely, -gained, z)


class LogisticLoss(CompiledLoss):
    binary, _typical_curvature, _fill = True, 0.25, staticmethod(_fill)

    def _for_many_labels(self, low: float, high: float) -> Loss | None:
        return BinomialLoss() if low >= 0 and high <= 1 else None

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        wrong, gained = np.abs(at[1]), y * shift
        right = weights - wrong
        np.divide(at[2] * weights, wrong, out=right, where=wrong > right)  # it cancelled
        return relative_entropy(right, gained, z) + relative_entropy(wrong, -gained, z)

    def _dual_form(self, y: Array, weights: Vector) -> tuple[bool, Vector, Any, Any]:
        return True, weights, y, 0.0

    def _why_no_minimizer(self, z: Vector, y: Array, weights: Vector) -> str | None:
        return SEPARABLE if ((y * z > 0) | (weights == 0)).all() else None


class Logistic(Classification):
    """`C * sum_i s_i log(1 + exp(-y_i (<x_i, w> + offset_i))) + l2/2 * |w|^2`.

    y holds two labels: the larger counts as +1, the other as -1. More than two values from 0 to 1
    are shares of successes, whose trials go into `sample_weight`: such a row counts as +1 by its
    share and as -1 by the rest. The other arguments are as in `LinearModel`.
    """

    _loss = LogisticLoss()
