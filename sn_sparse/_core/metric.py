"""The paper's B: steps are measured by `sqrt(<B s, s>)`, gradients by `sqrt(<g, B^-1 g>)`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu

from .._kernels.jit import Vector
from .._kernels.vectors import add_product, combine, dot, weighted_dot
from .checks import as_csr, as_vector, real_array

_Map = Callable[[Vector], Vector]
_NOT_DEFINITE = "the metric must be symmetric and positive definite"


class Metric:
    """A positive definite operator B."""

    is_diagonal = False

    def __init__(self, apply: _Map, solve: _Map, diagonal: Vector, matrix: Any = None) -> None:
        self.apply, self.solve = apply, solve
        #: The diagonal of B, or an estimate of it for an operator.
        self.diagonal = diagonal
        #: B as a dense array or a CSR matrix; None for a diagonal or an operator.
        self.matrix = matrix

    def norm(self, v: Vector) -> float:
        return _root(self._square, v)

    def dual_norm(self, v: Vector) -> float:
        return _root(self._dual_square, v)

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
        add_product(scale, self.diagonal, v, out)

    def _square(self, v: Vector) -> float:
        return weighted_dot(v, self.diagonal, v)

    def _dual_square(self, v: Vector) -> float:
        return weighted_dot(v, self.inverse, v)


def _root(square: Callable[[Vector], float], v: Vector) -> float:
    """sqrt(square(v)), rescaled where the square would overflow or vanish."""
    value, size = square(v), 1.0
    if not 1e-280 < value < 1e280:
        size = float(np.abs(v).max(initial=0.0))
        if not 0 < size < math.inf:
            return size
        value = square(v / size)
    if value < 0:
        raise ValueError(_NOT_DEFINITE)
    return size * math.sqrt(value)


def as_metric(metric: Any, dim: int) -> Metric:
    """Check the `metric` argument of `minimize`. None is the identity."""
    if metric is None:
        return DiagonalMetric(np.ones(dim))
    if not isinstance(metric, LinearOperator) and not sp.issparse(metric):
        metric = real_array(metric, "the metric")
        if metric.ndim < 2:
            return _from_diagonal(np.full(dim, metric) if metric.ndim == 0 else metric, dim)
    if metric.shape != (dim, dim):
        raise ValueError(f"the metric must have shape {(dim, dim)}, not {metric.shape}")
    if isinstance(metric, LinearOperator):
        return _from_operator(metric, dim)
    matrix = as_csr(metric, "the metric") if sp.issparse(metric) else metric.astype(np.float64)
    diagonal = _from_diagonal(matrix.diagonal(), dim)
    if (matrix != 0).sum() == dim:
        return diagonal
    if not abs(matrix - matrix.T).max() <= 1e-10 * diagonal.diagonal.max():
        raise ValueError(_NOT_DEFINITE)
    try:
        solve = _sparse_solver(matrix) if sp.issparse(matrix) else _dense_solver(matrix)
    except (np.linalg.LinAlgError, RuntimeError):
        raise ValueError(_NOT_DEFINITE) from None
    return Metric(matrix.dot, solve, diagonal.diagonal, matrix)


def _from_diagonal(values: Any, dim: int) -> DiagonalMetric:
    diagonal = as_vector(values, "the metric's diagonal", dim)
    if not (diagonal > 0).all():
        raise ValueError(f"{_NOT_DEFINITE}, but its diagonal holds {diagonal.min()}")
    return DiagonalMetric(diagonal)


def _dense_solver(matrix: Any) -> _Map:
    return partial(scipy.linalg.cho_solve, scipy.linalg.cho_factor(matrix), check_finite=False)


def _sparse_solver(matrix: sp.csr_matrix) -> _Map:
    factor = splu(matrix.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    if not (factor.U.diagonal() > 0).all():
        raise np.linalg.LinAlgError
    return factor.solve


def _from_operator(operator: LinearOperator, dim: int) -> Metric:
    def guarded(function: _Map) -> _Map:
        return lambda v: as_vector(function(v.copy()), "the metric's result", dim, finite=False)

    apply = guarded(operator.matvec)
    probe = np.random.default_rng(0).choice([-1.0, 1.0], dim)
    mean_diagonal = dot(probe, apply(probe)) / dim
    if not 0 < mean_diagonal < math.inf:
        raise ValueError(_NOT_DEFINITE)
    solve = guarded(operator.solve) if hasattr(operator, "solve") else partial(_invert, apply)
    return Metric(apply, solve, np.full(dim, mean_diagonal))


def _invert(apply: _Map, target: Vector) -> Vector:
    """B^-1 target by conjugate gradients, for an operator with no `solve` of its own."""
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    square = start = dot(target, target)
    for _ in range(10 * target.size + 100):
        if not square > 1e-24 * start:
            break
        image = apply(direction)
        curvature = dot(direction, image)
        if curvature <= 0:
            raise ValueError(_NOT_DEFINITE)
        combine(square / curvature, direction, 1.0, solution)
        combine(-square / curvature, image, 1.0, residual)
        previous, square = square, dot(residual, residual)
        combine(1.0, residual, square / previous, direction)
    return solution
