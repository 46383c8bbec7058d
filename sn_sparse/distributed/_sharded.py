"""A linear model of which each rank holds some rows."""

from __future__ import annotations

from functools import cached_property
from typing import Any, cast

from .._core.hessian import Hessian
from .._core.objective import Evaluation, Line, Objective
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Array, Vector
from .._operators.design import Design, StoredDesign
from .._operators.gram import GramHessian
from ._clock import OnTeamClock
from ._hessian import ShardedHessian
from ._team import Team


class ShardedDesign(Design):
    """Vectors over rows stay with their rank. Every sum over rows is one all-reduce."""

    def __init__(self, own: Design, team: Team) -> None:
        self.own, self.team = own, team
        self.shape, [self.pass_cost] = own.shape, team.largest(own.pass_cost)
        self.all_rows = int(team.total(own.shape[0]))

    def times(self, v: Vector) -> Vector:
        return self.own.times(v)

    def transposed_times(self, u: Vector) -> Vector:
        return self.team.add_up(self.shape[1:], lambda: self.own.transposed_times(u))

    def gram_diagonal(self, weights: Vector) -> Vector:
        return self.team.add_up(self.shape[1:], lambda: self.own.gram_diagonal(weights))

    @cached_property
    def column_sizes(self) -> Array:
        return self.team.add_up((2, self.shape[1]), lambda: self.own.column_sizes)

    def stored_columns(self, chosen: Array) -> StoredDesign:
        return self.own.stored_columns(chosen)

    def total(self, sums: Array) -> Array:
        return self.team.total(sums)


class ShardedModel(OnTeamClock):
    """A linear model on a `ShardedDesign`, with a Hessian that all ranks treat alike."""

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        self._team.share_clock(work)
        return _ShardedEvaluation(self, work, self._objective._evaluate(x, Work()))

    def _caveats(self, psi: Penalty | None) -> list[str]:
        return self._objective._caveats(psi)


class _ShardedEvaluation(Evaluation):
    def __init__(self, objective: Objective, work: Work, whole: Evaluation) -> None:
        super().__init__(objective, whole.x, work)
        self.whole, self.loosest_solve = whole, whole.loosest_solve

    @cached_property
    def ridge_value(self) -> float:
        return self.whole.ridge_value

    def _value(self) -> float:
        return self.whole.value

    def _gradient(self) -> Vector:
        return self.whole.gradient

    def _hessian(self) -> Hessian:
        return ShardedHessian(cast(GramHessian, self.whole.hessian()))

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _ShardedLine(self, direction, end)

    def metric(self) -> Any:
        return self.whole.metric()

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        return self.whole.gap(psi, subgradient)

    def why_no_minimizer(self) -> str | None:
        return self.whole.why_no_minimizer()


class _ShardedLine(Line):
    def __init__(self, origin: _ShardedEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        self._whole = origin.whole.line(direction, end)
        self.tolerance = self._whole.tolerance

    def probe(self, t: float) -> tuple[float, float, float]:
        return self._whole.probe(t)

    def _evaluate(self, t: float) -> Evaluation:
        return _ShardedEvaluation(self.origin.objective, self.origin.work, self._whole.at(t))
