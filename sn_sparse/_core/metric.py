"""The paper's B: steps are measured by `sqrt(<B s, s>)`, gradients by `sqrt(<g, B^-1 g>)`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import add_product, combine, dot, weighted_dot

Map = Callable[[Vector], Vector]
NOT_DEFINITE = "the metric must be symmetric and positive definite"
# A smaller sum of squares, or one above its inverse, may have lost terms to the range of floats.
_LEAST_SQUARE = 1e-280


class Metric:
    """A positive definite operator B."""

    is_diagonal = False
    inverse: Vector  # of the diagonal, if that is all there is

    def __init__(self, apply: Map, solve: Map, diagonal: Vector, matrix: Any = None) -> None:
        self.apply, self.solve = apply, solve
        #: The diagonal of B, or an estimate of it for an operator.
        self.diagonal = diagonal
        #: B as a dense array or a CSR matrix; None for a diagonal or an operator.
        self.matrix = matrix

    def norm(self, v: Vector) -> float:
        return _root(self._square, v)

    def dual_norm(self, v: Vector) -> float:
        return _root(self._dual_square, v)

    def times(self, factor: float) -> "Metric":
        if self.is_diagonal:
            return DiagonalMetric(factor * self.diagonal)
        apply, solve, matrix = self.apply, self.solve, self.matrix
        return Metric(
            lambda v: factor * apply(v),
            lambda v: solve(v) / factor,
            factor * self.diagonal,
            None if matrix is None else factor * matrix,
        )

    def add_applied(self, scale: float, v: Vector, out: Vector) -> None:
        """out <- out + scale B v."""
        combine(scale, self.apply(v), 1.0, out)

    def _square(self, v: Vector) -> float:
        return dot(v, self.apply(v))

    def _dual_square(self, v: Vector) -> float:
        return dot(v, self.solve(v))


class DiagonalMetric(Metric):
    is_diagonal = True

    def __init__(self, diagonal: Vector) -> None:
        self.inverse = 1.0 / diagonal
        scale, unscale = partial(np.multiply, diagonal), partial(np.multiply, self.inverse)
        super().__init__(scale, unscale, diagonal)

    def add_applied(self, scale: float, v: Vector, out: Vector) -> None:
        in_slices(add_product, scale, self.diagonal, v, out)

    def _square(self, v: Vector) -> float:
        return weighted_dot(v, self.diagonal, v)

    def _dual_square(self, v: Vector) -> float:
        return weighted_dot(v, self.inverse, v)


def _root(square: Callable[[Vector], float], v: Vector) -> float:
    """sqrt(square(v)), rescaled where the square would overflow or vanish."""
    value, size = square(v), 1.0
    if not _LEAST_SQUARE < value < 1 / _LEAST_SQUARE:
        size = float(np.abs(v).max(initial=0.0))
        if not 0 < size < math.inf:
            return size
        value = square(v / size)
    if value < 0:
        raise ValueError(NOT_DEFINITE)
    return size * math.sqrt(value)
