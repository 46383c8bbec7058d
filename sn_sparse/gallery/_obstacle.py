"""The obstacle problem."""

import numpy as np
from scipy import sparse

from .._inputs.checks import as_count, as_number
from .._kernels.jit import Vector
from ..penalties import Box


class Obstacle:
    """An elastic membrane over the unit square, fixed at its edge and draped over two hills.

    The energy is the integral of `|grad u|^2 / 2 + weight * u`, by finite differences on `side`
    by `side` unknowns. The constraint `u >= lower` is `psi`: solve with
    `minimize(problem, psi=problem.psi)`.
    """

    def __init__(self, side: int, *, weight: float = 1.0) -> None:
        side, weight = as_count(side, "side", at_least=1), as_number(weight, "weight")
        self.dim = side * side
        ticks = np.arange(1, side + 1) / (side + 1)
        a, b = (axis.ravel() for axis in np.meshgrid(ticks, ticks))
        tall = 0.5 - 8 * ((a - 0.35) ** 2 + (b - 0.4) ** 2)
        low = 0.3 - 8 * ((a - 0.7) ** 2 + (b - 0.7) ** 2)
        self.lower = np.maximum(tall, low)
        self.psi = Box(self.lower)
        second_difference = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
        self._stiffness = sparse.csr_array(sparse.kronsum(second_difference, second_difference))
        self._load = weight / (side + 1) ** 2

    def value(self, x: Vector) -> float:
        return float(np.sum(x * (self._stiffness @ x / 2 + self._load)))

    def gradient(self, x: Vector) -> Vector:
        return self._stiffness @ x + self._load

    def hessian(self, x: Vector) -> sparse.csr_array:
        return self._stiffness.copy()
