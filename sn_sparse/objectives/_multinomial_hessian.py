"""The Hessian of multinomial regression."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Hessian
from .._kernels import classes, softmax
from .._kernels.jit import TINY, Array, Vector
from .._kernels.threads import LEAST_WORK, in_slices
from .._operators.design import Design
from .._operators.gram import WIDE, sampled_rows
from .._operators.hessians import as_ridge
from .._steps.preconditioner import Preconditioner
from . import _multinomial_passes as passes
from ._multinomial_inverses import CenteredJacobi, ClassBlocks, Kronecker

#: Gives all probabilities in a precision, lagging ones if asked.
Probabilities = Callable[[Any, bool], Array]
# A step that must be more accurate than this gets the true Hessian.
_LAG_FROM = 1e-3
# Single precision's rounding; and the mean square, or its inverse, that leaves sums within range.
_SINGLE, _SINGLE_RANGE = 2.0**-24, 1e16


class MultinomialHessian(Hessian):
    """`sum_i weights_i (a_i a_i^T) kron (diag(p_i) - p_i p_i^T)`, plus a ridge for each column.

    The sum is over the rows of all processes, and costs are the slowest one's, so all choose alike.
    """

    def __init__(
        self,
        design: Design,
        weights: Vector,
        count: int,
        probabilities: Probabilities,
        ridge: Vector,
        dtype: Any = np.float64,
    ) -> None:
        self.design, self.weights, self.ridge, self.dtype = design, weights, ridge, dtype
        self.own, self.team, self._probabilities = (
            passes.own_rows(design),
            design.team,
            probabilities,
        )
        self.grid = width, _ = design.shape[1], count
        self.share = np.count_nonzero(weights) / max(weights.size, 1)
        passes_cost = 2 * self.share * passes.pass_cost(self.own, count, dtype)
        super().__init__(width * count, self.slowest(passes_cost, width * count) + width * count)
        penalized, height = int(np.count_nonzero(ridge)), float(self.team.total(weights.size))
        self.is_wide = height < WIDE * width and penalized >= max(1, width - 1)
        if self.dim <= DENSE_LIMIT:
            self.form = "dense"
            self.matrix_cost = (
                count * self.grams_cost((count + 1) / 2) + costs.DENSE_COPY * self.dim**2
            )

    @classmethod
    def at(cls, design: Design, weights: Vector, p: Array, ridge: Vector) -> MultinomialHessian:
        return cls(design, weights, p.shape[1], lambda *_: p, ridge, p.dtype)

    def slowest(self, own_cost: float, shared_numbers: float) -> float:
        if self.team.size == 1:
            return own_cost
        return self.team.largest(own_cost)[0] + costs.all_reduce(int(shared_numbers))

    @cached_property
    def p(self) -> Array:
        return self._probabilities(self.dtype, False)

    def product(self, v: Vector) -> Vector:
        block = v.reshape(self.grid)
        own = partial(passes.hessian_times, self.own, self.weights, self.p, block)
        out = self.team.add_up(self.grid, own, v)
        classes.add_scaled_rows(self.ridge, block, out)
        return out.reshape(-1)

    def curvatures(self, rows: slice) -> Array:
        """The loss's second derivative in each margin alone."""
        curvatures = np.empty(self.p[rows].shape)
        softmax.curvatures(self.weights[rows], self.p[rows], curvatures)
        return curvatures

    @cached_property
    def traces(self) -> Vector:
        """Each row's curvatures, summed over the classes."""
        return _traces(self.weights, self.p)

    @cached_property
    def _diagonal(self) -> Vector:
        own = partial(passes.transposed_times, self.own, self.p.shape[1], self.curvatures)
        diagonal = self.team.add_up(self.grid, partial(own, squared=True))
        diagonal += self.ridge[:, None]
        return diagonal.reshape(-1)

    def diagonal(self) -> Vector:
        return self._diagonal

    def grams_cost(self, count: float) -> float:
        entries = count * self.grid[0] ** 2
        return self.slowest(min(self._gram_routes(count)), entries) + costs.DENSE_COPY * entries

    def _gram_routes(self, count: float) -> tuple[float, float]:
        own = self.own
        return costs.class_grams(own.entry_pairs, own.gram_cost, own.entries, count)

    def grams(self, u: Array) -> Array:
        """`A^T diag(u[:, c]) A` for each c, where u is not negative."""
        width, count = self.grid[0], u.shape[1]
        return self.team.add_up((count, width, width), partial(self._own_grams, u))

    def _own_grams(self, u: Array) -> Array:
        own, width, count = self.own, self.grid[0], u.shape[1]
        work, apart = self._gram_routes(count)
        if apart < work:
            return np.array([own.gram(np.ascontiguousarray(column)) for column in u.T])
        half = passes.half_grams(own, u, work)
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
        design = self.design.rebuilt(lambda own: own.select_columns(columns))
        narrow = self.at(design, self.weights, self.p, self.ridge[columns])
        return Hessian.restrict(narrow, position * count + chosen % count)

    def inexact(self, error: float) -> Hessian:
        """The Hessian at probabilities that were not let fall too fast, on a sample of the rows,
        and in single precision, as far as the error allows each.

        A long row that is fitted well has next to no curvature, so the true model sends it far to
        the wrong side, and the line search then cuts the whole step to a hundredth. Its fading
        curvature holds it back, as a primal-dual method's multipliers do.
        """
        dtype = np.float32 if self._single_error() < error else np.float64
        p, weights = self._probabilities(dtype, error >= _LAG_FROM), self.weights
        if error >= _LAG_FROM:
            traces = _traces(weights, p)
            if (sample := sampled_rows(self.own, traces, self.ridge, error)) is not None:
                weights = weights * sample[0] / np.maximum(traces, TINY)
        return self.at(self.design, weights, p, self.ridge)

    def _single_error(self) -> float:
        """Of a product with dense data: the rounding times the root of the condition number.

        That is bounded by way of the ridge, which may leave out an intercept.
        """
        squares: Any = self.design.mean_squares
        [weight], ridge = self.design.total(self.weights.sum(keepdims=True)), self.ridge
        in_range = (squares < _SINGLE_RANGE) & ((squares > 1 / _SINGLE_RANGE) | (squares == 0))
        if self.own.columns is not None or not (in_range.all() and ridge[:-1].all()):
            return math.inf
        return _SINGLE * math.sqrt(1 + weight * (squares[ridge > 0] / ridge[ridge > 0]).sum())

    def wide_diagonals(self) -> tuple[Vector, Vector] | None:
        if not self.is_wide:
            return None
        curvature, height = self.design.total(np.array([self.traces.sum(), self.traces.size]))
        one_row = curvature / (height * self.grid[1]) * self.design.mean_squares + self.ridge
        return self._diagonal, np.repeat(one_row, self.grid[1])

    def plus(self, other: Hessian) -> Hessian | None:
        ridge = as_ridge(other)
        if ridge is None or np.ptp(ridge.reshape(self.grid), axis=1).any():
            return None
        count = self.grid[1]
        ridge = self.ridge + ridge[::count]
        return MultinomialHessian(
            self.design, self.weights, count, self._probabilities, ridge, self.dtype
        )

    def preconditioners(self) -> list[Preconditioner]:
        return [CenteredJacobi(), Kronecker(), ClassBlocks()]


def _traces(weights: Vector, p: Array) -> Vector:
    traces = np.empty_like(weights)
    in_slices(softmax.traces, weights, p, traces, least=1 + LEAST_WORK // p.shape[1])
    return traces
