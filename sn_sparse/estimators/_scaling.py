"""How an estimator's objective relates to the `C * loss + penalty` that is solved."""

import math
from typing import Any, NamedTuple

from .._kernels.jit import Vector
from ._settings import inverse


class Scaling(NamedTuple):
    """A regressor's objective is `factor * (loss + alpha * penalty)`. A classifier's is as solved,
    with an alpha of `1 / C`.
    """

    #: Whether the loss is the weighted mean over the samples, and not their sum.
    averaged: bool = False
    #: None for a classifier.
    factor: float | None = None

    def invert(self, values: Any, weights: Vector) -> Any:
        """C from alpha, or alpha from C, for samples of these weights."""
        return inverse(values * (weights.sum() if self.averaged else 1.0))

    def gap(self, solved: float | None, C: float, weights: Vector) -> float | None:
        """In the estimator's units. With no penalty, the loss was solved for at a C of 1."""
        if solved is None or self.factor is None:
            return solved
        return float(self.factor * solved * self.invert(C if math.inf > C else 1.0, weights))
