"""The proximal method of multipliers. Each round is one run of the Newton method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._core.objective import Evaluation
from .._core.work import Work
from .._kernels.jit import Vector
from .._kernels.vectors import dot, weighted_dot
from .._newton.point import Move, Point, Problem
from .._newton.result import Outcome
from .._newton.solve import solve
from .._newton.stopping import StoppingRule
from .._steps.rebuilding import RebuildPolicy
from .._steps.smooth import KeptPreconditioners
from .audit import has_negative_curvature
from .envelopes import Centre
from .hessian import Curvatures
from .lagrangian import Lagrangian, LagrangianEvaluation
from .optimality import AIM, TOLERANCE, Candidate, assess, slack_of
from .splitting import Splitting
from .units import Units

# Rho and sigma are in the run's `Units`. Their first values, from afar and from near the solution:
_COLD, _WARM = (10.0, 1e-4), (1e4, 1e-7)
_MOST_RHO = 1e10
# A row's miss must fall to this share in a round. If it does not, its rho grows by up to the
# first factor, and if the worst does not, every rho grows by at least the second.
_SLOW, _GROWTH, _LEAST_GROWTH = 0.25, 30.0, 3.0
# Rho stays while stationarity is this many times further from its aim than the rows are,
_LAGGING = 100.0
# and it then comes down towards this multiple of sigma, beyond which factors keep no digits.
_MOST_SPREAD = 1e12
# The factor by which sigma and the tolerance of a round fall.
_FALL = 0.1
# A round's gradient must be this small beside its change of x and the multipliers.
_RELATIVE_ERROR = 0.3
_MOST_STEPS = 200
# Within a round: the first lambda over sigma, the loosest inner solve, and a cheap factor's cost.
_FIRST_LAM, _LOOSEST_SOLVE, _CHEAP_FACTOR = 1e-2, 1e-2, 12.0


class Rounds:
    """Holds x, the multipliers, rho and sigma."""

    def __init__(
        self,
        splitting: Splitting,
        start: Evaluation,
        curvatures: Curvatures,
        units: Units,
        settings: dict[str, Any],
    ) -> None:
        self.splitting, self._settings = splitting, settings
        self.curvatures, self.units = curvatures, units
        self._reach = float(np.abs(start.x).max())
        self._begin(start, [np.zeros(rows.size) for rows in units.rows], *_COLD)
        self.latest = self._assess(self._lagrangian()._evaluate_first(Work()), None)

    @cached_property
    def _kept(self) -> KeptPreconditioners:
        """An assembled matrix gets the usual preconditioners, which the first round chooses."""
        policy = RebuildPolicy(self.curvatures.factors.candidates(), cheap=_CHEAP_FACTOR)
        return {} if self.curvatures.assembly else {self.smooth.x.size: policy}

    def resume(self, near: Candidate) -> None:
        self._begin(near.smooth, near.multipliers[: len(self.centres)], *_WARM)
        self.latest, self._share = near, AIM.stationarity / _FALL

    def _begin(
        self, start: Evaluation, multipliers: Sequence[Vector], rho: float, sigma: float
    ) -> None:
        self.smooth, self.sigma, self._share = start, sigma, 1.0
        self._misses = [np.full(rows.size, np.inf) for rows in self.units.rows]
        self._centre(multipliers, [rho * rows for rows in self.units.rows])

    def _centre(self, multipliers: Sequence[Vector], rho: Sequence[Vector]) -> None:
        parts = zip(self.splitting.blocks, multipliers, rho, strict=True)
        self.centres = [
            Centre(block.design.times(self.smooth.x), y, own) for block, y, own in parts
        ]

    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(
            self.splitting,
            self.smooth,
            self.centres,
            self.sigma,
            self.units.columns,
            self.curvatures,
        )

    def is_saddle(self, end: Candidate) -> bool:
        """Whether f has negative curvature that the active rows do not make up for."""
        self._begin(end.smooth, end.multipliers[: len(self.centres)], *_COLD)
        point = self._lagrangian()._evaluate_first(Work())
        point.trusted = False
        return self.splitting.kept is None and has_negative_curvature(point)

    def advance(self, work: Work) -> Outcome:
        lagrangian = self._lagrangian()
        rule = _RoundRule(self.units.rows, self.latest.sizes, _FALL * self._share)
        first = lagrangian._evaluate_first(Work())
        norm = math.sqrt(dot(first.gradient, first.gradient / lagrangian.metric))
        h0 = _FIRST_LAM * self.sigma / norm if 0 < norm < math.inf else None
        outcome = solve(
            lagrangian,
            lagrangian.first,
            psi=self.splitting.kept,
            stopping_rule=rule,
            max_iter=_MOST_STEPS,
            max_time=work.time_left,
            kept=self._kept,
            loosest_solve=_LOOSEST_SOLVE,
            **({"h0": h0} | self._settings),
        )
        work.hessian_products += outcome.work.hessian_products
        work.factorizations += outcome.work.factorizations
        work.inner_iterations += outcome.work.inner_iterations
        if rule.best is not None:
            self._update(rule.best, rule.is_done)
        return outcome

    def _update(self, point: Point, is_solved: bool) -> None:
        end = point.smooth
        assert isinstance(end, LagrangianEvaluation)
        self.smooth = end.smooth.moved_to(end.smooth.x)  # without the errors of running updates
        self._reach = max(self._reach, float(np.abs(self.smooth.x).max()))
        self.latest = self._assess(end, point.subgradient - end.gradient)
        if is_solved:
            self._share *= _FALL
            self._centre(self.latest.multipliers, self._adapt(end))
        else:
            self._centre([c.y for c in self.centres], [c.rho for c in self.centres])

    def _adapt(self, end: LagrangianEvaluation) -> list[Vector]:
        """Lower sigma, and return the next rho."""
        now, units = self.latest, self.units.rows
        parts = zip(self.centres, end.envelopes, units, strict=True)
        misses = [np.abs(e.slopes - c.y) / c.rho * np.sqrt(rows) for c, e, rows in parts]
        worst, earlier = _largest(misses), _largest(self._misses)
        slack = now.slack and now.slack / now.scale
        primal = max(now.errors.violation / AIM.violation, slack / AIM.complementarity)
        dual = now.errors.stationarity / AIM.stationarity
        levels = [centre.rho / rows for centre, rows in zip(self.centres, units, strict=True)]
        highest = _largest(levels)
        if primal > max(1, dual / _LAGGING) and worst > 0:
            least = _LEAST_GROWTH if worst > _SLOW * earlier else 1.0
            for k, miss in enumerate(misses):
                own = np.where(miss > _SLOW * self._misses[k], _GROWTH * miss / worst, 1.0)
                levels[k] = levels[k] * np.maximum(least, own)
        self._misses = misses
        if dual > 1 or now.errors.complementarity > AIM.complementarity > slack:
            self.sigma *= _FALL
        cap = _MOST_RHO
        if dual > max(primal, 1.0):
            cap = min(cap, max(_MOST_SPREAD * self.sigma, _FALL * highest))
        blocks = zip(self.splitting.blocks, levels, units, strict=True)
        return [
            block.envelope.pooled(np.minimum(level, cap) * rows) for block, level, rows in blocks
        ]

    def _assess(self, end: LagrangianEvaluation, psi_subgradient: Vector | None) -> Candidate:
        smooth, splitting = self.smooth, self.splitting
        hessian = self.curvatures.of_f(smooth)
        if splitting.ends_with_exact:
            smooth = smooth.moved_to(end.envelopes[-1].nearest)
        multipliers = [local.slopes for local in end.envelopes]
        slack = slack_of(splitting, smooth.x, end.envelopes)
        return assess(
            splitting,
            smooth,
            multipliers,
            slack,
            hessian,
            self.units,
            self._reach,
            psi_subgradient,
        )


def _largest(arrays: Sequence[Vector]) -> float:
    return max((float(each.max(initial=0.0)) for each in arrays), default=0.0)


class _RoundRule(StoppingRule):
    """Met once the gradient is small beside the round's own change of the multipliers and x."""

    def __init__(self, rows: list[Vector], sizes: Vector, share: float) -> None:
        self._rows, self._sizes, self._share = rows, sizes, share
        self.best: Point | None = None
        self.is_done = False
        self._record, self._idle = math.inf, 0

    def begin(self, start: Point, problem: Problem, solvers: Any) -> None:
        self._start = start
        self._limit = self._share * (problem.metric.dual_norm(self._sizes) or start.grad_norm)

    def is_met(self, point: Point) -> str | None:
        if self.best is None or point.value <= self.best.value + self.best.resolution:
            self.best = point
        if point is self._start and point.grad_norm > 0:
            return None
        if self._is_within(point, AIM.complementarity / 10):
            return self._done(point)
        if point.grad_norm <= self._limit and point.grad_norm <= _RELATIVE_ERROR * self._change(
            point
        ):
            return self._done(point)
        return None

    def is_met_after(self, move: Move) -> str | None:
        point = move.point
        self._idle = 0 if point.grad_norm < self._record / 2 else self._idle + 1
        self._record = min(self._record, point.grad_norm)
        is_stuck = self._idle >= 3 and self._is_within(point, AIM.stationarity)
        return self._done(point) if is_stuck else None

    def is_met_at_rest(self, point: Point) -> str | None:
        return self._done(point) if self._is_within(point, TOLERANCE.stationarity) else None

    def _done(self, point: Point) -> str:
        self.best, self.is_done = point, True
        return "the round is over"

    def _is_within(self, point: Point, share: float) -> bool:
        return bool((np.abs(point.subgradient) <= share * self._sizes).all())

    def _change(self, point: Point) -> float:
        here = point.smooth
        assert isinstance(here, LagrangianEvaluation)
        own = here.objective
        total = own.sigma * weighted_dot(here.moved, own.ridge, here.moved)
        for centre, envelope, rows in zip(own.centres, here.envelopes, self._rows, strict=True):
            change = envelope.slopes - centre.y
            total += dot(change, change / rows)
        return math.sqrt(total)
