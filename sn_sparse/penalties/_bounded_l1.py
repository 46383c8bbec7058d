import numpy as np
from numpy.typing import ArrayLike

from ._separable import Separable


class BoundedL1(Separable):
    """`sum(weight * |x|)` on `lower <= x <= upper`. Each argument is a number or a vector."""

    def __init__(
        self, weight: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        super().__init__(l1=weight, lower=lower, upper=upper)
