"""The paper's B: steps are measured by `sqrt(<B s, s>)`, gradients by `sqrt(<g, B^-1 g>)`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import add_product, combine, dot, weighted_dot
from .checks import as_csr, as_vector, real_array

_Map = Callable[[Vector], Vector]
_NOT_DEFINITE = "the metric must be symmetric and positive definite"
# Up to this order, a product for each column costs less than inverting an operator by iteration.
_PROBING_LIMIT = 1000
# A factor that is dearer than this loses to multigrid, even over the hundreds of solves of a run.
_FLOPS_PER_ENTRY = 1e5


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
    except np.linalg.LinAlgError:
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
    from .._linalg.multigrid import Multigrid
    from .._linalg.sparse_cholesky import SparseCholesky

    cholesky = SparseCholesky(matrix)
    if cholesky.fits and cholesky.flops <= _FLOPS_PER_ENTRY * matrix.nnz:
        return cholesky.factor(matrix)
    return partial(_invert, matrix.dot, Multigrid(matrix))


def _from_operator(operator: LinearOperator, dim: int) -> Metric:
    def guarded(function: _Map) -> _Map:
        return lambda v: as_vector(function(v.copy()), "the metric's result", dim, finite=False)

    apply, has_solve = guarded(operator.matvec), hasattr(operator, "solve")
    if dim <= _PROBING_LIMIT and not has_solve:
        return as_metric(np.array([apply(unit) for unit in np.eye(dim)]), dim)
    u, v = np.random.default_rng(0).choice([-1.0, 1.0], (2, dim))
    image = apply(u)
    trace = dot(u, image)
    if not (0 < trace < math.inf and abs(dot(v, image) - dot(u, apply(v))) <= 1e-6 * trace):
        raise ValueError(_NOT_DEFINITE)
    solve = guarded(operator.solve) if has_solve else partial(_invert, apply, np.copy)
    return Metric(apply, solve, np.full(dim, trace / dim))


def _invert(apply: _Map, precondition: _Map, target: Vector) -> Vector:
    """B^-1 target by conjugate gradients, where there is no direct way."""
    scale = float(np.abs(target).max())
    if not 0 < scale < math.inf:
        return target.copy()
    solution, residual = np.zeros_like(target), target / scale
    direction = precondition(residual)
    size = start = dot(residual, direction)
    for _ in range(10 * target.size + 100):
        image = apply(direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            break
        combine(size / curvature, direction, 1.0, solution)
        combine(-size / curvature, image, 1.0, residual)
        scaled = precondition(residual)
        previous, size = size, dot(residual, scaled)
        if size <= 1e-20 * start:
            return scale * solution
        combine(1.0, scaled, size / previous, direction)
    raise ValueError(f"{_NOT_DEFINITE}, and far enough from singular to be inverted")
