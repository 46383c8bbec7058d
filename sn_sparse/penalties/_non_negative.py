from ._separable import Separable


class NonNegative(Separable):
    """The constraint `x >= 0`."""

    def __init__(self) -> None:
        super().__init__(lower=0.0)
