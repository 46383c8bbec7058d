"""Every way that a run can end. Steps, diagnostics and the stopping rule only report to it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.work import NotFinite, OutOfTime
from .imbalance import balanced_point
from .point import Move, Point
from .reporter import Reporter
from .result import Ending, Status
from .run import Run

# A first step that changes no unknown by this share suggests that the start is the answer.
_NO_CHANGE = 1e-11
_BALANCED = (
    "x is a minimizer but for a constant slope along a flat direction, which is as small as "
    "rounding in the data and was ignored"
)


def bad_start(value: float) -> Ending:
    what = "gradient" if math.isfinite(value) else "value"
    return Ending(Status.NOT_FINITE, f"The {what} at the start")


class Termination:
    """Takes moves until the run is over. Then `point` is its result.

    `moves` gives None where it is stuck. It may have another way on, or else it ends.
    """

    def __init__(self, run: Run, start: Point, reporter: Reporter, max_iter: float) -> None:
        self._run, self._rule, self._diagnostics = run, run.stopping, run.diagnostics
        self._reporter, self._max_iter = reporter, max_iter
        self.point = self._start = start
        self._rested: Point | None = None

    def follow(self, moves: Iterator[Move | None]) -> Ending:
        try:
            ending = self._at_point(None)
            while ending is None:
                ending = self._advance(moves)
        except OutOfTime:
            return Ending(Status.MAX_TIME)
        except NotFinite:
            ending = self._no_minimizer(lost=True) or Ending(Status.NOT_FINITE, "The Hessian")
        with suppress(OutOfTime, NotFinite):
            ending = self._reconsidered(ending)
        return ending

    def _advance(self, moves: Iterator[Move | None]) -> Ending | None:
        if self.point.grad_norm == 0:  # and yet the rule is not met
            return self._at_rest() or Ending(Status.STALLED)
        try:
            move = next(moves)
        except StopIteration:
            return self._stalled()
        if move is None or self._confirms_start(move):
            ending = self._wrong_gradient() or self._at_rest()
            if ending or move is None:
                return ending
        self.point = move.point
        if not self._reporter.report(move, self._run.solver_name):
            return Ending(Status.CALLBACK)
        return self._at_point(move)

    def _at_point(self, move: Move | None) -> Ending | None:
        point, is_new = self.point, move is not None and move.kind != "discarded"
        if move is not None and is_new:
            self._diagnostics.watch(move)
        if ending := self._no_minimizer(lost=self._diagnostics.is_adrift):
            return ending
        if reason := self._rule.is_met(point) or (
            move and is_new and self._rule.is_met_after(move)
        ):
            return Ending(Status.CONVERGED, reason)
        if is_new and self._diagnostics.may_be_sliding(point) and (ending := self._balanced()):
            return ending
        if len(self._reporter.trace) >= self._max_iter:
            return self._no_minimizer(lost=True) or Ending(Status.MAX_ITER)
        return None

    def _at_rest(self) -> Ending | None:
        if self._rested is self.point:
            return None
        self._rested = self.point
        # The paper's own subgradient need not vanish at an optimal vertex.
        point = self._run.problem.with_least_subgradient(self.point)
        if reason := self._rule.is_met(point) or self._rule.is_met_at_rest(point):
            self.point = point
            return Ending(Status.CONVERGED, reason)
        return None

    def _stalled(self) -> Ending:
        if ending := self._no_minimizer(lost=True):
            return ending
        if not self._diagnostics.examine_stall(self.point):
            return Ending(Status.NOT_FINITE, "The value or the gradient next to x")
        return self._wrong_gradient() or Ending(Status.STALLED)

    def _no_minimizer(self, *, lost: bool) -> Ending | None:
        reason = self._diagnostics.why_no_minimizer(self.point, lost=lost)
        return Ending(Status.UNBOUNDED, reason) if reason else None

    def _balanced(self) -> Ending | None:
        if not self._rule.allows_imbalance(self.point):
            return None
        answer = balanced_point(self._run, self._start, self._diagnostics.flattest, self.point)
        if answer is None:
            return None
        self.point, self._diagnostics.convex = answer, True  # what was seen far out was noise
        return Ending(Status.CONVERGED, _BALANCED)

    def _wrong_gradient(self) -> Ending | None:
        evidence = self._diagnostics.wrong_gradient
        return Ending(Status.BAD_GRADIENT, evidence) if evidence else None

    def _confirms_start(self, move: Move) -> bool:
        if self._reporter.trace:
            return False
        x = move.origin.x
        return bool((np.abs(move.point.x - x) <= _NO_CHANGE * np.abs(x)).all())

    def _reconsidered(self, ending: Ending) -> Ending:
        """Look again at an ending whose true cause may be another."""
        status, diagnostics, point = ending.status, self._diagnostics, self.point
        stationary = status in (Status.CONVERGED, Status.STALLED)
        if (stationary or status == Status.UNBOUNDED) and (balanced := self._balanced()):
            return balanced
        doubtful = not diagnostics.convex or not self._reporter.trace
        if stationary and doubtful and diagnostics.has_negative_curvature(point, self._run.solvers):
            diagnostics.convex = False
            return Ending(Status.NOT_CONVEX)
        return ending if diagnostics.convex else replace(ending, convex=False)
