"""`sum_i loss_i(<a_i, x> + offset_i) + sum_j ridge_j x_j^2 / 2`, for any loss."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from .._core.hessian import Hessian
from .._core.objective import Evaluation, Reduction
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Array, Vector
from .._kernels.rows import raise_to_secants
from .._kernels.vectors import weighted_dot
from .._operators.compress import ColumnMerging, compressed
from .._operators.design import Design, StoredDesign
from .._operators.gram import GramHessian
from .._operators.hessians import OperatorHessian
from ._dual_ascent import DualAscent
from ._linear_gap import duality_gap
from ._loss import WeightedLoss
from ._margins import Losses, MarginEvaluation, MarginModel
from ._shared_ascent import SharedAscent

# The rounding error of a value, which a gap that is a difference of values must allow for.
_VALUE_ROUNDING = 1e-12


class StoredRows(NamedTuple):
    """The parts of a `RowModel`. Margins here are without the offset."""

    design: StoredDesign
    weighted: WeightedLoss
    offset: Vector | None
    ridge: Vector

    def losses(self, margins: Vector) -> Losses:
        return self.weighted.evaluate(margins if self.offset is None else margins + self.offset)

    def loss_gap(self, margins: Vector, losses: Losses, shift: Vector) -> float:
        rows, z = self.weighted, margins if self.offset is None else margins + self.offset
        return rows.loss._fenchel_gap(z, rows.targets, rows.weights, losses, shift)


class RowModel(MarginModel):
    """A model with one margin a row, from parts that are ready."""

    def __init__(self, design: Design, rows: WeightedLoss, ridge: Vector) -> None:
        self._rows, self._line_tolerance = rows, rows.loss._line_tolerance
        self._own_curvature = rows.loss._typical_curvature * rows.weights.sum()
        self._hold(design, ridge)

    def _evaluate(self, x: Vector, work: Work) -> LinearEvaluation:
        return LinearEvaluation(self, x, work, self._margins(x))

    def _stored_rows(self) -> StoredRows | None:
        loss = self._rows.loss
        if not (isinstance(self._design, StoredDesign) and loss._trusted and loss._has_gap):
            return None
        return StoredRows(self._design, self._rows, self._offset, self._ridge)

    def _times(self, design: Design, v: Vector) -> Vector:
        return design.times(v) if v.any() else np.zeros(design.shape[0])

    def _transposed_times(self, design: Design, u: Vector) -> Vector:
        return design.transposed_times(u)

    def _guard(self) -> Any:
        """Around a user's code, which may fail in one process only."""
        return nullcontext() if self._rows.loss._trusted else self._design.team.together()

    def _losses(self, margins: Vector) -> Losses:
        with self._guard():
            return self._rows.evaluate(margins)

    def _curvature_along(self, losses: Losses, change: Vector) -> float:
        return weighted_dot(change, losses[2], change)


