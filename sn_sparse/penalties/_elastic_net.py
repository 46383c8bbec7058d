from numpy.typing import ArrayLike

from ._separable import Separable


class ElasticNet(Separable):
    """`sum(l1 * |x| + l2 * x**2 / 2)`. Each weight is a number, or one per coordinate."""

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        super().__init__(l1=l1, l2=l2)
