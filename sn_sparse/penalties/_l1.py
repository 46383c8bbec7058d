from numpy.typing import ArrayLike

from ._separable import Separable


class L1(Separable):
    """`sum(weight * |x|)`, with one weight or one per coordinate. A weight of 0 leaves it free."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(l1=weight)
