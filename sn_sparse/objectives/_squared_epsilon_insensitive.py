"""Support vector regression with the squared epsilon-insensitive loss."""

from typing import Any

import numpy as np

from .._inputs.checks import as_number
from .._kernels.jit import Array, Vector
from ._interval import IntervalLoss
from ._linear_model import LinearModel


class InsensitiveLoss(IntervalLoss):
    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon

    def _targets(self, y: Vector) -> Array:
        return np.column_stack([y - self._epsilon, y + self._epsilon])


class SquaredEpsilonInsensitive(LinearModel):
    """`C * sum_i s_i max(0, |<x_i, w> + offset_i - y_i| - epsilon)^2 + l2/2 * |w|^2`.

    The other arguments are as in `LinearModel`.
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
        offset: Any = None,
    ) -> None:
        loss = InsensitiveLoss(as_number(epsilon, "epsilon", at_least=0))
        self._set_up(loss, X, y, offset, C, l2, intercept, sample_weight)
