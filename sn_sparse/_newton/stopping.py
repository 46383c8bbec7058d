"""When a run has converged."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.hessian import Hessian
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._steps.model import Model, Step
from .point import EPSILON, Point
from .result import Ending, Status

DEFAULT_GAP = 1e-7
# The decrement, over the scale of F, that suffices alone, and that suffices with a short step.
_DECREMENT_ALONE, _DECREMENT_WITH_STEP = 1e-20, 1e-14
_SHORT_STEP = 1e-7
# Progress stands in for the scale of an F whose minimum is 0, but a distant start inflates it.
_PROGRESS_SHARE = 1e-10
_REFUTING_GAP = 1e-5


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
        # Under a heavy penalty, zero itself has nearly the least value, but it is no answer.
        gap = math.inf if start.gap is None or start.x.any() else start.gap
        self._most_at_stake = 1e-4 * gap if gap < 1e-3 * abs(start.value) else math.inf
        # Of the latest reviewed step: whether it passed, its point, and decrement / threshold.
        self._passed = False
        self._reviewed: Point | None = None
        self._excess = math.inf
        self._settled = False

    def _allowed_gap(self, point: Point) -> float:
        return (self._ftol or DEFAULT_GAP) * min(abs(point.value), self._most_at_stake)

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
        decrement = abs(dot(model.gradient, direction) + step.psi_slope)
        progress = max(0.0, start.value - point.value)
        # |F| grows with an added constant, and progress with a distant start: hence the minimum.
        alone = (self._ftol or _DECREMENT_ALONE) * min(abs(point.value), progress)
        faint = _DECREMENT_WITH_STEP * max(abs(point.value), progress)
        with_step = _DECREMENT_WITH_STEP * max(abs(point.value), _PROGRESS_SHARE * progress)
        threshold = alone if self._ftol else _DECREMENT_WITH_STEP * progress
        passed_before, self._passed = self._passed, False
        # Rounding error soon drives lambda up, so a stall is judged by the last honest step.
        self._settled = self._settled and decrement <= faint
        self._reviewed, self._excess = point, decrement / threshold if threshold else math.inf
        if decrement > max(alone if point.gap is None else 0.0, faint) and point is not start:
            return
        # An unknown at zero has no size of its own. It borrows the others', up to 1.
        reach = max(_largest(point.x), 1e-2 * _largest(point.x - start.x))
        short = _SHORT_STEP * (np.abs(point.x) + min(reach, 1.0))

        def is_small(level: float) -> bool:
            return all(
                fall <= alone or (fall <= level and (np.abs(move) <= short).all())
                for fall, move in _steps_to_judge(model, decrement, direction)
            )

        # While lambda dominates the curvature, the step says little about the distance left.
        honest = lam * model.metric.norm(direction) ** 2 <= decrement / 2
        if honest and (self._ftol is not None or self._gradient_fell(point)):
            self._settled = is_small(faint)
            self._passed = self._settled and point.gap is None and is_small(with_step)
        if self._passed and passed_before:
            raise Ending(Status.CONVERGED, f"the Newton decrement is down to {decrement:.2e}")
        suspect = decrement <= faint or (np.abs(direction) <= 1e-3 * short).all()
        if suspect and not self._passed and self._is_rounding_error(point, model.hessian):
            raise Ending(Status.CONVERGED, "only rounding error is left in the gradient")

    def accepts_stall(self, point: Point) -> bool:
        if point.gap is not None and point.gap <= (self._ftol or DEFAULT_GAP) * abs(point.value):
            return True
        if self._settled and (point.psi is None or not _is_refuted(point)):
            return True
        return _is_fixed_by_prox(point) or self._is_rounding_error(point, point.smooth.hessian())

    def _gradient_fell(self, point: Point) -> bool:
        return point.grad_norm <= 1e-4 * self._start.grad_norm

    def _is_rounding_error(self, point: Point, hessian: Hessian) -> bool:
        """Whether a change in the last bits of x moves every entry of F'(x) by about its size."""
        x, smooth = point.x, point.smooth
        if _is_refuted(point):
            return False
        if not self._gradient_fell(point) and _largest(x - self._start.x) > 1e-2 * _largest(x):
            return False
        generator, noise = np.random.default_rng(0), np.zeros(x.size)
        for _ in range(4):
            nearby = x * (1 + 8 * EPSILON * generator.standard_normal(x.size))
            nearby = nearby if point.psi is None else point.psi.project(nearby)
            np.maximum(noise, np.abs(smooth.moved_to(nearby).gradient - smooth.gradient), out=noise)
            if not _largest(point.subgradient) <= 1e3 * _largest(noise):
                return False
        if not (np.abs(point.subgradient) <= 100 * noise).all():
            return False
        smooth.work.hessian_products += 1
        # At a kink the gradient jumps by far more than the Hessian accounts for.
        return _largest(noise) <= 1e6 * _largest(hessian.product(nearby - x))


Stopping = GradientRule


def _is_refuted(point: Point) -> bool:
    """Past a condition number of 1e16, a gradient can be all noise far from the minimum."""
    if point.gap is None or point.gap <= _REFUTING_GAP * abs(point.value):
        return False
    # A gap rests on the penalty, so it stays wide where that is lost in F's rounding.
    penalty = point.smooth.ridge_value + (point.psi.value(point.x) if point.psi else 0.0)
    return not 0 < penalty < point.resolution


def _steps_to_judge(
    model: Model, decrement: float, direction: Vector
) -> Iterator[tuple[float, Vector]]:
    """The solver's step, then each coordinate's own, which exposes columns too small to notice."""
    yield decrement, direction
    if (diagonal := model.hessian.diagonal()) is not None:
        slopes = model.subgradient / 2
        steps = np.divide(slopes, diagonal, where=diagonal > 0, out=np.zeros(slopes.size))
        yield _largest(steps * slopes), steps


def _is_fixed_by_prox(point: Point) -> bool:
    """Whether a long proximal gradient step leaves x exactly as it is, which proves it optimal."""
    x, gradient, moving = point.x, point.smooth.gradient, point.smooth.gradient != 0
    if point.psi is None:
        return False
    step = float(np.abs(x[moving] / gradient[moving]).max(initial=0.0)) or 1.0
    return step < math.inf and np.array_equal(point.psi.prox(x - step * gradient, step), x)


def _largest(v: Vector) -> float:
    return float(np.abs(v).max())
