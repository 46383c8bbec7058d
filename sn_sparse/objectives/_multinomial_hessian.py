"""The Hessian of multinomial regression, and the preconditioners that suit it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast

import numpy as np

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Hessian
from .._kernels import classes
from .._kernels.jit import TINY, Array, Vector
from .._operators.design import StoredDesign
from .._operators.gram import WIDE, sampled_rows
from .._operators.hessians import as_ridge
from .._steps.preconditioner import Inverse, Preconditioner, jacobi_factors
from .._steps.subproblem import Subproblem

# A step that must be more accurate than this gets the true Hessian.
_LAG_FROM = 1e-3
# Inverting holds four copies of the classes' blocks. The shift keeps them definite under rounding.
_MOST_BLOCK_ENTRIES, _BLOCK_SHIFT = DENSE_LIMIT**2 / 4, 1e-12


def times(design: StoredDesign, v: Array) -> Array:
    out = np.zeros((design.shape[0], v.shape[1]))

    def task(part: slice, starts: Array) -> None:
        classes.times(starts, design.columns, design.values, v, out[part])

    if v.any():
        design.over_rows(task, costs.class_pass(design.entries, *out.shape))
    return out


def transposed_times(design: StoredDesign, u: Array, *, squared: bool = False) -> Array:
    shape, work = (design.shape[1], u.shape[1]), costs.class_pass(design.entries, *u.shape)
    return design.sum_over_rows(classes.add_transposed_times, shape, (u,), squared, work=work)


class MultinomialHessian(Hessian):
    """`sum_i weights_i (a_i a_i^T) kron (diag(p_i) - p_i p_i^T)`, plus a ridge for each column."""

    def __init__(
        self,
        design: StoredDesign,
        weights: Vector,
        p: Array,
        ridge: Vector,
        lagging_p: Array | None = None,
    ) -> None:
        self._lagging_p = lagging_p
        self.design, self.weights, self.p, self.ridge = design, weights, p, ridge
        self.grid = width, count = design.shape[1], p.shape[1]
        one_pass = costs.class_pass(design.entries, *p.shape)
        super().__init__(width * count, 2 * one_pass + width * count)
        penalized = int(np.count_nonzero(ridge))
        self.is_wide = design.shape[0] < WIDE * width and penalized >= max(1, width - 1)
        if self.dim <= DENSE_LIMIT:
            self.form = "dense"
            self.matrix_cost = (
                count * self.grams_cost((count + 1) / 2) + costs.DENSE_COPY * self.dim**2
            )

    def product(self, v: Vector) -> Vector:
        block, by_row = v.reshape(self.grid), (self.weights, self.p)
        out = self.design.sum_over_rows(
            classes.add_hessian_times, self.grid, by_row, block, work=self.product_cost
        )
        classes.add_scaled_rows(self.ridge, block, out)
        return out.reshape(-1)

    @cached_property
    def curvatures(self) -> Array:
        """The loss's second derivative in each margin alone."""
        curvatures = 1 - self.p
        curvatures *= self.p
        curvatures *= self.weights[:, None]
        return curvatures

    @cached_property
    def _diagonal(self) -> Vector:
        diagonal = transposed_times(self.design, self.curvatures, squared=True)
        diagonal += self.ridge[:, None]
        return diagonal.reshape(-1)

    def diagonal(self) -> Vector:
        return self._diagonal

    def grams_cost(self, count: float) -> float:
        return min(self._gram_routes(count)) + costs.DENSE_COPY * count * self.grid[0] ** 2

    def _gram_routes(self, count: float) -> tuple[float, float]:
        design = self.design
        return costs.class_grams(design.entry_pairs, design.gram_cost, design.entries, count)

    def grams(self, u: Array) -> Array:
        """`A^T diag(u[:, c]) A` for each c, where u is not negative."""
        design, count = self.design, u.shape[1]
        work, apart = self._gram_routes(count)
        if apart < work:
            return np.array([design.gram(column) for column in np.ascontiguousarray(u.T)])
        width = design.shape[1]
        half = design.sum_over_rows(classes.add_half_grams, (width, width, count), (u,), work=work)
        half[np.diag_indices(width)] /= 2
        return half.transpose(2, 0, 1) + half.transpose(2, 1, 0)

    @cached_property
    def _matrix(self) -> Array:
        matrix = np.zeros(self.grid * 2)
        for c in range(self.grid[1] - 1):
            pairs = (self.weights * self.p[:, c])[:, None] * self.p[:, c + 1 :]
            for other, gram in enumerate(self.grams(pairs), start=c + 1):
                matrix[:, c, :, other] = matrix[:, other, :, c] = -gram
                matrix[:, c, :, c] += gram
                matrix[:, other, :, other] += gram
        matrix = matrix.reshape(self.shape)
        matrix.flat[:: self.dim + 1] += np.repeat(self.ridge, self.grid[1])
        return matrix

    def matrix(self) -> Array:
        return self._matrix if self.form else super().matrix()

    def restrict(self, chosen: Array) -> Hessian:
        """Products with the block skip the columns that no class has chosen."""
        width, count = self.grid
        columns, position = np.unique(chosen // count, return_inverse=True)
        if columns.size == width:
            return super().restrict(chosen)
        design = self.design.select_columns(columns)
        narrow = MultinomialHessian(design, self.weights, self.p, self.ridge[columns])
        return Hessian.restrict(narrow, position * count + chosen % count)

    def inexact(self, error: float) -> Hessian:
        """The Hessian at probabilities that were not let fall too fast, on a sample of the rows.

        A long row that is fitted well has next to no curvature, so the true model sends it far to
        the wrong side, and the line search then cuts the whole step to a hundredth. Its fading
        curvature holds it back, as a primal-dual method's multipliers do.
        """
        if self._lagging_p is None or error < _LAG_FROM:
            return self
        p, weights = self._lagging_p, self.weights
        traces = weights * np.maximum(1 - np.einsum("ic,ic->i", p, p), 0.0)
        if (sample := sampled_rows(self.design, traces, self.ridge, error)) is not None:
            weights = weights * sample[0] / np.maximum(traces, TINY)
        return MultinomialHessian(self.design, weights, p, self.ridge)

    def wide_diagonals(self) -> tuple[Vector, Vector] | None:
        if not self.is_wide:
            return None
        one_row = self.curvatures.mean() * self.design.mean_squares + self.ridge
        return self._diagonal, np.repeat(one_row, self.grid[1])

    def plus(self, other: Hessian) -> Hessian | None:
        ridge = as_ridge(other)
        if ridge is None or np.ptp(ridge.reshape(self.grid), axis=1).any():
            return None
        ridge = self.ridge + ridge[:: self.grid[1]]
        return MultinomialHessian(self.design, self.weights, self.p, ridge, self._lagging_p)

    def preconditioners(self) -> list[Preconditioner]:
        return [_CenteredJacobi(), _ClassBlocks()]


class _Centered(Preconditioner):
    """Treats each class apart, except for the mean over the classes.

    The loss is flat along that mean, which the classes apart cannot know: left in, it would give
    CG one tiny eigenvalue for each column.
    """

    @staticmethod
    def _parts(problem: Subproblem, lam: float) -> tuple[MultinomialHessian, Array]:
        """The Hessian and lam B."""
        hessian = problem.hessian
        assert isinstance(hessian, MultinomialHessian)
        return hessian, lam * problem.metric.diagonal.reshape(hessian.grid)

    @staticmethod
    def _mean_inverse(ridge: Vector, shift: Array, diagonal: Array) -> Vector:
        """The inverse curvature along each column's mean."""
        along_mean, free = ridge + shift[:, 0], ridge == 0
        # With no ridge, the gradient along the mean is rounding error, which must not be blown up.
        along_mean[free] += diagonal[free].mean(axis=1)
        return 1 / along_mean


class _CenteredJacobi(_Centered):
    name = "jacobi"

    def build_cost(self, problem: Subproblem) -> float:
        return problem.hessian.product_cost / 2

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        hessian, shift = self._parts(problem, lam)
        diagonal = hessian.diagonal().reshape(hessian.grid)
        mean_inverse = self._mean_inverse(hessian.ridge, shift, diagonal)
        scaling = cast(Vector, jacobi_factors(problem, lam, halfway=True)).reshape(hessian.grid)

        def inverse(residual: Vector) -> Vector:
            out = np.empty(hessian.grid)
            classes.scale_centered(scaling, mean_inverse, residual.reshape(hessian.grid), out)
            return out.reshape(-1)

        return inverse


class _ClassBlocks(_Centered):
    name = "class-blocks"

    def build_cost(self, problem: Subproblem) -> float:
        hessian = problem.hessian
        assert isinstance(hessian, MultinomialHessian)
        width, count = hessian.grid
        if count * width**2 > _MOST_BLOCK_ENTRIES:
            return math.inf
        return hessian.grams_cost(count) + costs.INVERSE * count * costs.dense_factor(width)

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        hessian, shift = self._parts(problem, lam)
        width, count = hessian.grid
        blocks, diagonal = hessian.grams(hessian.curvatures), np.arange(width)
        mean_inverse = self._mean_inverse(hessian.ridge, shift, blocks[:, diagonal, diagonal].T)
        blocks[:, diagonal, diagonal] *= 1 + _BLOCK_SHIFT
        blocks[:, diagonal, diagonal] += hessian.ridge + shift.T
        roots = np.linalg.inv(np.linalg.cholesky(blocks))
        problem.work.factorizations += 1
        self.apply_cost = count * width**2 / 2

        def inverse(residual: Vector) -> Vector:
            by_class = np.ascontiguousarray(residual.reshape(hessian.grid).T)
            mean = by_class.mean(axis=0)
            halfway = np.einsum("cij,cj->ci", roots, by_class - mean)  # wakes no BLAS threads
            solved = np.einsum("cij,ci->cj", roots, halfway)
            return (solved + (mean * mean_inverse - solved.mean(axis=0))).T.ravel()

        return inverse
