"""Dense Cholesky factors, from LAPACK."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from .._core.hessian import DENSE_LIMIT
from .._core.metric import Metric
from .._core.work import NotFinite
from .._kernels.dense import factor_lower
from .._kernels.jit import Array, Vector
from .._operators.design import BLAS_SPEEDUP
from .preconditioner import Inverse, Preconditioner
from .subproblem import Subproblem

# An operator of up to this order is turned into a matrix, a product a column, if CG struggles.
_PROBING_LIMIT = 1000
# LAPACK wakes its threads, whose spinning then costs our passes more than a factor this small.
_OWN_FACTOR_LIMIT = 400


def factor_cost(order: int) -> float:
    return order**3 / (6 * BLAS_SPEEDUP) + 3.0 * order**2


def cholesky(matrix: Array) -> Inverse:
    """Factor a symmetric C-ordered array, overwriting it."""
    if not np.isfinite(matrix.diagonal()).all():
        raise NotFinite
    if len(matrix) <= _OWN_FACTOR_LIMIT:
        matrix = np.ascontiguousarray(matrix)
        upper, failed = matrix.T, not factor_lower(matrix)
    else:
        upper, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(right_side: Vector) -> Vector:
        return dtrsv(upper, dtrsv(upper, right_side, trans=1), overwrite_x=True)

    return solve


def add_metric(matrix: Array, lam: float, metric: Metric) -> Array:
    """Add lam B in place. An operator B is stood in for by its diagonal."""
    if metric.matrix is None:
        matrix.flat[:: len(matrix) + 1] += lam * metric.diagonal
    else:
        matrix += lam * (metric.matrix.toarray() if sp.issparse(metric.matrix) else metric.matrix)
    return matrix


class DenseCholesky(Preconditioner):
    name = "cholesky"

    def __init__(self) -> None:
        self._probed: tuple[Subproblem, Array] | None = None

    def is_exact(self, subproblem: Subproblem) -> bool:
        metric = subproblem.metric
        return subproblem.hessian.form is not None and (
            metric.is_diagonal or metric.matrix is not None
        )

    def build_cost(self, subproblem: Subproblem) -> float:
        hessian = subproblem.hessian
        if hessian.form == "dense" or (hessian.form and hessian.dim <= DENSE_LIMIT):
            return hessian.matrix_cost + factor_cost(hessian.dim)
        if hessian.dim <= _PROBING_LIMIT:
            return hessian.dim * subproblem.iteration_cost + factor_cost(hessian.dim)
        return math.inf

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        self.apply_cost = subproblem.hessian.dim**2 / 2
        subproblem.work.factorizations += 1
        return cholesky(add_metric(self.hessian_array(subproblem), lam, subproblem.metric))

    def hessian_array(self, subproblem: Subproblem) -> Array:
        return (
            subproblem.hessian.toarray()
            if subproblem.hessian.form
            else self._probe(subproblem).copy()
        )

    def _probe(self, subproblem: Subproblem) -> Array:
        if self._probed is None or self._probed[0] is not subproblem:
            columns = np.array(
                [subproblem.product(unit) for unit in np.eye(subproblem.hessian.dim)]
            )
            self._probed = (subproblem, (columns + columns.T) / 2)
        return self._probed[1]
