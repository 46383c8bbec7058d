"""Least squares."""

import math
from typing import Any

from ._huber import HuberLoss
from ._linear_model import LinearModel


class LeastSquares(LinearModel):
    """`C/2 * sum_i s_i (<x_i, w> + offset_i - y_i)^2 + l2/2 * |w|^2`; see `LinearModel`."""

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 0.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> None:
        self._set_up(HuberLoss(math.inf), X, y, offset, C, l2, intercept, sample_weight)
