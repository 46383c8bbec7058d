import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Array, Vector
from .._kernels.prox import SIMPLEX, make_recipe
from ._compiled import CompiledPenalty, positive_number, rounding


class Simplex(CompiledPenalty):
    """The constraints `x >= 0` and `sum(x) == total`, the second to within rounding."""

    def __init__(self, total: float = 1.0) -> None:
        self._total = positive_number(total, "total")
        self.recipe = make_recipe(SIMPLEX, self._total)

    def value(self, x: ArrayLike) -> float:
        x = self._vector(x)
        inside = np.all(x >= 0) and abs(x.sum() - self._total) <= rounding(x) * self._total
        return 0.0 if inside else np.inf

    def project(self, x: Vector) -> Vector:
        return x if self.value(x) == 0 else self.prox(x, 1.0)

    def subgradient(self, x: Vector, gradient: Vector, scaling: Vector) -> Vector:
        # A normal vector has one level on the support, and is no higher elsewhere. The best level
        # is the mean of -gradient over the support and the entries that lie above that mean.
        support = x > 0
        counted = np.ones_like(support)
        while True:
            level = -np.average(gradient[counted], weights=1 / scaling[counted])
            kept = counted & (support | (-gradient > level))
            if np.array_equal(kept, counted):
                return np.where(support, level, np.minimum(level, -gradient))
            counted = kept

    def loose(self, x: Vector) -> Array:
        return np.zeros(x.size, dtype=bool)

    def fenchel_gap(self, x: Vector, gradient: Vector) -> tuple[float, float]:
        return 1.0, float(np.sum((gradient - gradient.min()) * x))
