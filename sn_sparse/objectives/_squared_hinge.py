"""Support vector classification with the squared hinge."""

from typing import Any

import numpy as np

from .._kernels.jit import Array, Vector
from ._interval import IntervalLoss
from ._linear_model import LinearModel


class SquaredHingeLoss(IntervalLoss):
    binary = True

    def _targets(self, y: Vector) -> Array:
        return np.array([[-np.inf, -1.0], [1.0, np.inf]]).take(y > 0, axis=0)


class SquaredHinge(LinearModel):
    """`C * sum_i s_i max(0, 1 - y_i (<x_i, w> + offset_i))^2 + l2/2 * |w|^2`; see `Logistic`."""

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
        self._set_up(SquaredHingeLoss(), X, y, offset, C, l2, intercept, sample_weight)
