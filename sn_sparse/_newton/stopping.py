"""When a run has converged."""

import math

import numpy as np

from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._steps.model import Model, Step
from .point import Point
from .result import Ending, Status

DEFAULT_GAP = 1e-7
# The decrement, over the scale of F, that suffices alone, and that suffices with a short step.
_DECREMENT_ALONE, _DECREMENT_WITH_STEP = 1e-20, 1e-12
_SHORT_STEP = 1e-6


class GradientRule:
    """Stop when `g <= atol + rtol * g_0`."""

    def __init__(self, start: Point, rtol: float, atol: float) -> None:
        self._target = atol + rtol * start.grad_norm

    def is_met(self, point: Point) -> bool:
        return point.grad_norm <= self._target

    def reason(self, point: Point) -> str:
        return f"the gradient norm, {point.grad_norm:.2e}, is within the tolerance"

    def useful_reduction(self, point: Point) -> float:
        """The factor on g beyond which a more accurate step is wasted."""
        return 0.7 * self._target / point.grad_norm

    def review(self, point: Point, model: Model, step: Step, lam: float) -> None:
        """See the first step from each point, and end the run if it shows convergence."""

    def accepts_stall(self, point: Point) -> bool:
        """Whether a point that rounding error keeps from improving has converged."""
        return False


class ErrorRule(GradientRule):
    """Stop on the objective's error: a proved gap if there is one, else the Newton decrement.

    A small gradient alone proves nothing on badly scaled data, or after a distant start.
    """

    def __init__(self, start: Point, ftol: float | None) -> None:
        self._start, self._ftol = start, ftol
        # Of the latest reviewed step: whether it passed, its point, and decrement / threshold.
        self._passed = False
        self._reviewed: Point | None = None
        self._excess = math.inf
        self._settled: Vector | None = None

    def _allowed_gap(self, point: Point) -> float:
        return (DEFAULT_GAP if self._ftol is None else self._ftol) * abs(point.value)

    def is_met(self, point: Point) -> bool:
        gap = point.gap
        return point.grad_norm == 0 or (gap is not None and gap <= self._allowed_gap(point))

    def reason(self, point: Point) -> str:
        if point.gap is None:
            return "the gradient is zero"
        return f"the objective is proved to be within {point.gap:.2e} of its minimum"

    def useful_reduction(self, point: Point) -> float:
        if point.gap:
            share = self._allowed_gap(point) / point.gap
            return 0.7 * (math.sqrt(share) if point.psi is None else share)
        if self._reviewed is None:
            return 0.0
        if self._passed:
            return 0.1
        ahead = math.sqrt(self._excess) * point.grad_norm / self._reviewed.grad_norm
        return min(0.1, 0.1 / ahead) if ahead > 0 else 0.1

    def review(self, point: Point, model: Model, step: Step, lam: float) -> None:
        direction, start = step.direction, self._start
        decrement = abs(dot(point.subgradient, direction))
        if step.psi_subgradient is not None:
            decrement = abs(dot(model.gradient + step.psi_subgradient, direction))
        progress = max(0.0, start.value - point.value)
        # |F| grows with an added constant, and progress with a distant start: hence the minimum.
        alone = (self._ftol or _DECREMENT_ALONE) * min(abs(point.value), progress)
        with_step = (self._ftol or _DECREMENT_WITH_STEP) * max(abs(point.value), progress)
        threshold = alone if self._ftol else with_step
        passed_before, self._passed = self._passed, False
        self._reviewed, self._excess = point, decrement / threshold if threshold else math.inf
        first = point is start
        if decrement > max(1e3 * with_step, 1e-9 * progress) and not first:
            self._settled = None
            return

        length, size = _largest(direction), _largest(point.x)
        travelled = _largest(point.x - start.x)
        short = _SHORT_STEP * max(size, 1e-2 * travelled)
        # While lambda dominates the curvature, the step says little about the distance left.
        honest = lam * model.metric.norm(direction) ** 2 <= decrement / 2
        if honest and (length <= short or decrement <= 1e-10 * min(abs(point.value), progress)):
            self._settled = direction
        if point.gap is not None and not first:
            return
        if first:
            short = 1e-11 * size
            tiny = length <= short and (np.abs(direction) <= 1e-6 * np.abs(point.x)).all()
            with_step = math.inf if tiny else with_step
        if not honest or not (decrement <= alone or (decrement <= with_step and length <= short)):
            return
        if not first and not self._gradient_fell(point) and not self._ftol:
            return
        # A coordinate's own Newton step exposes columns too small for the solver to notice.
        diagonal = model.hessian.diagonal()
        if diagonal is not None and point.psi is None:
            steps = np.divide(
                model.gradient, diagonal, where=diagonal > 0, out=np.zeros_like(diagonal)
            )
            hidden = _largest(steps * model.gradient)
            if not (
                hidden <= 4 * alone or (hidden <= 4 * with_step and _largest(steps) <= 4 * short)
            ):
                self._settled = None
                return
        self._passed = True
        if passed_before or (first and point.gap is None and self._is_bracketed(point, direction)):
            raise Ending(Status.CONVERGED, f"the Newton decrement is down to {decrement:.2e}")

    def accepts_stall(self, point: Point) -> bool:
        if self._settled is None or not self._gradient_fell(point):
            return False
        fell = point.grad_norm <= 1e-4 * self._start.grad_norm
        return fell or self._is_bracketed(point, self._settled)

    def _gradient_fell(self, point: Point) -> bool:
        """After a start next to the solution, it has no room to fall."""
        near = _largest(point.x - self._start.x) <= 1e-2 * _largest(point.x)
        return near or point.grad_norm <= 1e-4 * self._start.grad_norm

    @staticmethod
    def _is_bracketed(point: Point, direction: Vector) -> bool:
        """Whether F rises a little further along the step, whatever the Hessian claims."""
        length, psi = _largest(direction), point.psi
        if length == 0:
            return True
        x = point.x + direction * max(4.0, 1e-5 * _largest(point.x) / length)
        x = x if psi is None else psi.project(x)
        value = point.smooth.moved_to(x).value + (0.0 if psi is None else psi.value(x))
        return value >= point.value - point.resolution


Stopping = GradientRule


def _largest(v: Vector) -> float:
    return float(np.abs(v).max())
