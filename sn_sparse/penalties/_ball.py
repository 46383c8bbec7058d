import numpy as np
from numpy.typing import ArrayLike

from .._core.penalty import reach
from .._kernels.jit import Array, Vector
from .._kernels.prox import BALL, make_recipe
from ._compiled import CompiledPenalty, positive_number, rounding


class Ball(CompiledPenalty):
    """The constraint `|x| <= radius` in the Euclidean norm, to within the rounding of that norm."""

    def __init__(self, radius: float = 1.0) -> None:
        self._radius = positive_number(radius, "radius")
        self.recipe = make_recipe(BALL, self._radius)

    def value(self, x: ArrayLike) -> float:
        x = self._vector(x)
        return 0.0 if _norm(x / self._radius) <= 1 + rounding(x) else np.inf

    def project(self, x: Vector) -> Vector:
        return x if self.value(x) == 0 else self.prox(x, 1.0)

    def subgradient(self, x: Vector, gradient: Vector, scaling: Vector) -> Vector:
        normal = x / self._radius
        if _norm(normal) < 1 - rounding(x):
            return np.zeros_like(normal)
        scaled = normal / scaling
        return max(-np.sum(gradient * scaled) / np.sum(normal * scaled), 0.0) * normal

    def loose(self, x: Vector) -> Array:
        return np.full(x.size, self._radius > reach(x))

    def fenchel_gap(self, x: Vector, gradient: Vector) -> tuple[float, float]:
        return 1.0, max(self._radius * _norm(gradient) + float(np.sum(gradient * x)), 0.0)


def _norm(x: Vector) -> float:
    return float(np.sqrt(np.einsum("i,i", x, x)))
