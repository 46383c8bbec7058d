"""Multinomial logistic regression."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .. import _costs as costs
from .._core.objective import Evaluation
from .._core.penalty import Penalty
from .._core.work import Work
from .._inputs.checks import as_count, as_offset, as_vector
from .._kernels import classes
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .._operators.design import StoredDesign
from ._entropy import relative_entropy
from ._linear_gap import duality_gap
from ._margins import SEPARABLE, Losses, MarginEvaluation, MarginModel
from ._multinomial_hessian import MultinomialHessian, times, transposed_times

# On wide data a solve takes many products, beside which a new point is cheap.
_LOOSEST_WIDE, _LOOSEST_TALL = 0.7, 0.3
# The share of a probability that a full step leaves in the next step's model, at the least.
_LASTING = 0.25


class Multinomial(MarginModel):
    """`C * sum_i s_i (log sum_k exp(z_ik) - z_i[y_i]) + l2/2 * |W|^2`, with `z = X W + offset`.

    W has a row for each column of X and a column for each class. The unknowns are `W.ravel()`.

    The labels y are numeric. The classes are their distinct values in increasing order, or, if
    `n_classes` is given, the whole numbers below it. `offset` has a column for each class, and an
    intercept is the last row of W. The rest is as in `LinearModel`, but X cannot be an operator.
    """

    _design: StoredDesign
    _line_tolerance = 0.15

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 1.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
        n_classes: int | None = None,
    ) -> None:
        design, ridge, self._weights = self._read(X, C, l2, intercept, sample_weight)
        if not isinstance(design, StoredDesign):
            raise TypeError("Multinomial needs X as a matrix, not as an operator")
        height = design.shape[0]
        self._labels, self._classes = _class_indices(as_vector(y, "y", height), n_classes)
        self._offset = None if offset is None else as_offset(offset, (height, self._classes))
        self._own_curvature = self._weights.sum() / self._classes
        self._hold(design, ridge)

    def _evaluate(self, x: Vector, work: Work) -> MultinomialEvaluation:
        return MultinomialEvaluation(self, x, work, self._margins(x))

    def _times(self, design: StoredDesign, v: Vector) -> Array:
        return times(design, v.reshape(-1, self._classes))

    def _transposed_times(self, design: StoredDesign, u: Array) -> Vector:
        return transposed_times(design, u).reshape(-1)

    def _losses(self, margins: Array) -> Losses:
        p, slopes = np.empty_like(margins), np.empty_like(margins)
        arrays = (margins, self._labels, self._weights, p, slopes)
        losses = self._design.over_rows(
            lambda part, _: classes.softmax_loss(*(array[part] for array in arrays)),
            costs.SOFTMAX * margins.size,
        )
        return sum(losses), slopes, p

    def _curvature_along(self, losses: Losses, change: Array) -> float:
        return classes.softmax_curvature(self._weights, losses[2], change)


def _class_indices(labels: Vector, n_classes: int | None) -> tuple[Array, int]:
    if n_classes is None:
        distinct, indices = np.unique(labels, return_inverse=True)
        if distinct.size < 2:
            raise ValueError("y must hold at least two labels, but holds one")
        return indices, distinct.size
    count = as_count(n_classes, "n_classes", at_least=2)
    if labels.min() < 0 or labels.max() >= count or (labels % 1).any():
        raise ValueError(f"with n_classes={count}, y must hold whole numbers from 0 to {count - 1}")
    return labels.astype(np.intp), count


class MultinomialEvaluation(MarginEvaluation):
    objective: Multinomial
    far_gap = 1e-2

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.p, (height, width) = self.losses[2], self.objective._design.shape
        self.loosest_solve = _LOOSEST_WIDE if height < width else _LOOSEST_TALL

    def legacy(self, length: float) -> tuple[Array, float]:
        """The lagging probabilities, of which more lasts if the model missed and cut the step."""
        return self.lagging_p, _LASTING ** max(length, 0.5)

    @cached_property
    def lagging_p(self) -> Array:
        if self.past is None:
            return self.p
        lagging = np.empty_like(self.p)
        classes.limit_fall(self.past[0], self.past[1], self.p, lagging)
        return lagging

    def _hessian(self) -> MultinomialHessian:
        model = self.objective
        return MultinomialHessian(
            model._design, model._weights, self.p, model._column_ridge, self.lagging_p
        )

    def gap_of(self, whole: Evaluation, psi: Penalty | None, subgradient: Vector) -> float | None:
        return duality_gap(self, whole, psi, subgradient)

    def slope_change(self, change: Array) -> tuple[Array, float]:
        for _ in range(2):  # once would leave rounding that looks like curvature along the mean
            change -= np.einsum("ic,ic->i", self.p, change)[:, None]
        shift = self._masses * change
        return shift, dot(shift.reshape(-1), change.reshape(-1))

    def loss_hessian(self, block: StoredDesign) -> Array:
        if block.shape[1] == 1:  # all pairs of classes are then one Gram matrix
            weights = self.objective._weights * block.row_squares
            coupling = StoredDesign.from_dense(self.p).gram(weights)
            np.fill_diagonal(coupling, 0.0)
            return np.diag(coupling.sum(axis=1)) - coupling
        no_ridge = np.zeros(block.shape[1])
        return MultinomialHessian(block, self.objective._weights, self.p, no_ridge)._matrix

    def loss_gap(self, shift: Array) -> float:
        return relative_entropy(self._masses, shift, self.margins)

    @property
    def _masses(self) -> Array:
        return self.objective._weights[:, None] * self.p

    def runs_off(self, change: Array) -> str | None:
        own = np.take_along_axis(change, self.objective._labels[:, None], axis=1)
        beaten = ((change >= own).sum(axis=1) > 1) & (self.objective._weights > 0)
        return None if beaten.any() else SEPARABLE
