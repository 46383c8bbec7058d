"""Preconditioners for the Hessian of a linear model, `A^T D A + ridge`."""

import math

import numpy as np
import scipy.sparse as sp

from .._core.hessian import DENSE_LIMIT
from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import invert_geometric_mean
from .._operators.design import StoredDesign
from .._operators.gram import GramHessian
from .dense import DenseCholesky, cholesky, factor_cost
from .preconditioner import Inverse, Jacobi, Preconditioner, multiply_by
from .subproblem import Subproblem


class RowSpaceCholesky(Preconditioner):
    """For few rows: factor `I + S E^-1 S^T`, where `S = D^(1/2) A` and E is the diagonal rest.

    Woodbury's identity loses digits when E is small, so CG polishes what this gives.
    """

    name = "row-cholesky"

    def build_cost(self, subproblem: Subproblem) -> float:
        hessian = subproblem.hessian
        if not isinstance(hessian, GramHessian) or not isinstance(hessian.design, StoredDesign):
            return math.inf
        height = np.count_nonzero(hessian.weights)
        if height > min(DENSE_LIMIT, hessian.dim):
            return math.inf
        return hessian.design.pass_cost * (10 + height / 4) + factor_cost(int(height))

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        hessian = subproblem.hessian
        assert isinstance(hessian, GramHessian) and isinstance(hessian.design, StoredDesign)
        scale = 1 / np.sqrt(hessian.ridge + lam * subproblem.metric.diagonal)
        curved = np.flatnonzero(hessian.weights)
        if curved.size == 0:
            return lambda residual: scale * scale * residual
        rows = sp.diags(np.sqrt(hessian.weights[curved])) @ hessian.design.matrix()[curved]
        rows = rows @ sp.diags(scale) if sp.issparse(rows) else rows * scale
        kernel = rows @ rows.T
        kernel = kernel.toarray() if sp.issparse(kernel) else kernel
        kernel.flat[:: curved.size + 1] *= 1 + 1e-12  # keeps rounding from breaking definiteness
        kernel.flat[:: curved.size + 1] += 1
        subproblem.work.factorizations += 1
        solve = cholesky(kernel)
        self.apply_cost = 2 * hessian.design.pass_cost + curved.size**2 / 2

        def inverse(residual: Vector) -> Vector:
            scaled = scale * residual
            return scale * (scaled - rows.T @ solve(rows @ scaled))

        return inverse


class HalfJacobi(Preconditioner):
    """For wide data: the geometric mean of the diagonal and of what one row alone would give.

    Most eigenvalues of a wide Hessian equal the ridge, and full Jacobi scaling scatters them. This
    follows the columns' units in full, but only the root of their frequency.
    """

    name = "half-jacobi"

    def build_cost(self, subproblem: Subproblem) -> float:
        return subproblem.hessian.product_cost / 2

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        hessian = subproblem.hessian
        if not isinstance(hessian, GramHessian):
            return Jacobi().build(subproblem, lam)
        design, weight = hessian.design, float(hessian.weights.mean())
        if not isinstance(design, StoredDesign):
            return subproblem.metric.solve
        # Among rows of like length the mean weight will do for each, which saves a pass.
        if design.has_even_rows:
            all_rows = weight, design.column_sizes[1]
        else:
            all_rows = 1.0, design.gram_diagonal(hessian.weights)
        shift, out = (lam, subproblem.metric.diagonal, hessian.ridge), np.empty(hessian.dim)
        in_slices(invert_geometric_mean, *shift, *all_rows, weight, design.mean_squares, out)
        return multiply_by(out)


def gram_candidates(hessian: GramHessian, *, factors: bool) -> list[Preconditioner]:
    height, width = hessian.design.shape
    first = HalfJacobi() if height < 4 * width and hessian.ridge.any() else Jacobi()
    if not factors:
        return [first]
    return [first, RowSpaceCholesky() if height < width / 2 else DenseCholesky()]
