"""`sum_i loss_i(<a_i, x> + offset_i) + sum_j ridge_j x_j^2 / 2`, for any loss."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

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
from ._linear_gap import duality_gap
from ._loss import WeightedLoss
from ._margins import Losses, MarginEvaluation, MarginModel


class RowModel(MarginModel):
    """A model with one margin a row, from parts that are ready."""

    def __init__(self, design: Design, rows: WeightedLoss, ridge: Vector) -> None:
        self._rows, self._line_tolerance = rows, rows.loss._line_tolerance
        self._own_curvature = rows.loss._typical_curvature * rows.weights.sum()
        self._hold(design, ridge)

    def _evaluate(self, x: Vector, work: Work) -> LinearEvaluation:
        return LinearEvaluation(self, x, work, self._margins(x))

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

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.curvatures, self._rows = self.losses[2], self.objective._rows
        self.trusted, self.has_gap = self._rows.loss._trusted, self._rows.loss._has_gap

    def _hessian(self) -> Hessian:
        design, ridge = self.objective._design, self.objective._ridge
        if not self.trusted and self.objective._total(not (self.curvatures >= 0).all())[0]:
            bends = self.curvatures  # some are negative, and a Gram matrix takes their roots
            return OperatorHessian(ridge.size, lambda v: design.gram_times(bends, v) + ridge * v)
        cautious = self._cautious_curvatures if self.past else None
        return design.completed(GramHessian(design, self.curvatures, ridge, cautious=cautious))

    def legacy(self, length: float) -> tuple[Vector, Vector]:
        return self.margins, self.slopes

    def _cautious_curvatures(self) -> Vector:
        """A row that the last step threw to the wrong side has a steep slope and next to no
        curvature. The true model would send it much too far back, and the line search would then
        cut the whole step short. So it keeps the curvature that it will meet on its way.
        """
        curvatures, (margins, slopes) = self.curvatures.copy(), self.past
        raise_to_secants(margins, slopes, self.margins, self.slopes, curvatures)
        return curvatures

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

    def reduced(self, psi: Penalty | None) -> Reduction | None:
        model, x = self.objective, self.x
        if (centering := super().reduced(psi)) or psi or not (merged := compressed(model._design)):
            return centering
        if (ridge := merged.ridge(model._ridge)) is None or (z := merged.unknowns(x)) is None:
            return None
        narrow = model._on(merged.design, ridge)
        return ColumnMerging(
            LinearEvaluation(narrow, z, self.work, self.margins, self.losses), merged
        )
