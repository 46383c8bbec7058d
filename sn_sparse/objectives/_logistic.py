"""Binary logistic regression."""

from typing import Any

import numpy as np

from .._kernels.elementary import exp_of_negative, log1p_of_fraction
from .._kernels.jit import Vector, simd_kernel
from ._entropy import relative_entropy
from ._linear import FittedModel
from ._loss import Loss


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


class LogisticLoss(Loss):
    typical_curvature = 0.25

    def __init__(self, labels: Vector, weights: Vector) -> None:
        super().__init__(as_signs(labels), weights)

    def fill(
        self, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
    ) -> float:
        return _fill(z, targets, weights, slopes, curvatures)

    def fenchel_gap(self, z: Vector, slopes: Vector, curvatures: Vector, shift: Vector) -> float:
        wrong, gained = np.abs(slopes), self.targets * shift
        right = self.weights - wrong
        np.divide(curvatures * self.weights, wrong, out=right, where=wrong > right)  # it cancelled
        return relative_entropy(right, gained, z) + relative_entropy(wrong, -gained, z)

    def why_no_minimizer(self, z: Vector) -> str | None:
        if not ((self.targets * z > 0) | (self.weights == 0)).all():
            return None
        return "the data are separable, so with no penalty the weights grow without limit"


def as_signs(labels: Vector) -> Vector:
    """-1 and +1 from any two labels, of which the larger is positive."""
    low, high = labels.min(initial=np.inf), labels.max(initial=-np.inf)
    if not ((labels == low) | (labels == high)).all():
        raise ValueError(f"y must hold two labels, but holds {np.unique(labels).size}")
    return np.where(labels > (low if low < high else 0), 1.0, -1.0)


class Logistic(FittedModel):
    """`C * sum_i s_i log(1 + exp(-y_i (<x_i, w> + offset_i))) + l2/2 * |w|^2`.

    Parameters
    ----------
    X
        One row for each sample: dense, sparse or an operator. Its arrays are read in place where
        they can be, so do not change them while this objective is in use.
    y
        Two labels, of which the larger counts as +1 and the other as -1.
    C
        The weight of the loss.
    l2
        The weight of the ridge: one number, or one for each column.
    intercept
        True appends a column of ones, whose weight is the last unknown; a number appends a column
        of that value. It is not penalized, unless `l2` has an entry for it.
    sample_weight, offset
        The s_i and offset_i above.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 1.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> None:
        self._set_up(LogisticLoss, X, y, C, l2, intercept, sample_weight, offset)
