"""Binary logistic regression with a duality gap that allows for a free intercept.

The intercept's gradient must vanish at the dual point. So that point is the slopes after a Newton
step in the intercept alone, taken to first order, which zeroes it exactly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.objective import Evaluation, Line, Reduction
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from ..objectives import Logistic
from ..objectives._linear import LinearEvaluation, _MarginLine


class BinaryModel(Logistic):
    #: The value in the one unpenalized column, if that is the intercept's.
    constant: float | None = None
    _loosest_solve = LinearEvaluation.loosest_solve

    def _evaluate(self, x: Vector, work: Work) -> LinearEvaluation:
        return _Evaluation(super()._evaluate(x, work), self)


class _Evaluation(LinearEvaluation):
    def __init__(self, plain: Evaluation, model: BinaryModel) -> None:
        vars(self).update(vars(plain))
        self.model, self.loosest_solve = model, model._loosest_solve

    def moved_to(self, x: Vector) -> Evaluation:
        return _Evaluation(super().moved_to(x), self.model)

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _Line(self, direction, end)

    def reduced(self) -> Reduction | None:
        reduction = super().reduced()
        return reduction and replace(reduction, start=_Evaluation(reduction.start, self.model))

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        model, ridge, constant = self.objective, self.objective._ridge, self.model.constant
        by_ridge = model._most_ridge > 0
        if constant is None or not (by_ridge or psi):
            return super().gap(psi, subgradient)
        j = int(ridge.argmin()) if by_ridge else ridge.size - 1
        pull, curvature = self.gradient[j] / constant, self.curvatures.sum()
        if not abs(pull) < curvature:  # the dual point would leave the conjugate's domain
            return None
        shift = self.curvatures * (-pull / curvature)
        slope = model._design.transposed_times(shift)
        slope += subgradient if by_ridge else self.gradient
        slope[j] = 0.0
        if by_ridge:  # the first term is chi-squared, which bounds the loss's share
            return pull * (pull / curvature) + dot(slope, slope / np.where(ridge, ridge, 1.0)) / 2
        if psi is None or (share := psi.fenchel_gap(self.x, slope)) is None:
            return None
        duals = share[0] * (self.slopes + shift)
        conjugate = model._loss.conjugate(duals)
        assert conjugate is not None
        return max(0.0, self.own_loss + conjugate - dot(duals, self.margins) + share[1])


class _Line(_MarginLine):
    origin: _Evaluation

    def _evaluate(self, t: float) -> Evaluation:
        return _Evaluation(super()._evaluate(t), self.origin.model)
