import numpy as np
from numpy.typing import ArrayLike

from ._separable import Separable


class Box(Separable):
    """The constraint `lower <= x <= upper`. Each end is a number or a vector, finite or not."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        super().__init__(lower=lower, upper=upper)
