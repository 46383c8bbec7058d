"""The covariance of fitted weights, by the model's own word or by the sandwich."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from .._kernels.jit import Array, Vector
from .._linalg.memory import factor_budget
from ..objectives._loss import WeightedLoss
from .families import Binomial
from .hinge import is_kinked
from .problem import Problem
from .targets import prepared_by_rows

# What is held at once for each entry of the Hessian.
_ENTRY_BYTES = 64
# A column that the others explain but for the first share of its square leaves the inverse few
# digits. Each row that is summed may add the second in rounding.
_DEPENDENT, _ROUNDING = 1e-12, 1e-16


class NoCovariance(ValueError):
    """Its message says why, with `{}` for the name of the column that shows it."""

    def __init__(self, reason: str, column: int = 0) -> None:
        super().__init__(reason)
        self.column = column


class Inference:
    """For a table that was fitted to this problem. `counts` says that weights are repetitions."""

    def __init__(
        self, problem: Problem, table: Array, C: float, l1_ratio: float, *, counts: bool
    ) -> None:
        model, given = problem.model, problem.samples
        _refuse_kinks(model, table, l1_ratio if math.inf > C else 0.0)
        #: How many rows of the table were fitted together.
        self.height = len(table) if model.scheme == "multinomial" else 1
        if _ENTRY_BYTES * (size := self.height * table.shape[1]) ** 2 > factor_budget():
            raise NoCovariance(f"the Hessian of {size} weights is too large to factor in memory")
        self._model, self._ridge, self._counts = model, model.factors / C, counts
        # A pair's margins are doubled, and its penalty counts for both of its classes.
        self._stretch = 2.0 if model.scheme == "pair" else 1.0
        unstretched = replace(problem, model=replace(model, scheme="binary"))
        ready, rows = prepared_by_rows(unstretched, all_columns=True)
        self._samples = replace(replace(given, X=given.weights).take(rows), X=ready.samples.X)
        # The intercept is this combination of the weights of the prepared columns.
        self._intercept, table = np.eye(1, table.shape[1], table.shape[1] - 1)[0], table.copy()
        if model.constant is not None:
            self._intercept = model.constant * self._intercept - ready.centers
            table[:, -1] = (table[:, -1] + (table * ready.centers).sum(axis=1)) / model.constant
        self._margins = np.array([ready.samples.X.times(weights) for weights in table])
        if self._samples.offset is not None:
            self._margins += self._samples.offset.T

    def covariance(self, first: int, *, robust: bool) -> tuple[Array, float]:
        """Of the flattened rows that were fitted with this one, and the dispersion.

        The model's is the inverse of the expected information plus the ridge. A weight about which
        neither says anything, as for a column of zeros, has NaN.
        """
        family = self._model.family or Binomial()
        weights, slopes, curvature = self._derivatives(first, robust)
        hessian = self._gram(lambda k, m: weights * curvature(k, m))
        ridge = np.tile(self._stretch * self._ridge, self.height)
        hessian[np.diag_indices_from(hessian)] += ridge
        absent = np.tile(self._samples.X.column_sizes[0] == 0, self.height) & (ridge == 0)
        hessian[absent, absent] = 1.0
        matrix, dispersion = self._inverse(hessian), 1.0
        if robust:
            squares = weights if self._counts else weights**2
            matrix = matrix @ self._gram(lambda k, m: squares * slopes[k] * slopes[m]) @ matrix
        elif family.dispersion is None:
            fitted = np.count_nonzero(~absent) - matrix.diagonal() @ ridge
            if (freedom := (weights.sum() if self._counts else weights.size) - fitted) <= 0:
                raise NoCovariance("there are too few samples to estimate the dispersion")
            dispersion = float(weights @ (slopes[0] ** 2 / curvature(0, 0)) / freedom)  # Pearson's
        matrix = self._uncentered(self._uncentered(dispersion * matrix).T)
        matrix[absent] = matrix[:, absent] = np.nan
        return matrix, dispersion

    def _derivatives(self, row: int, observed: bool) -> tuple[Vector, Array, Any]:
        """The samples' weights, their slopes for each row, and their curvatures for two rows."""
        model, (y, weights) = self._model, self._model.targets(self._samples, row)
        if model.scheme == "multinomial":
            shares = softmax(self._margins, axis=0)
            slopes = shares - (y == model.classes[:, None])
            return weights, slopes, lambda k, m: shares[k] * ((k == m) - shares[m])
        z, family = self._stretch * self._margins[row], model.family
        if not observed and not model.is_likelihood:
            raise NoCovariance("its loss is no likelihood, so only robust=True has a meaning")
        if is_kinked(model.loss):
            raise NoCovariance("the plain hinge has no curvature")
        loss = family.loss if family else model.loss._loss  # type: ignore[attr-defined]

        def at(targets: Vector) -> Any:
            return WeightedLoss(loss, loss._targets(targets), np.ones(z.size)).evaluate(z)

        _, slopes, curvatures = at(y)
        if not observed and family and family.dispersion is None:  # else the link is canonical
            curvatures = at(family.mean(z))[2]
        return weights, self._stretch * slopes[None], lambda k, m: self._stretch**2 * curvatures

    def _gram(self, by_sample: Callable[[int, int], Vector]) -> Array:
        """The matrix whose block for two rows of the table is `X^T diag(by_sample) X`."""
        design, height = self._samples.X, self.height
        blocks = np.empty((height, design.shape[1]) * 2)
        for k, m in combinations_with_replacement(range(height), 2):
            block = design.gram(np.maximum(diagonal := by_sample(k, m), 0.0))
            if diagonal.min() < 0:
                block -= design.gram(np.maximum(-diagonal, 0.0))
            blocks[k, :, m] = blocks[m, :, k] = block
        return blocks.reshape(height * design.shape[1], -1)

    def _inverse(self, hessian: Array) -> Array:
        """A multinomial's is that on the tables whose columns sum to zero, as fitted ones do."""
        height, width = self.height, self._ridge.size
        if height > 1:
            sums = np.diag(hessian.diagonal().reshape(height, width).mean(axis=0))
            hessian += np.kron(np.ones((height, height)), sums)
        sizes = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        hessian /= sizes * sizes[:, None]
        least = _DEPENDENT + _ROUNDING * self._samples.y.size
        # No pivot need be small for dependent columns, but the inverse's diagonal is large.
        if (upper := _upper_inverse(hessian)) is None or least * upper.diagonal().max() > 1:
            hessian[np.diag_indices_from(hessian)] += math.sqrt(least)
            inflation = np.linalg.inv(hessian).diagonal().reshape(height, width).max(axis=0)
            inflation = inflation[: max(1, width - (self._model.constant is not None))]
            raise NoCovariance(
                "the Hessian is singular, as {} is a combination of other columns on the samples "
                "that count. Drop a column, use drop_first=True for categories, or add a ridge",
                int(np.flatnonzero(inflation >= inflation.max() / 10)[-1]),
            )
        inverse = (np.triu(upper) + np.triu(upper, 1).T) / sizes / sizes[:, None]
        if height > 1:
            blocks = inverse.reshape(height, width, height, width)
            inverse = (blocks - blocks.mean(axis=0)).reshape(inverse.shape)
        return inverse

    def _uncentered(self, matrix: Array) -> Array:
        blocks = matrix.reshape(self.height, self._ridge.size, -1)
        blocks[:, -1] = self._intercept @ blocks
        return blocks.reshape(matrix.shape)


def _upper_inverse(matrix: Array) -> Array | None:
    factor, failed = lapack.dpotrf(matrix)
    return None if failed else lapack.dpotri(factor, overwrite_c=True)[0]


def _refuse_kinks(model: Any, table: Array, l1_ratio: float) -> None:
    if l1_ratio and model.factors.any():
        raise NoCovariance(
            "L1 has chosen the weights, so they are not normally distributed. Use l1_ratio=0, "
            "on other samples than chose the features"
        )
    if model.bounds is not None:
        # The bounds as a table in single precision holds them count too.
        ends = [*model.bounds, *(end.astype(np.float32) for end in model.bounds)]
        if (held := np.flatnonzero((table == np.array(ends)).any(axis=(0, 1)))).size:
            raise NoCovariance("{} lies on a bound, so it is not normally distributed", held[0])
