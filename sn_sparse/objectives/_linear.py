"""`sum_i loss_i(<a_i, x> + offset_i) + sum_j ridge_j x_j^2 / 2`, for any loss."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._core.objective import Evaluation, Line, Reduction
from .._core.penalty import Penalty
from .._core.work import Work
from .._inputs.checks import as_number, as_vector, as_weights
from .._kernels.jit import Array, Vector
from .._kernels.rows import raise_to_secants
from .._kernels.threads import in_slices
from .._kernels.vectors import add_product, dot, weighted_dot
from .._operators.compress import compressed
from .._operators.design import Design, StoredDesign
from .._operators.design_input import as_design
from .._operators.gram import GramHessian
from ._linear_gap import MarginEvaluation, MarginModel
from ._loss import Loss


class LinearModel(MarginModel):
    def __init__(
        self, design: Design, loss: Loss, ridge: Vector, offset: Vector | None = None
    ) -> None:
        if design.shape[1] == 0:
            raise ValueError("the data matrix has no columns")
        self.dim = design.shape[1]
        self._design, self._loss, self._ridge, self._offset = design, loss, ridge, offset
        self._least_ridge, self._most_ridge = float(ridge.min()), float(ridge.max())

    def _evaluate(self, x: Vector, work: Work) -> LinearEvaluation:
        design = self._design
        margins = design.times(x) if x.any() else np.zeros(design.shape[0])
        if self._offset is not None:
            margins += self._offset
        return LinearEvaluation(self, x, work, margins)

    @cached_property
    def _column_units(self) -> Vector | None:
        weight = self._design.total(np.array([self._loss.weights.sum()]))[0]
        # Below this floor, a column's curvature comes from the ridge whatever its units.
        return self._design.column_units(self._ridge / (weight * self._loss.typical_curvature or 1))


class FittedModel(LinearModel):
    """A linear model with the arguments that all losses on data `X` and targets `y` share."""

    def _set_up(
        self,
        make_loss: Any,
        X: Any,
        y: Any,
        C: float,
        l2: Any,
        intercept: bool | float,
        sample_weight: Any,
        offset: Any,
    ) -> None:
        constant = as_number(float(intercept), "intercept") or None
        design = as_design(X, "X", constant_column=constant)
        height, dim = design.shape
        if design.total(np.array([float(height)]))[0] == 0:
            raise ValueError("X has no rows")
        weights = np.full(height, as_number(C, "C", above=0))
        if sample_weight is not None:
            weights *= as_weights(sample_weight, "sample_weight", height)
        if constant is None or (np.ndim(l2) == 1 and np.size(l2) == dim):
            ridge = as_weights(l2, "l2", dim)
        else:
            ridge = np.append(as_weights(l2, "l2", dim - 1), 0.0)
        loss = make_loss(as_vector(y, "y", height), weights)
        offset = None if offset is None else as_vector(offset, "offset", height)
        LinearModel.__init__(self, design, loss, ridge, offset)
        self._has_intercept = constant is not None


class LinearEvaluation(MarginEvaluation):
    objective: LinearModel
    loosest_solve = 0.45

    def __init__(
        self,
        objective: LinearModel,
        x: Vector,
        work: Work,
        margins: Vector,
        losses: tuple[float, Vector, Vector] | None = None,
    ) -> None:
        super().__init__(objective, x, work)
        self.margins = margins
        #: The margins and slopes at the previous iterate.
        self.past: tuple[Vector, Vector] | None = None
        self.own_loss, self.slopes, self.curvatures = losses or objective._loss.evaluate(margins)

    @cached_property
    def ridge_value(self) -> float:
        return weighted_dot(self.x, self.objective._ridge, self.x) / 2

    def _value(self) -> float:
        return self.total(self.own_loss) + self.ridge_value

    def _gradient(self) -> Vector:
        gradient = self.objective._design.transposed_times(self.slopes)
        in_slices(add_product, 1.0, self.objective._ridge, self.x, gradient)
        return gradient

    def _hessian(self) -> GramHessian:
        model, cautious = self.objective, self._cautious_curvatures if self.past else None
        return GramHessian(model._design, self.curvatures, model._ridge, cautious=cautious)

    def _cautious_curvatures(self) -> Vector:
        """A row that the last step threw to the wrong side has a steep slope and next to no
        curvature. The true model would send it much too far back, and the line search would then
        cut the whole step short. So it keeps the curvature that it will meet on its way.
        """
        assert self.past is not None
        curvatures = self.curvatures.copy()
        raise_to_secants(*self.past, self.margins, self.slopes, curvatures)
        return curvatures

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _MarginLine(self, direction, end)

    def metric(self) -> Vector | None:
        return self.objective._column_units

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        has_conjugate = type(self.objective._loss).fenchel_gap is not Loss.fenchel_gap
        return super().gap(psi, subgradient) if has_conjugate else None

    def _transposed_times(self, design: Design, u: Vector) -> Vector:
        return design.transposed_times(u)

    def _slope_change(self, block: StoredDesign, step: Vector) -> tuple[Vector, float]:
        change = block.times(step)
        return self.curvatures * change, weighted_dot(change, self.curvatures, change)

    def _loss_hessian(self, block: StoredDesign) -> Array:
        return block.gram(self.curvatures)

    def _loss_gap(self, shift: Vector) -> float:
        return self.objective._loss.fenchel_gap(self.margins, self.slopes, self.curvatures, shift)

    def _total_curvature(self) -> float:
        loss = self.objective._loss
        return max(self.curvatures.sum(), loss.typical_curvature * loss.weights.sum())

    def why_no_minimizer(self) -> str | None:
        model = self.objective
        if model._most_ridge > 0:
            return None
        change = self.margins if model._offset is None else self.margins - model._offset
        reason = model._loss.why_no_minimizer(change)
        return reason if self.total(reason is None) == 0 else None

    def reduced(self) -> Reduction | None:
        model, x = self.objective, self.x
        if (compression := compressed(model._design)) is None:
            return None
        design, kept = compression.design, compression.kept
        others = model._ridge
        if model._least_ridge < model._most_ridge:
            others = np.delete(others, kept)
            if others.size == 0 or others.min() < others.max():
                return None
        ridge = np.append(model._ridge[kept], np.full(design.shape[0], others[0]))
        narrow = LinearModel(design, model._loss, ridge, model._offset)
        sources, coefficients = compression.sources, compression.coefficients
        z: Array = np.zeros(narrow.dim)
        if x.any():
            z = np.bincount(sources, coefficients * x, minlength=narrow.dim)
            if not np.allclose(coefficients * z[sources], x, rtol=1e-12, atol=0):
                return None
        losses = (self.own_loss, self.slopes, self.curvatures)
        start = LinearEvaluation(narrow, z, self.work, self.margins, losses)
        return Reduction(start, sources, coefficients)


class _MarginLine(Line):
    """Once `A s` is known, a point on the line costs no pass over the data."""

    origin: LinearEvaluation

    def __init__(self, origin: LinearEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        model = origin.objective
        self.tolerance = model._loss.line_tolerance
        self._change = model._design.times(direction)
        self._ridge_slope = weighted_dot(origin.x, model._ridge, direction)
        self._ridge_curvature = weighted_dot(direction, model._ridge, direction)
        self._probed: tuple[float, Vector, tuple[float, Vector, Vector]] | None = None

    def _losses(self, t: float) -> tuple[Vector, tuple[float, Vector, Vector]]:
        if self._probed is None or self._probed[0] != t:
            margins = t * self._change
            margins += self.origin.margins
            self._probed = (t, margins, self.origin.objective._loss.evaluate(margins))
        return self._probed[1:]

    def probe(self, t: float) -> tuple[float, float, float]:
        _, (loss, slopes, curvatures) = self._losses(t)
        change = self._change
        own = np.array([loss, dot(slopes, change), weighted_dot(change, curvatures, change)])
        loss, slope, curvature = self.origin.objective._design.total(own).tolist()
        ridge = self.origin.ridge_value + t * (self._ridge_slope + t * self._ridge_curvature / 2)
        slope += self._ridge_slope + t * self._ridge_curvature
        return loss + ridge, slope, curvature + self._ridge_curvature

    def _evaluate(self, t: float) -> Evaluation:
        origin, x = self.origin, self.point(t)
        margins, losses = self._losses(t)
        if (drift := origin._drift_to(x, margins)) is None:
            there = origin.objective._evaluate(x, origin.work)
        else:
            there = LinearEvaluation(origin.objective, x, origin.work, margins, losses)
            there.drift = drift
        there.past = origin.margins, origin.slopes
        return there
