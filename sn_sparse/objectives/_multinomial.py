"""Multinomial logistic regression."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._core.objective import Evaluation, Line
from .._core.work import Work
from .._inputs.checks import as_count, as_number, as_vector, as_weights, real_array
from .._kernels import classes
from .._kernels.jit import Array, Vector
from .._kernels.vectors import combine, dot, weighted_dot
from .._operators.design import StoredDesign
from .._operators.design_input import as_design
from ._entropy import relative_entropy
from ._linear_gap import MarginEvaluation, MarginModel
from ._multinomial_hessian import MultinomialHessian, times, transposed_times

# What the loss costs for each margin, in multiply-adds of a pass.
_SOFTMAX_COST = 4.0
# The share of a probability that a full step leaves in the next step's model, at the least.
_LASTING = 0.25


class Multinomial(MarginModel):
    """`C * sum_i s_i (log sum_k exp(z_ik) - z_i[y_i]) + l2/2 * |W|^2`, with `z = X W + offset`.

    W has a row for each column of X and a column for each class. The unknowns are `W.ravel()`.

    Parameters
    ----------
    X
        One row for each sample, dense or sparse. Its arrays are read in place where they can be,
        so do not change them while this objective is in use.
    y
        Numeric labels. The classes are their distinct values in increasing order, or, if
        `n_classes` is given, the whole numbers below it.
    C
        The weight of the loss.
    l2
        The weight of the ridge: one number, or one for each column of X.
    intercept
        True appends a column of ones, whose weights are the last row of W; a number appends a
        column of that value. It is not penalized, unless `l2` has an entry for it.
    sample_weight, offset
        The s_i above, and a matrix with a row for each sample and a column for each class.
    """

    _design: StoredDesign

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
        constant = as_number(float(intercept), "intercept") or None
        design = as_design(X, "X", constant_column=constant)
        if not isinstance(design, StoredDesign):
            raise TypeError("Multinomial needs X as a matrix, not as an operator")
        height, width = design.shape
        if height == 0 or width == 0:
            raise ValueError(f"X has no {'columns' if height else 'rows'}")
        self._design, self._has_intercept = design, constant is not None
        self._labels, count = _class_indices(as_vector(y, "y", height), n_classes)
        self._grid, self.dim = (width, count), width * count
        self._weights = np.full(height, as_number(C, "C", above=0))
        if sample_weight is not None:
            self._weights *= as_weights(sample_weight, "sample_weight", height)
        if constant is None or (np.ndim(l2) == 1 and np.size(l2) == width):
            self._column_ridge = as_weights(l2, "l2", width)
        else:
            self._column_ridge = np.append(as_weights(l2, "l2", width - 1), 0.0)
        self._ridge = np.repeat(self._column_ridge, count)
        self._offset = None if offset is None else _as_offset(offset, (height, count))

    def _evaluate(self, x: Vector, work: Work) -> MultinomialEvaluation:
        margins = times(self._design, x.reshape(self._grid))
        if self._offset is not None:
            margins += self._offset
        return MultinomialEvaluation(self, x, work, margins)

    @cached_property
    def _column_units(self) -> Vector:
        count, weight = self._grid[1], self._weights.sum()
        units: Any = self._design.column_units(self._column_ridge / (weight / count or 1))
        return np.repeat(units, count)

    def _total(self, *own: float) -> list[float]:
        return self._design.total(np.array(own, dtype=np.float64)).tolist()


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


def _as_offset(offset: Any, shape: tuple[int, int]) -> Array:
    array = real_array(offset, "offset")
    if array.shape != shape:
        raise ValueError(f"offset must have shape {shape}, a column a class, not {array.shape}")
    return as_vector(array.reshape(-1), "offset").reshape(shape)


class MultinomialEvaluation(MarginEvaluation):
    objective: Multinomial
    far_gap = 1e-2

    def __init__(self, objective: Multinomial, x: Vector, work: Work, margins: Array) -> None:
        super().__init__(objective, x, work)
        self.margins = margins
        # On wide data a solve takes many products, beside which a new point is cheap.
        self.loosest_solve = 0.7 if len(margins) < objective._grid[0] else 0.3
        #: The lagging probabilities at the previous iterate, and the share of them that lasts.
        self.past: tuple[Array, float] | None = None
        self.p, self.slopes = np.empty_like(margins), np.empty_like(margins)
        arrays = (margins, objective._labels, objective._weights, self.p, self.slopes)
        losses = objective._design.over_rows(
            lambda part, _: classes.softmax_loss(*(array[part] for array in arrays)),
            _SOFTMAX_COST * margins.size,
        )
        (self.loss,) = objective._total(sum(losses))

    @cached_property
    def ridge_value(self) -> float:
        return weighted_dot(self.x, self.objective._ridge, self.x) / 2

    def _value(self) -> float:
        return self.loss + self.ridge_value

    def _gradient(self) -> Vector:
        model = self.objective
        gradient = transposed_times(model._design, self.slopes)
        classes.add_scaled_rows(model._column_ridge, self.x.reshape(model._grid), gradient)
        return gradient.reshape(-1)

    @cached_property
    def lagging_p(self) -> Array:
        if self.past is None:
            return self.p
        lagging = np.empty_like(self.p)
        classes.limit_fall(*self.past, self.p, lagging)
        return lagging

    def _hessian(self) -> MultinomialHessian:
        model = self.objective
        return MultinomialHessian(
            model._design, model._weights, self.p, model._column_ridge, self.lagging_p
        )

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _MarginLine(self, direction, end)

    def metric(self) -> Vector:
        return self.objective._column_units

    def _transposed_times(self, design: StoredDesign, u: Array) -> Vector:
        return transposed_times(design, u).reshape(-1)

    def _slope_change(self, block: StoredDesign, step: Vector) -> tuple[Array, float]:
        change = times(block, step.reshape(block.shape[1], -1))
        for _ in range(2):  # once would leave rounding that looks like curvature along the mean
            change -= np.einsum("ic,ic->i", self.p, change)[:, None]
        shift = self._masses * change
        return shift, dot(shift.reshape(-1), change.reshape(-1))

    def _loss_hessian(self, block: StoredDesign) -> Array:
        if block.shape[1] == 1:  # all pairs of classes are then one Gram matrix
            weights = self.objective._weights * block.row_squares
            coupling = StoredDesign.from_dense(self.p).gram(weights)
            np.fill_diagonal(coupling, 0.0)
            return np.diag(coupling.sum(axis=1)) - coupling
        no_ridge = np.zeros(block.shape[1])
        return MultinomialHessian(block, self.objective._weights, self.p, no_ridge)._matrix

    def _loss_gap(self, shift: Array) -> float:
        return relative_entropy(self._masses, shift, self.margins)

    @property
    def _masses(self) -> Array:
        return self.objective._weights[:, None] * self.p

    def _total_curvature(self) -> float:
        return self.objective._weights.sum() / self.objective._grid[1]

    def why_no_minimizer(self) -> str | None:
        model = self.objective
        if model._column_ridge.any():
            return None
        change = self.margins if model._offset is None else self.margins - model._offset
        own = np.take_along_axis(change, model._labels[:, None], axis=1)
        beaten = ((change >= own).sum(axis=1) > 1) & (model._weights > 0)
        if model._total(beaten.sum())[0]:
            return None
        return "the data are separable, so with no penalty the weights grow without limit"


class _MarginLine(Line):
    """Once `A S` is known, a point on the line costs no pass over the data."""

    origin: MultinomialEvaluation
    tolerance = 0.15

    def __init__(
        self, origin: MultinomialEvaluation, direction: Vector, end: Vector | None
    ) -> None:
        super().__init__(origin, direction, end)
        self._change = times(origin.objective._design, direction.reshape(origin.objective._grid))
        self._ridge_slope = weighted_dot(origin.x, origin.objective._ridge, direction)
        self._ridge_curvature = weighted_dot(direction, origin.objective._ridge, direction)

    def probe(self, t: float) -> tuple[float, float, float]:
        there: Any = self.at(t)
        model, change = self.origin.objective, self._change
        slope, curvature = model._total(
            dot(there.slopes.reshape(-1), change.reshape(-1)),
            classes.softmax_curvature(model._weights, there.p, change),
        )
        slope += self._ridge_slope + t * self._ridge_curvature
        return there.value, slope, curvature + self._ridge_curvature

    def _evaluate(self, t: float) -> Evaluation:
        origin, x = self.origin, self.point(t)
        margins = origin.margins.copy()
        combine(t, self._change.reshape(-1), 1.0, margins.reshape(-1))
        if (drift := origin._drift_to(x, margins)) is None:
            there = origin.objective._evaluate(x, origin.work)
        else:
            there = MultinomialEvaluation(origin.objective, x, origin.work, margins)
            there.drift = drift
        # The shorter the step had to be, the more the model missed.
        there.past = origin.lagging_p, _LASTING ** max(t, 0.5)
        return there
