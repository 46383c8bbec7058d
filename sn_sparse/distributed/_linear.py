"""The built-in linear models on sharded rows."""

from __future__ import annotations

from functools import cached_property
from inspect import signature
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._core.checks import as_vector, as_weights
from .._core.design import Design
from .._core.design_input import as_design
from .._core.gram import GramHessian
from .._core.hessian import Hessian
from .._core.objective import Evaluation, Line, Objective
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Array, Vector
from ..objectives import Logistic, SquaredHinge
from ..objectives._linear import FittedModel
from ..objectives._logistic import as_signs
from ._clock import OnTeamClock
from ._hessian import RankSumHessian
from ._team import Team


def linear_model(kind: Any, X: Any, y: Any, *, comm: Any = None, **settings: Any) -> Objective:
    """`kind(X, y, **settings)` for the rows of all ranks, given this rank's, which may be none.

    `kind` is a class such as `objectives.Logistic`. `sample_weight` and `offset` are for this
    rank's rows. The other settings must be equal on all ranks, and the ridge counts once.
    `comm` is an mpi4py communicator, by default that of all ranks.
    """
    team = Team.of(comm)
    with team.together():
        if not (isinstance(kind, type) and issubclass(kind, FittedModel)):
            raise TypeError(f"kind must be a class such as objectives.Logistic, not {kind!r}")
        if isinstance(X, LinearOperator):
            raise TypeError("X must be a dense or sparse matrix, not an operator")
        constant = float(settings.pop("intercept", False)) or None
        own = as_design(X, "X", constant_column=constant)
        y = as_vector(y, "y", own.shape[0])
    dim = team.agreed(own.shape[1], "the number of unknowns")
    if kind in (Logistic, SquaredHinge):  # a rank may have seen only one of the two labels
        labels = np.unique(np.concatenate(team.gather(np.unique(y)[:3])))
        y = as_signs(labels)[np.searchsorted(labels, y)]
    design = ShardedDesign(own, team)
    if design.total(np.array([float(own.shape[0])]))[0] == 0:
        raise ValueError("X has no rows on any rank")
    with team.together():
        l2 = settings.get("l2", signature(kind).parameters["l2"].default)
        if constant is not None and (np.ndim(l2) == 0 or np.size(l2) != dim):
            settings["l2"] = np.append(as_weights(l2, "l2", dim - 1), 0.0)
        model = kind(design, y, **settings)
    return ShardedModel(model, team)


class ShardedDesign(Design):
    """Vectors over rows stay with their rank. Every sum over rows is one all-reduce."""

    def __init__(self, own: Design, team: Team) -> None:
        self.own, self.team = own, team
        self.shape, [self.pass_cost] = own.shape, team.largest(own.pass_cost)

    def times(self, v: Vector) -> Vector:
        return self.own.times(v)

    def transposed_times(self, u: Vector) -> Vector:
        return self.team.add_up(self.shape[1:], lambda: self.own.transposed_times(u))

    @cached_property
    def column_sizes(self) -> Array:
        return self.team.add_up((self.shape[1], 2), lambda: self.own.column_sizes)

    def total(self, sums: Array) -> Array:
        return self.team.total(sums)


class ShardedModel(OnTeamClock):
    """A linear model on a `ShardedDesign`, whose Hessian hides this rank's rows.

    A step solver that saw them would choose its method by their number, and so by the rank.
    """

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        self._team.share_clock(work)
        return _ShardedEvaluation(self, work, self._objective._evaluate(x, Work()))


class _ShardedEvaluation(Evaluation):
    def __init__(self, objective: Objective, work: Work, whole: Evaluation) -> None:
        super().__init__(objective, whole.x, work)
        self.whole = whole

    def _value(self) -> float:
        return self.whole.value

    def _gradient(self) -> Vector:
        return self.whole.gradient

    def _hessian(self) -> Hessian:
        whole = self.whole.hessian()
        assert isinstance(whole, GramHessian) and isinstance(whole.design, ShardedDesign)
        team = whole.design.team
        ridge = np.zeros(whole.dim) if team.rank else whole.ridge
        return RankSumHessian(GramHessian(whole.design.own, whole.weights, ridge), team)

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