class LinearEvaluation(MarginEvaluation):
    objective: RowModel
    loosest_solve = 0.45
    _own_gap = math.inf

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.curvatures, self._rows = self.losses[2], self.objective._rows
        self.trusted, self.has_gap = self._rows.loss._trusted, self._rows.loss._has_gap
        self.is_quadratic = self._rows.loss._is_squared

    def _hessian(self) -> Hessian:
        design, ridge = self.objective._design, self.objective._ridge
        if not self.trusted and self.objective._total(not (self.curvatures >= 0).all())[0]:
            bends = self.curvatures  # some are negative, and a Gram matrix takes their roots
            return OperatorHessian(ridge.size, lambda v: design.gram_times(bends, v) + ridge * v)
        cautious = self._cautious_curvatures if self.past else None
        return design.completed(GramHessian(design, self.curvatures, ridge, cautious=cautious))

    def _cautious_curvatures(self) -> Vector:
        """A row that the last step threw to the wrong side has a steep slope and next to no
        curvature. The true model would send it much too far back, and the line search would then
        cut the whole step short. So it keeps the curvature that it will meet on its way.
        """
        curvatures, (margins, slopes) = self.curvatures.copy(), self.past
        raise_to_secants(margins, slopes, self.margins, self.slopes, curvatures)
        return curvatures

    def legacy(self, length: float) -> tuple[Vector, Vector]:
        return self.margins, self.slopes

    def shortcut_of(self, whole: Evaluation, tolerance: float) -> tuple[Evaluation, str] | None:
        if not (self.trusted and self.has_gap) or whole.ridge_value:
            return None
        alone = self if whole is self else self._as_one_model(whole)
        if alone is None or (there := alone._after_dual_sweeps(tolerance)) is None:
            return None
        return there if whole is self else whole.moved_to(there.x), "dual"

    def _as_one_model(self, whole: Evaluation) -> LinearEvaluation | None:
        """A sum at zero, if it consists of models with this loss, and of ridges."""
        parts, loss = [t for t in whole.terms if isinstance(t, LinearEvaluation)], self._rows.loss
        losses = [part._rows.loss for part in parts]
        is_alike = all(type(each) is type(loss) and vars(each) == vars(loss) for each in losses)
        is_sparse = (rows := self.objective._stored_rows()) and rows.design.columns is not None
        if parts[0] is not self or self.x.any() or not (is_alike and is_sparse):
            return None
        margins = np.concatenate([part.margins for part in parts])
        if (gram := whole.hessian().gram) is None or gram.design.shape[0] != margins.size:
            return None
        targets = np.concatenate([part._rows.targets for part in parts])
        weights = np.concatenate([part._rows.weights for part in parts])
        model = RowModel(gram.design, WeightedLoss(loss, targets, weights), gram.ridge)
        model._offset = margins
        return model._evaluate(self.x, whole.work)

    def _after_dual_sweeps(self, tolerance: float) -> LinearEvaluation | None:
        model = self.objective
        design, ridge = model._design, model._ridge
        kind = DualAscent if design.team.size == 1 else SharedAscent
        if not kind.suits(design):
            return None
        if (free := np.flatnonzero(model._ridge_inverse[1])).size > 1:
            return None
        column = model._block(free).matrix()[:, 0] if free.size else None
        if (ascent := kind.of(design, self._rows, ridge, column, self.margins)) is None:
            return None
        aim, is_fast = tolerance, True
        while is_fast:
            is_fast = ascent.run(aim, self.work)
            there, duals = model._evaluate(self.x + ascent.step, self.work), ascent.duals()
            [gap] = model._total(there.loss_gap(duals - there.slopes))
            gap += _VALUE_ROUNDING * there.value
            is_fast &= math.inf > gap > max(tolerance, 2 * _VALUE_ROUNDING) * there.value
            aim = tolerance * np.divide(ascent.gap, gap)  # the sweeps' own estimate was too low
        # Nothing is taken on trust from the sweeps. A free intercept's entry is rounding error.
        residual = design.transposed_times(duals) + ridge * there.x
        gap += weighted_dot(residual, model._ridge_inverse[0], residual) / 2
        if gap < there.value:
            there.floor, there._own_gap = there.value - gap, gap
        return there

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        if self._own_gap < math.inf:
            return self._own_gap
        gap = super().gap(psi, subgradient)
        if self.floor == -math.inf:
            return gap
        return min(self.value - self.floor, math.inf if gap is None else gap)

    def gap_of(self, whole: Evaluation, psi: Penalty | None, subgradient: Vector) -> float | None:
        return duality_gap(self, whole, psi, subgradient)

    def slope_change(self, change: Vector) -> tuple[Vector, float]:
        return self.curvatures * change, weighted_dot(change, self.curvatures, change)

    def loss_hessian(self, block: StoredDesign) -> Array:
        return block.gram(self.curvatures)

    def loss_gap(self, shift: Vector) -> float:
        rows = self._rows
        with self.objective._guard():
            return rows.loss._fenchel_gap(
                self.margins, rows.targets, rows.weights, self.losses, shift
            )

    def own_curvature(self) -> float:
        return max(self.curvatures.sum(), super().own_curvature())

    def runs_off(self, change: Vector) -> str | None:
        return self._rows.loss._why_no_minimizer(change, self._rows.targets, self._rows.weights)

    def _merged_columns(self) -> Reduction | None:
        model, x = self.objective, self.x
        if not (merged := compressed(model._design)):
            return None
        if (ridge := merged.ridge(model._ridge)) is None or (z := merged.unknowns(x)) is None:
            return None
        narrow = model._on(merged.design, ridge)
        return ColumnMerging(
            LinearEvaluation(narrow, z, self.work, self.margins, self.losses), merged
        )
