"""Dense Cholesky factors, from LAPACK."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from .. import _costs as costs
from .._core.metric import Metric
from .._core.work import NotFinite
from .._kernels.dense import factor_lower
from .._kernels.jit import Array, Vector
from .._linalg.blas_threads import blas_threads_for
from .preconditioner import Inverse, Preconditioner
from .subproblem import Subproblem

# LAPACK wakes its threads, whose spinning then costs our passes more than a factor this small.
_OWN_FACTOR_LIMIT = 400


def cholesky(matrix: Array) -> Inverse:
    """Factor a symmetric C-ordered array, overwriting it."""
    if not np.isfinite(matrix.diagonal()).all():
        raise NotFinite
    if len(matrix) <= _OWN_FACTOR_LIMIT:
        matrix = np.ascontiguousarray(matrix)
        upper, failed = matrix.T, not factor_lower(matrix)
    else:
        with blas_threads_for(len(matrix)):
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

    def is_exact(self, problem: Subproblem) -> bool:
        return problem.hessian.form is not None and problem.has_explicit_metric

    def build_cost(self, problem: Subproblem) -> float:
        return problem.dense_cost + costs.dense_factor(problem.hessian.dim)

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        self.apply_cost = problem.hessian.dim**2 / 2
        problem.work.factorizations += 1
        return cholesky(add_metric(problem.dense_hessian(), lam, problem.metric))
