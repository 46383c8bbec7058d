"""The caller's settings and limits, and reports of steps that the Newton loop does not take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._core.metric import DiagonalMetric
from .._core.work import Work
from .._inputs.checks import as_count, as_number
from .._kernels.jit import Vector
from .._newton.options import Options
from .._newton.point import Move, Point, Problem
from .._newton.reporter import Frame, Reporter
from .._newton.result import Status
from .scaling import Scaling
from .system import System
from .violation import Violation

DEFAULT_MAX_ITER = 20_000


class Stopped(Exception):
    """One of the caller's limits is reached."""


@dataclass
class Progress:
    """What a call asks for, and has spent so far."""

    tol: float
    work: Work
    p: float = 2.0
    max_iter: float = DEFAULT_MAX_ITER
    callback: Callable[[Any], Any] | None = None
    verbose: bool = False
    iterations: int = 0
    #: The caller's limit, once one is reached.
    limit: Status | None = None

    @classmethod
    def checked(
        cls, tol: Any, p: Any, max_iter: Any, max_time: Any, callback: Any, verbose: bool
    ) -> "Progress":
        Options(max_time=max_time, callback=callback)  # checks them
        work = Work(max_time=math.inf if max_time is None else max_time)
        most = math.inf if max_iter in (None, math.inf) else as_count(max_iter, "max_iter")
        tol, p = as_number(tol, "tol", above=0), as_number(p, "p", at_least=2)
        return cls(tol, work, p, most, callback, verbose)

    @property
    def time_left(self) -> float:
        return max(0.0, self.work.max_time - (self.work.clock() - self.work.started))

    @property
    def counts(self) -> tuple[int, int, int]:
        """Iterations, factorizations and Hessian products."""
        return self.iterations, self.work.factorizations, self.work.hessian_products

    def may_go_on(self) -> bool:
        if self.limit is None and self.iterations >= self.max_iter:
            self.limit = Status.MAX_ITER
        if self.limit is None and self.time_left == 0:
            self.limit = Status.MAX_TIME
        return self.limit is None


class StepLog:
    """Counts steps of one kind, and shows them to the callback and the printed log."""

    def __init__(
        self,
        progress: Progress,
        system: System,
        scaling: Callable[[], Scaling],
        x: Vector,
        kind: Any,
    ) -> None:
        self._progress, self._system, self._scaling, self._kind = progress, system, scaling, kind
        is_heard = progress.callback is not None or progress.verbose
        self._latest = self._point(x) if is_heard else None

    @cached_property
    def _parts(self) -> tuple[Violation, Problem, Reporter]:
        progress, scaling = self._progress, self._scaling()
        problem = Problem(None, DiagonalMetric(scaling.columns))
        frame = Frame(problem.metric, None)
        reporter = Reporter(frame, progress.work, progress.callback, progress.verbose)
        return Violation(self._system, scaling, progress.p), problem, reporter

    def _point(self, x: Vector) -> Point | None:
        objective, problem, _ = self._parts
        return problem.point(objective._evaluate(x.copy(), Work()))

    def goes_on(self, x: Vector, length: float = 1.0) -> bool:
        """Take note of a step to x. Returns False once a limit is reached."""
        self._progress.iterations += 1
        if (origin := self._latest) is not None and (point := self._point(x)) is not None:
            self._latest = point
            move = Move(origin, point, 0.0, self._kind, point.subgradient, length=length)
            if not self._parts[2].report(move, _SOLVERS[self._kind]):
                self._progress.limit = Status.CALLBACK
        return self._progress.may_go_on()

    def report(self, x: Vector, length: float = 1.0) -> None:
        """The same, but a limit raises `Stopped`."""
        if not self.goes_on(x, length):
            raise Stopped


_SOLVERS = {"relaxation": "sweeps", "interior": "augmented", "dual": "cg"}
