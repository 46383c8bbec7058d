"""The caller's settings, and reports of steps that the Newton loop does not take."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._core.metric import DiagonalMetric
from .._core.work import Work
from .._kernels.jit import Vector
from .._newton.point import Move, Point, Problem
from .._newton.reporter import Frame, Reporter
from .central_path import CentralPath
from .violation import Violation


@dataclass(frozen=True)
class Settings:
    tol: float
    p: float
    max_iter: float
    callback: Callable[[Any], Any] | None
    verbose: bool


class PathLog:
    """Shows the steps along a path to the callback and the printed log, as any others."""

    def __init__(self, objective: Violation, x: Vector, settings: Settings, work: Work) -> None:
        self._objective, self._problem = (
            objective,
            Problem(None, DiagonalMetric(objective.scaling.columns)),
        )
        frame = Frame(self._problem.metric, None)
        self._reporter = Reporter(frame, work, settings.callback, settings.verbose)
        is_heard = settings.callback is not None or settings.verbose
        self._latest = self._point(x) if is_heard else None

    def _point(self, x: Vector) -> Point | None:
        return self._problem.point(self._objective._evaluate(x, Work()))

    def report(self, x: Vector, path: CentralPath) -> bool:
        """Returns False if the callback asks to stop."""
        if (origin := self._latest) is None or (point := self._point(x)) is None:
            return True
        self._latest = point
        move = Move(origin, point, path.lam, "interior", point.subgradient, length=path.length)
        return self._reporter.report(move, "augmented")
