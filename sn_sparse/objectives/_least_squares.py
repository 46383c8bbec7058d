"""Least squares."""

import math

from ._huber import HuberLoss
from ._linear_model import Regression


class LeastSquares(Regression):
    """`C/2 * sum_i s_i (<x_i, w> + offset_i - y_i)^2 + l2/2 * |w|^2`; see `LinearModel`."""

    _loss = HuberLoss(math.inf)
