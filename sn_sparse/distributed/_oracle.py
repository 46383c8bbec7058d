"""The sum over ranks of any oracle."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.hessian import Hessian
from .._core.objective import DOUBLE, Evaluation, Line, Objective
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Vector
from .._operators.functions import Oracle
from .._operators.metrics import as_metric
from .._operators.oracle import as_objective, dimension_of
from .._operators.precision import SINGLE
from .._operators.sum import Sum
from .._operators.team import Team
from ._hessian import RankSumHessian

_ZERO = Oracle(lambda x: 0.0, np.zeros_like, hessian=lambda x: sp.csr_matrix((x.size, x.size)))


class SumOverRanks(Sum):
    """`f(x) = sum over ranks of oracle(x) + replicated(x)`, as an oracle for `minimize`.

    Parameters
    ----------
    oracle
        This rank's share of f, such as the loss on its rows; None if it has no share.
    replicated
        An oracle that is the same on every rank and counts once, such as a ridge.
    dim
        The number of unknowns, if no rank's oracle has a `dim`.
    comm
        An mpi4py communicator, by default that of all ranks.

    An exception in one rank's oracle is raised on every rank.
    """

    def __init__(
        self, oracle: Any, *, replicated: Any = None, dim: int | None = None, comm: Any = None
    ) -> None:
        team = Team.of(comm)
        with team.together():
            dims = {dim, *(dimension_of(o) for o in (oracle, replicated) if o is not None)}
        known = sorted(set().union(*team.gather(dims)) - {None})
        if len(known) != 1:
            raise ValueError(f"the ranks must have one dim, but have {known or 'none; give dim'}")
        total = _RankSum(as_objective(_ZERO if oracle is None else oracle, known[0]), team)
        super().__init__(*([total] if replicated is None else [total, replicated]))


class _RankSum(Objective):
    def __init__(self, own: Objective, team: Team) -> None:
        self.own, self.team, self.dim = own, team, own.dim
        self.epsilon = DOUBLE  # the coarsest of any rank

    def _for_run(self, psi: Penalty | None) -> Objective:
        return _RankSum(self.own._for_run(psi), self.team)

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        self.team.share_clock(work)
        return _RankSumEvaluation(self, x, work, lambda: self.own._evaluate(x, Work()))


class _RankSumEvaluation(Evaluation):
    trusted = False
    objective: _RankSum

    def __init__(
        self, objective: _RankSum, x: Vector, work: Work, begin: Callable[[], Evaluation]
    ) -> None:
        super().__init__(objective, x, work)
        self.team, self._begin = objective.team, begin

    @cached_property
    def own(self) -> Evaluation:
        """Begun only inside an all-reduce, which carries a failure to the other ranks."""
        own = self._begin()
        del self._begin  # it may hold the evaluation before this one
        return own

    @property
    def epsilon(self) -> float:
        return self.objective.epsilon

    def measure_precision(self) -> None:
        with self.team.together():
            self.own.measure_precision()
        [self.objective.epsilon] = self.team.largest(self.own.epsilon)

    def _value(self) -> float:
        value, single = self.team.add_up(
            (2,), lambda: (self.own.value, self.own.epsilon > DOUBLE), self.x
        )
        self.objective.epsilon = SINGLE if single else DOUBLE
        return float(value)

    def _gradient(self) -> Vector:
        return self.team.add_up(self.x.shape, lambda: self.own.gradient, self.x)

    def _hessian(self) -> Hessian:
        with self.team.together():
            own = self.own.hessian()
        return RankSumHessian(own, self.team)

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _RankSumLine(self, direction, end)

    def metric(self) -> Vector | None:
        def offer() -> Vector:
            given = self.own.metric()
            return (
                np.zeros(self.x.size) if given is None else as_metric(given, self.x.size).diagonal
            )

        total = self.team.add_up(self.x.shape, offer)
        return total if total.all() else None


class _RankSumLine(Line):
    """A probe sends three numbers, not a gradient."""

    origin: _RankSumEvaluation

    @cached_property
    def _own(self) -> Line:
        return self.origin.own.line(self.direction, self._end)

    def probe(self, t: float) -> tuple[float, float, float]:
        value, slope, curvature = self.origin.team.add_up((3,), lambda: self._own.probe(t)).tolist()
        return value, slope, curvature

    def _evaluate(self, t: float) -> Evaluation:
        origin = self.origin
        return _RankSumEvaluation(
            origin.objective, self.point(t), origin.work, lambda: self._own.at(t)
        )
