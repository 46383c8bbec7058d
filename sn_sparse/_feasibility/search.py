"""Rounds of the Newton method on the violation, until a point or a certificate passes its check.

Rounds differ in their weights. Any weights have the same zeros, and the minimizer for any gives a
certificate, so a round that stalls or dawdles hands its point to one with other weights.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _costs as costs
from .._core.work import OutOfTime, Work
from .._kernels.jit import Vector
from .._newton.point import Move, Point
from .._newton.result import Status
from .._newton.solve import solve
from .._newton.stopping import StoppingRule
from ..penalties import Box
from .interior import InteriorSearch, Paths
from .opening import aim_inside
from .operators import approach, formed, forming_cost
from .polish import Polisher
from .progress import Progress, StepLog, Stopped
from .relaxation import relax
from .scaling import Scaling, equilibrate, normalize_rows, unit_scaling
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
_STEP_CALLS = 8  # what a step's line search and bookkeeping cost, in calls with no product
# The opening gains fast while it lasts, so it may cost this many times what a round may.
_OPENING_PATIENCE = 4
# Rounds let the bounds give way. After a certificate, a short run finds x within them.
_SETTLING: dict[str, Any] = {"max_iter": 20, "rtol": 1e-4}


class _ProofRule(StoppingRule):
    """Met by a point within the tolerance, or by one from which `certify` finds a certificate."""

    def __init__(
        self,
        objective: Violation,
        tol: float,
        certify: Callable[[Vector, int], bool],
        is_over: Callable[[Work, int], bool],
    ) -> None:
        self._system, self._tol, self._certify = objective.system, tol, certify
        self._low, self._next_try = objective.most_within(tol), 0.0
        self._is_over = is_over
        self._values: list[float] = []

    def _violation(self, point: Point) -> float:
        return self._system.violation(self._system.within_bounds(point.x))

    def is_met(self, point: Point) -> str | None:
        # Half the tolerance is left for a checker that rounds otherwise.
        if point.value <= self._low and self._violation(point) <= self._tol / 2:
            return "x is within the tolerance"
        return None

    def is_met_after(self, move: Move) -> str | None:
        values = self._values
        if self._is_over(move.point.smooth.work, len(values) + 1):
            return "other steps now cost less"
        values.append(move.point.value)
        settled = len(values) > _WINDOW and values[-1 - _WINDOW] <= (1 + _SETTLED) * values[-1]
        if not settled or len(values) < self._next_try:
            return None
        self._next_try = _LATER * len(values) + _PAUSE
        return self.is_met_at_rest(move.point)

    def is_met_at_rest(self, point: Point) -> str | None:
        if self._violation(point) <= self._tol:
            return "x is within the tolerance"
        return "there is a certificate" if self._certify(point.x, len(self._values)) else None


class Search:
    """Holds what is known so far: `x`, and a `certificate` once there is one."""

    def __init__(self, system: System, x: Vector, progress: Progress) -> None:
        self._system, self._progress, self._work = system, progress, progress.work
        system.share_clock(self._work)
        self._polisher, self._paths = Polisher(system, self._work), Paths(system, self._work)
        self._design, self._calls, self._spent = system.design, 0, 0.0
        self._tried_forming, self._iterations_before = False, progress.iterations
        self.x = x
        self.certificate: Vector | None = None
        self._margins: Vector | None = None
        self._status = Status.STALLED

    @cached_property
    def scaling(self) -> Scaling:
        """That of the latest round."""
        system = self._system
        return normalize_rows(system) if system.stored else unit_scaling(system)

    @property
    def margins(self) -> Vector:
        """`A x` from a product with x itself, never from the solver's running updates."""
        if self._margins is None:
            x, height = self.x, self._design.shape[0]
            self._margins = self._design.times(x) if x.any() else np.zeros(height)
        return self._margins

    def run(self, *, settles: bool = True) -> Status:
        """Search until there is a proof, which is `CONVERGED`, or a reason to give up.

        Either way, x ends within the bounds. Unless it `settles`, it is only clipped to them.
        """
        system, progress, tol = self._system, self._progress, self._progress.tol
        if not system.stored:
            self.x = approach(system, self.x, tol, self._descend)
        else:
            if system.is_whole and progress.may_go_on():
                log = StepLog(progress, system, lambda: self.scaling, self.x, "relaxation")
                self.x = relax(system, self.x, tol, log.goes_on)
            if not self._has_proof():
                start = self.x, self.margins
                self.x, self._margins = aim_inside(
                    system,
                    self.scaling,
                    start,
                    tol,
                    self._descend,
                    lambda: self._paths_are_due(self._spent / _OPENING_PATIENCE),
                )
        status = self._take_rounds()
        if not np.array_equal(inside := system.within_bounds(self.x), self.x):
            self.x, self._margins = inside, None
            if self.certificate is not None and settles:
                objective = Violation(self._system, self.scaling, progress.p)
                self._descend(objective, inside, psi=Box(*system.bounds), **_SETTLING)
        return status

    def _has_proof(self) -> bool:
        if self.certificate is not None:
            return True
        inside = self._system.within_bounds(self.x)
        margins = self.margins if np.array_equal(inside, self.x) else self._design.times(inside)
        return self._system.violation(inside, margins) <= self._progress.tol

    def _take_rounds(self) -> Status:
        tol, number, stalls = self._progress.tol, 0, 0
        while not self._has_proof():
            if self._progress.limit is not None:
                return self._progress.limit
            if self._calls_until_forming() <= 0:
                self._form_matrix()
            if self._paths_are_due(math.inf if stalls >= _MOST_STALLS else self._spent):
                self._follow_paths()
                continue
            if stalls >= _MOST_STALLS:
                return Status.NOT_FINITE if self._status == Status.NOT_FINITE else Status.STALLED
            number, system = number + 1, self._system
            self.scaling = equilibrate(system, geometric=number % 2 == 1)
            if stalls:
                self.scaling = self.scaling.stressing(system, self.x, tol)
            objective = Violation(system, self.scaling, self._progress.p)
            rule = _ProofRule(objective, tol, partial(self._certify_at, objective), self._is_over)
            self._descend(objective, self.x, max_iter=number * _ROUND, stopping_rule=rule)
            stalls += self._status != Status.MAX_ITER and not self._is_over(Work(), 0)
        return Status.CONVERGED

    def _is_over(self, work: Work, steps: int) -> bool:
        """Whether a round that has done this much should give way."""
        spent = self._spent + self._cost(work, steps)
        return work.calls >= self._calls_until_forming() or self._paths_are_due(spent)

    def _cost(self, work: Work, steps: int) -> float:
        design = self._design
        height, width = design.shape
        call = costs.iteration(costs.gram_product(design.pass_cost, design.shape), width)
        by_columns = design.gram_cost + costs.dense_factor(width)
        factor = min(by_columns, costs.row_space_factor(design.pass_cost, height))
        step = _STEP_CALLS * costs.iteration(0.0, height + width)
        return work.calls * call + work.factorizations * factor + steps * step

    def _paths_are_due(self, spent: float) -> bool:
        """Their least-violating point is that of squares."""
        return self._progress.p == 2 and self._paths.are_due(spent)

    def _follow_paths(self) -> None:
        system, progress = self._system, self._progress
        self.scaling = self._paths.problem.scaling
        log = StepLog(progress, system, lambda: self.scaling, self.x, "interior")
        interior = InteriorSearch(system, self._paths, progress.tol, self._certify, log.report)
        try:
            interior.run(self.x)
        except OutOfTime:
            progress.limit = Status.MAX_TIME
        except (Stopped, MemoryError):
            pass
        self.x, self._margins = interior.x, None
        self._paths.close()

    def _calls_until_forming(self) -> float:
        """An operator becomes a matrix once the search has cost as much. A call is two products."""
        if self._system.stored or self._tried_forming:
            return math.inf
        return forming_cost(self._design) / 2 - self._calls

    def _form_matrix(self) -> None:
        self._tried_forming = True
        with suppress(OutOfTime):
            design = formed(self._design, self._work.check_time) or self._design
            self._system = system = replace(self._system, design=design)
            self._polisher, self._paths = Polisher(system, self._work), Paths(system, self._work)

    def _descend(self, objective: Violation, x: Vector, *, max_iter: int, **options: Any) -> Vector:
        """One run of the Newton method, unless the caller's limits have ended the search."""
        progress, work = self._progress, self._work
        if self._progress.limit is not None:
            return x
        outcome = solve(
            objective,
            x,
            max_iter=min(max_iter, progress.max_iter - progress.iterations),
            max_time=progress.time_left,
            callback=progress.callback,
            verbose=progress.verbose,
            **({"rtol": 0.0} | options),
        )
        self.x, self._margins, self._status = outcome.x, None, outcome.status
        self._calls += outcome.work.calls
        self._spent += self._cost(outcome.work, len(outcome.trace))
        progress.iterations += len(outcome.trace)
        work.factorizations += outcome.work.factorizations
        work.hessian_products += outcome.work.products
        if outcome.status in (Status.MAX_TIME, Status.CALLBACK):
            progress.limit = outcome.status
        elif progress.iterations >= progress.max_iter:
            progress.limit = Status.MAX_ITER
        return outcome.x

    def _certify_at(self, objective: Violation, x: Vector, steps: int) -> bool:
        point = objective._evaluate(x, Work())
        return self._certify(point.rows.slopes, point.bounds[1], steps)

    def _certify(self, y: Vector, z: Vector, steps: int = 0) -> bool:
        iterations = self._progress.iterations - self._iterations_before + steps
        products = _POLISH_PRODUCTS * (_HEAD_START + iterations)
        self.certificate = self._polisher.certificate(y, z, products)
        return self.certificate is not None
