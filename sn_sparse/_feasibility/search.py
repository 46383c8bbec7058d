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
from .._newton.result import Ending, Status
from .._newton.solve import solve
from .opening import aim_inside
from .polish import Polisher, single_row_certificate
from .scaling import equilibrate, normalize_rows
from .system import System
from .violation import Violation

_ROUND = 500  # iterations in the first; the k-th has k times as many
_MOST_STALLS = 4
# Polishing is tried once so many steps together lower the value by less than this share.
_WINDOW, _SETTLED = 3, 1e-4
_POLISH_PRODUCTS = 20  # for each iteration so far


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
        self._polisher = Polisher(system, work)
        self.x, self.iterations, self.scaling = x, 0, normalize_rows(system)
        self.certificate: Vector | None = None
        self._margins: Vector | None = None

    @property
    def margins(self) -> Vector:
        """`A x` from a product with x itself, never from the solver's running updates."""
        if self._margins is None:
            self._margins = self._system.design.times(self.x)
        return self._margins

    @property
    def counts(self) -> tuple[int, int]:
        """Factorizations and Hessian products."""
        works = self._work, self._polisher.work
        return sum(w.factorizations for w in works), sum(w.hessian_products for w in works)

    def run(self) -> Status:
        """Search until there is a proof, which is `CONVERGED`, or a reason to give up."""
        system, tol, stalls = self._system, self._settings.tol, 0
        try:
            self.x, self._margins = aim_inside(system, self.scaling, self.x, tol, self._descend)
            for number in count(1):
                if self.certificate is not None or system.violation(self.x, self.margins) <= tol:
                    break
                if stalls >= _MOST_STALLS:
                    return (
                        Status.NOT_FINITE if self._status == Status.NOT_FINITE else Status.STALLED
                    )
                self.scaling = equilibrate(system, geometric=number % 2 == 1)
                if stalls:
                    self.scaling = self.scaling.stressing(system, self.x, tol)
                stalls += self._round(number * _ROUND)
        except OutOfTime:
            return Status.MAX_TIME
        except Ending as ending:
            return ending.status
        return Status.CONVERGED

    def _round(self, length: int) -> bool:
        """Minimize with the present weights. Returns whether the method could go no further."""
        system, tol = self._system, self._settings.tol
        objective = Violation(system, self.scaling, self._settings.p)
        low, values, next_polish = objective.most_within(tol), [], 0.0

        def is_decided(state: Any) -> bool:
            nonlocal next_polish
            values.append(state.fun)
            # Half the tolerance is left for a checker that rounds otherwise.
            if state.fun <= low and system.violation(state.x) <= tol / 2:
                return True
            settled = len(values) > _WINDOW and values[-1 - _WINDOW] <= (1 + _SETTLED) * state.fun
            if not settled or len(values) < next_polish:
                return False
            next_polish = 1.2 * len(values) + 15
            return self._certify(objective, state.x)

        self._descend(objective, self.x, max_iter=length, is_decided=is_decided)
        stalled = self._status not in (Status.MAX_ITER, Status.CALLBACK)
        if stalled and system.violation(self.x, self.margins) > tol:
            self._certify(objective, self.x)
        return stalled

    def _descend(
        self,
        objective: Violation,
        x: Vector,
        *,
        max_iter: int,
        is_decided: Callable[[Any], bool] = lambda state: False,
        **options: Any,
    ) -> Vector:
        """One run of the Newton method. Raises `Ending` where the caller's limits end it."""
        settings, work, decided = self._settings, self._work, False
        if self.iterations >= settings.max_iter:
            raise Ending(Status.MAX_ITER)

        def watch(state: Any) -> None:
            nonlocal decided
            self.iterations += 1
            if settings.callback is not None:
                settings.callback(state)
            if decided := is_decided(state):
                raise StopIteration

        outcome = solve(
            objective,
            x,
            rtol=0.0,
            max_iter=min(max_iter, settings.max_iter - self.iterations),
            max_time=max(0.0, work.max_time - (work.clock() - work.started)),
            callback=watch,
            verbose=settings.verbose,
            **options,
        )
        self.x, self._margins, self._status = outcome.x, None, outcome.status
        work.factorizations += outcome.work.factorizations
        work.hessian_products += outcome.work.hessian_products
        if outcome.status in (Status.MAX_TIME, Status.CALLBACK) and not decided:
            raise Ending(outcome.status)
        return outcome.x

    def _certify(self, objective: Violation, x: Vector) -> bool:
        products = _POLISH_PRODUCTS * (50 + self.iterations)
        self.certificate = self._polisher.certificate(objective._evaluate(x, Work()), products)
        if self.certificate is None:
            self.certificate = single_row_certificate(self._system)
        return self.certificate is not None
