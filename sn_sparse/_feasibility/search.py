"""Rounds of the Newton method on the violation, until a point or a certificate passes its check.

Rounds differ in their weights. Any weights have the same zeros, and the minimizer for any gives a
certificate, so a round that stalls or dawdles hands its point to one with other weights.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

from .._core.work import OutOfTime, Work
from .._kernels.jit import Vector
from .._newton.point import Move, Point
from .._newton.result import Status
from .._newton.solve import solve
from .._newton.stopping import StoppingRule
from .opening import aim_inside
from .operators import approach, formed, forming_cost
from .polish import Polisher, single_row_certificate
from .scaling import equilibrate, normalize_rows, unit_scaling
from .system import System
from .violation import Violation

_ROUND = 500  # iterations in the first; the k-th has k times as many
_MOST_STALLS = 4
# Polishing is tried once so many steps together lower the value by less than this share.
_WINDOW, _SETTLED = 3, 1e-4
# After a try, the next waits for this factor on the iterations, and so many more.
_LATER, _PAUSE = 1.2, 15
# A try may take so many products for each iteration so far, counted from a head start.
_POLISH_PRODUCTS, _HEAD_START = 20, 50


@dataclass(frozen=True)
class Settings:
    tol: float
    p: float
    max_iter: float
    callback: Callable[[Any], Any] | None
    verbose: bool


class _ProofRule(StoppingRule):
    """Met by a point within the tolerance, or by one from which `certify` finds a certificate."""

    def __init__(
        self, objective: Violation, tol: float, certify: Callable[[Vector, int], bool], calls: float
    ) -> None:
        self._system, self._tol, self._certify = objective.system, tol, certify
        self._low, self._next_try = objective.most_within(tol), 0.0
        self._calls = calls
        self._values: list[float] = []

    def is_met(self, point: Point) -> str | None:
        # Half the tolerance is left for a checker that rounds otherwise.
        if point.value <= self._low and self._system.violation(point.x) <= self._tol / 2:
            return "x is within the tolerance"
        return None

    def is_met_after(self, move: Move) -> str | None:
        if move.point.smooth.work.calls >= self._calls:
            return "the round has had its calls"
        values = self._values
        values.append(move.point.value)
        settled = len(values) > _WINDOW and values[-1 - _WINDOW] <= (1 + _SETTLED) * values[-1]
        if not settled or len(values) < self._next_try:
            return None
        self._next_try = _LATER * len(values) + _PAUSE
        return self.is_met_at_rest(move.point)

    def is_met_at_rest(self, point: Point) -> str | None:
        if self._system.violation(point.x) <= self._tol:
            return "x is within the tolerance"
        return "there is a certificate" if self._certify(point.x, len(self._values)) else None


class Search:
    """Holds what is known so far: `x`, and a `certificate` once there is one."""

    def __init__(self, system: System, x: Vector, settings: Settings, work: Work) -> None:
        self._system, self._settings, self._work = system, settings, work
        system.share_clock(work)
        self._polisher = Polisher(system, work)
        self.x, self.iterations = x, 0
        self.scaling = normalize_rows(system) if system.stored else unit_scaling(system)
        self._design, self._calls = system.design, 0
        self._tried_forming = False
        self.certificate: Vector | None = None
        self._margins: Vector | None = None
        self._limit: Status | None = None  # the caller's, once one is reached

    @property
    def margins(self) -> Vector:
        """`A x` from a product with x itself, never from the solver's running updates."""
        if self._margins is None:
            self._margins = self._design.times(self.x)
        return self._margins

    @property
    def counts(self) -> tuple[int, int]:
        """Factorizations and Hessian products."""
        works = self._work, self._polisher.work
        return sum(w.factorizations for w in works), sum(w.hessian_products for w in works)

    def run(self) -> Status:
        """Search until there is a proof, which is `CONVERGED`, or a reason to give up."""
        system, tol, stalls = self._system, self._settings.tol, 0
        if system.stored:
            self.x, self._margins = aim_inside(system, self.scaling, self.x, tol, self._descend)
        else:
            self.x, self._margins = approach(system, self.x, tol, self._descend), None
        for number in count(1):
            if self.certificate is not None or system.violation(self.x, self.margins) <= tol:
                break
            if self._limit is not None:
                return self._limit
            if stalls >= _MOST_STALLS:
                return Status.NOT_FINITE if self._status == Status.NOT_FINITE else Status.STALLED
            if (calls := self._calls_until_forming()) <= 0:
                system, calls = self._form_matrix(), math.inf
            self.scaling = equilibrate(system, geometric=number % 2 == 1)
            if stalls:
                self.scaling = self.scaling.stressing(system, self.x, tol)
            objective = Violation(system, self.scaling, self._settings.p)
            rule = _ProofRule(objective, tol, partial(self._certify, objective), calls)
            self._descend(objective, self.x, max_iter=number * _ROUND, stopping_rule=rule)
            stalls += self._status != Status.MAX_ITER and self._calls_until_forming() > 0
        return Status.CONVERGED

    def _calls_until_forming(self) -> float:
        """An operator becomes a matrix once the search has cost as much. A call is two products."""
        if self._system.stored or self._tried_forming:
            return math.inf
        return forming_cost(self._design) / 2 - self._calls

    def _form_matrix(self) -> System:
        self._tried_forming = True
        with suppress(OutOfTime):
            design = formed(self._design, self._work.check_time) or self._design
            self._system = replace(self._system, design=design)
            self._polisher = Polisher(self._system, self._work)
        return self._system

    def _descend(self, objective: Violation, x: Vector, *, max_iter: int, **options: Any) -> Vector:
        """One run of the Newton method, unless the caller's limits have ended the search."""
        settings, work = self._settings, self._work
        if self._limit is not None:
            return x
        outcome = solve(
            objective,
            x,
            max_iter=min(max_iter, settings.max_iter - self.iterations),
            max_time=max(0.0, work.max_time - (work.clock() - work.started)),
            callback=settings.callback,
            verbose=settings.verbose,
            **({"rtol": 0.0} | options),
        )
        self.x, self._margins, self._status = outcome.x, None, outcome.status
        self._calls += outcome.work.calls
        self.iterations += len(outcome.trace)
        work.factorizations += outcome.work.factorizations
        work.hessian_products += outcome.work.products
        if outcome.status in (Status.MAX_TIME, Status.CALLBACK):
            self._limit = outcome.status
        elif self.iterations >= settings.max_iter:
            self._limit = Status.MAX_ITER
        return outcome.x

    def _certify(self, objective: Violation, x: Vector, steps: int) -> bool:
        products = _POLISH_PRODUCTS * (_HEAD_START + self.iterations + steps)
        self.certificate = self._polisher.certificate(objective._evaluate(x, Work()), products)
        if self.certificate is None:
            self.certificate = single_row_certificate(self._system)
        return self.certificate is not None
