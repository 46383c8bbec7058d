"""Factors for the Hessian of a linear model, `A^T D A + ridge`, which is never formed."""

import math

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Gram
from .._kernels.jit import Vector
from .._kernels.rows import sample_rows
from .._kernels.vectors import dot
from .._linalg.augmented import AugmentedSystem
from .dense import add_metric, cholesky
from .preconditioner import Inverse, Preconditioner
from .subproblem import Subproblem

# The shares of the diagonal that are added, for a factor to keep a few digits. CG finds the rest.
_ROW_SHIFT, _AUGMENTED_SHIFT, _SAMPLE_SHIFT = 1e-12, 1e-13, 1e-12
# A sample's Gram matrix costs this many passes. With this many rows for each column, its
# eigenvalues are right within a factor of 1.5.
_SAMPLE_PASSES, _LEAST_ROWS_A_COLUMN = 2.5, 25


def sparse_gram(problem: Subproblem) -> Gram | None:
    gram = problem.hessian.gram
    return None if gram is None or gram.design.columns is None else gram


class RowSpaceCholesky(Preconditioner):
    """For few rows: factor `I + S E^-1 S^T`, where `S = D^(1/2) A` and E is the diagonal rest.

    Woodbury's identity loses digits when E is small, so CG polishes what this gives.
    """

    name = "row-cholesky"

    def build_cost(self, problem: Subproblem) -> float:
        gram = problem.hessian.gram
        height = 0 if gram is None else int(np.count_nonzero(gram.weights))
        if gram is None or height > min(DENSE_LIMIT, problem.hessian.dim):
            return math.inf
        return costs.row_space_factor(gram.design.pass_cost, height)

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        assert problem.hessian.gram is not None
        design, weights, ridge = problem.hessian.gram
        scale, curved = 1 / np.sqrt(ridge + lam * problem.metric.diagonal), np.flatnonzero(weights)
        if curved.size == 0:
            return lambda residual: scale * scale * residual
        rows = sp.diags(np.sqrt(weights[curved])) @ design.matrix()[curved]
        rows = rows @ sp.diags(scale) if sp.issparse(rows) else rows * scale
        kernel = rows @ rows.T
        kernel = kernel.toarray() if sp.issparse(kernel) else kernel
        np.fill_diagonal(kernel, kernel.diagonal() * (1 + _ROW_SHIFT) + 1)
        problem.work.factorizations += 1
        solve = cholesky(kernel)
        self.apply_cost = 2 * design.pass_cost + curved.size**2 / 2

        def inverse(residual: Vector) -> Vector:
            scaled = scale * residual
            return scale * (scaled - rows.T @ solve(rows @ scaled))

        return inverse


class SampledCholesky(Preconditioner):
    """For very many dense rows: a factor of the Hessian of some, drawn by their curvature."""

    name = "sampled-cholesky"

    def build_cost(self, problem: Subproblem) -> float:
        if self._rows(problem) < _LEAST_ROWS_A_COLUMN * problem.hessian.dim:
            return math.inf
        return _SAMPLE_PASSES * problem.hessian.gram.design.pass_cost  # type: ignore[union-attr]

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        assert problem.hessian.gram is not None
        design, weights, ridge = problem.hessian.gram
        threshold, sampled = dot(weights, design.row_squares) / self._rows(problem), weights.copy()
        if 0 < threshold < math.inf:
            sample_rows(weights, design.row_squares, threshold, 0.5, design.starts, sampled)
        matrix = design.gram(sampled)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + _SAMPLE_SHIFT) + ridge)
        self.apply_cost = problem.hessian.dim**2 / 2
        problem.work.factorizations += 1
        return cholesky(add_metric(matrix, lam, problem.metric))

    def _rows(self, problem: Subproblem) -> float:
        if (gram := problem.hessian.gram) is None or gram.design.columns is not None:
            return 0.0
        return _SAMPLE_PASSES * gram.design.pass_cost / gram.design.gram_cost * gram.design.shape[0]


class AugmentedFactor(Preconditioner):
    """A sparse factor of `[E, S^T; S, -I]`. The order is kept while the design is the same."""

    name = "augmented"

    def __init__(self) -> None:
        self._ordered: tuple[object, AugmentedSystem] | None = None

    def has_order(self, gram: Gram) -> bool:
        return self._ordered is not None and self._ordered[0] is gram.design

    def least_cost(self, problem: Subproblem) -> float:
        if (gram := sparse_gram(problem)) is None or self.has_order(gram):
            return self.build_cost(problem)
        return costs.augmented_analysis(gram.design.entries, gram.design.shape)

    def build_cost(self, problem: Subproblem) -> float:
        if (gram := sparse_gram(problem)) is None or not (system := self._system(gram)).fits:
            return math.inf
        return _augmented_cost(gram, system.flops, system.fill)

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        gram, diagonal = problem.hessian.gram, problem.hessian.diagonal()
        assert gram is not None and diagonal is not None
        system = self._system(gram)
        rest = np.maximum(gram.ridge + lam * problem.metric.diagonal, _AUGMENTED_SHIFT * diagonal)
        problem.work.factorizations += 1
        inverse = system.factor(gram.weights, rest, problem.work.check_time)
        self.apply_cost = costs.sparse_solve(system.fill, sum(gram.design.shape))
        return inverse

    def _system(self, gram: Gram) -> AugmentedSystem:
        if self._ordered is None or not self.has_order(gram):
            self._ordered = (gram.design, AugmentedSystem(gram.design.matrix()))
        return self._ordered[1]


class CheaperFactor(Preconditioner):
    """A dense factor or the augmented one, whichever costs less at each build."""

    def __init__(self, dense: Preconditioner) -> None:
        self._dense, self._sparse = dense, AugmentedFactor()
        self._built, self.name, self._forgone = dense, dense.name, 0.0

    def least_cost(self, problem: Subproblem) -> float:
        return min(self._dense.least_cost(problem), self._sparse.least_cost(problem))

    def build_cost(self, problem: Subproblem) -> float:
        return self._choice(problem).build_cost(problem)

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        self._built = self._choice(problem)
        inverse = self._built.build(problem, lam)
        if self._built is self._dense and (gram := sparse_gram(problem)) is not None:
            self._forgone += max(0.0, self._dense.build_cost(problem) - _augmented_cost(gram))
        self.name, self.apply_cost = self._built.name, self._built.apply_cost
        return inverse

    def is_exact(self, problem: Subproblem) -> bool:
        return self._built.is_exact(problem)

    def _choice(self, problem: Subproblem) -> Preconditioner:
        if (gram := sparse_gram(problem)) is None:
            return self._dense
        dense = self._dense.build_cost(problem)
        # An order is worth finding once it might have saved its price.
        saving = self._forgone + max(0.0, dense - _augmented_cost(gram))
        if not self._sparse.has_order(gram) and self._sparse.least_cost(problem) > saving:
            return self._dense
        return self._sparse if self._sparse.build_cost(problem) < dense else self._dense


def _augmented_cost(gram: Gram, flops: float = 0.0, fill: float = 0.0) -> float:
    return costs.augmented_factor(flops, fill, gram.design.entries, sum(gram.design.shape))
