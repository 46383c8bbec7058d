"""Support vector classification with the squared hinge."""

import numpy as np

from .._kernels.jit import Array, Vector
from ._interval import IntervalLoss
from ._linear_model import Classification


class SquaredHingeLoss(IntervalLoss):
    binary = True

    def _targets(self, y: Vector) -> Array:
        return np.array([[-np.inf, -1.0], [1.0, np.inf]]).take(y > 0, axis=0)


class SquaredHinge(Classification):
    """`C * sum_i s_i max(0, 1 - y_i (<x_i, w> + offset_i))^2 + l2/2 * |w|^2`; see `Logistic`."""

    _loss = SquaredHingeLoss()
