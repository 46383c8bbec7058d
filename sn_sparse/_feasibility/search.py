"""Rounds of the Newton method on the violation, until a point or a certificate passes its check.

Rounds differ in their weights. Any weights have the same zeros, and the minimizer for any gives a
certificate, so a round that stalls or dawdles hands its point to one with other weights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

from .._core.work import OutOfTime, Work
from .._kernels.jit import Vector
from .._newton.result import Status
from .._newton.solve import solve
from .polish import Polisher, single_row_certificate
from .scaling import equilibrate
from .system import System
from .violation import Violation

_ROUND = 500  # iterations in the first; the k-th has k times as many
_MOST_STALLS = 4
# Polishing is tried once so many steps together lower the value by less than this share.
_WINDOW, _SETTLED = 3, 1e-4


@dataclass(frozen=True)
class Settings:
    tol: float
    p: float
    max_iter: float
    callback: Callable[[Any], Any] | None
    verbose: bool


class Search:
    """Holds what is known so far: `x`, and a `certificate` once there is one."""

    def __init__(self, system: System, x: Vector, settings: Settings, work: Work) -> None:
        self._system, self._settings, self._work = system, settings, work
        system.share_clock(work)
        self._polisher, self._single_rows_tried = Polisher(system, work), False
        self.x, self.iterations = x, 0
        self.certificate: Vector | None = None
        self.objective = Violation(system, equilibrate(system), settings.p)

    def run(self) -> Status:
        """Search until there is a proof, which is `CONVERGED`, or a reason to give up."""
        system, settings, stalls = self._system, self._settings, 0
        try:
            for number in count(1):
                ending = self._round(min(number * _ROUND, settings.max_iter - self.iterations))
                if self._is_decided() or (ending != Status.MAX_TIME and self._certify(self.x)):
                    return Status.CONVERGED
                stalls += ending != Status.MAX_ITER
                if ending in (Status.MAX_TIME, Status.CALLBACK):
                    return ending
                if self.iterations >= settings.max_iter:
                    return Status.MAX_ITER
                if stalls >= _MOST_STALLS:
                    return ending if ending == Status.NOT_FINITE else Status.STALLED
                scaling = equilibrate(system, geometric=number % 2 == 0)
                if ending != Status.MAX_ITER:
                    scaling = scaling.stressing(system, self.x, settings.tol)
                self.objective = Violation(system, scaling, settings.p)
        except OutOfTime:
            return Status.MAX_TIME
        raise AssertionError("rounds end only by returning")

    def _round(self, length: float) -> Status:
        work = self._work
        self._low = self.objective.most_within(self._settings.tol)
        self._values: list[float] = []
        self._next_polish = 0.0
        outcome = solve(
            self.objective,
            self.x,
            rtol=0.0,
            max_iter=length,
            max_time=max(0.0, work.max_time - (work.clock() - work.started)),
            callback=self._watch,
            verbose=self._settings.verbose,
        )
        self.x = outcome.x
        work.factorizations += outcome.work.factorizations
        work.hessian_products += outcome.work.hessian_products
        return outcome.status

    def _is_decided(self) -> bool:
        return self.certificate is not None or self._system.violation(self.x) <= self._settings.tol

    def _watch(self, state: Any) -> None:
        self.iterations += 1
        values, settings = self._values, self._settings
        values.append(state.fun)
        if settings.callback is not None:
            settings.callback(state)
        # Half the tolerance is left for a checker that rounds otherwise.
        if state.fun <= self._low and self._system.violation(state.x) <= settings.tol / 2:
            raise StopIteration
        settled = len(values) > _WINDOW and values[-1 - _WINDOW] <= (1 + _SETTLED) * state.fun
        if settled and len(values) >= self._next_polish:
            self._next_polish = 1.2 * len(values) + 15
            if self._certify(state.x):
                raise StopIteration

    def _certify(self, x: Vector) -> bool:
        self.certificate = self._polisher.certificate(self.objective._evaluate(x, self._work))
        if self.certificate is None and not self._single_rows_tried:
            self.certificate, self._single_rows_tried = single_row_certificate(self._system), True
        return self.certificate is not None
