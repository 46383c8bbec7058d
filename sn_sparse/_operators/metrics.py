"""The `metric` argument of `minimize`, in each of its forms."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._core.metric import NOT_DEFINITE, DiagonalMetric, Map, Metric
from .._inputs.checks import as_csr, as_vector, is_operator, real_array
from .._kernels.jit import Vector
from .._kernels.vectors import combine, dot
from .hessians import PROBING_LIMIT, from_products

# Relative errors: of symmetry, for a matrix and for an operator, and squared, of an inner solve.
_ASYMMETRY, _OPERATOR_ASYMMETRY, _SOLVED = 1e-10, 1e-6, 1e-20
# A factor that is dearer than this loses to multigrid, even over the hundreds of solves of a run.
_FLOPS_PER_ENTRY = 1e5


def as_metric(metric: Any, dim: int) -> Metric:
    """Check the `metric` argument of `minimize`. None is the identity."""
    if metric is None:
        return DiagonalMetric(np.ones(dim))
    if not is_operator(metric) and not sp.issparse(metric):
        metric = real_array(metric, "the metric")
        if metric.ndim < 2:
            return _from_diagonal(np.full(dim, metric) if metric.ndim == 0 else metric, dim)
    if tuple(metric.shape) != (dim, dim):
        raise ValueError(f"the metric must have shape {(dim, dim)}, not {metric.shape}")
    if is_operator(metric):
        return _from_operator(metric, dim)
    matrix = as_csr(metric, "the metric") if sp.issparse(metric) else metric.astype(np.float64)
    diagonal = _from_diagonal(matrix.diagonal(), dim)
    if (matrix != 0).sum() == dim:
        return diagonal
    if not abs(matrix - matrix.T).max() <= _ASYMMETRY * diagonal.diagonal.max():
        raise ValueError(NOT_DEFINITE)
    try:
        solve = _sparse_solver(matrix) if sp.issparse(matrix) else _dense_solver(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(NOT_DEFINITE) from None
    return Metric(matrix.dot, solve, diagonal.diagonal, matrix)


def _from_diagonal(values: Any, dim: int) -> DiagonalMetric:
    diagonal = as_vector(values, "the metric's diagonal", dim)
    if not (diagonal > 0).all():
        raise ValueError(f"{NOT_DEFINITE}, but its diagonal holds {diagonal.min()}")
    return DiagonalMetric(diagonal)


def _dense_solver(matrix: Any) -> Map:
    return partial(scipy.linalg.cho_solve, scipy.linalg.cho_factor(matrix), check_finite=False)


def _sparse_solver(matrix: sp.csr_matrix) -> Map:
    from .._linalg.multigrid import Multigrid
    from .._linalg.sparse_cholesky import SparseCholesky

    cholesky = SparseCholesky(matrix)
    if cholesky.fits and cholesky.flops <= _FLOPS_PER_ENTRY * matrix.nnz:
        return cholesky.factor(matrix)
    return partial(_invert, matrix.dot, Multigrid(matrix))


def _from_operator(operator: Any, dim: int) -> Metric:
    def guarded(function: Map) -> Map:
        return lambda v: as_vector(function(v.copy()), "the metric's result", dim, finite=False)

    apply, has_solve = guarded(operator.matvec), hasattr(operator, "solve")
    u, v = np.random.default_rng(0).choice([-1.0, 1.0], (2, dim))
    image = apply(u)
    trace = dot(u, image)
    if not (
        0 < trace < math.inf
        and abs(dot(v, image) - dot(u, apply(v))) <= _OPERATOR_ASYMMETRY * trace
    ):
        raise ValueError(NOT_DEFINITE)
    if dim <= PROBING_LIMIT and not has_solve:  # cheaper than inverting it by iteration
        return as_metric(from_products(apply, dim), dim)
    solve = guarded(operator.solve) if has_solve else partial(_invert, apply, np.copy)
    return Metric(apply, solve, np.full(dim, trace / dim))


def _invert(apply: Map, precondition: Map, target: Vector) -> Vector:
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
        if size <= _SOLVED * start:
            return scale * solution
        combine(1.0, scaled, size / previous, direction)
    raise ValueError(f"{NOT_DEFINITE}, and far enough from singular to be inverted")
