"""Stopping rules: what it means for a point to be good enough."""

import math

import numpy as np

from .._core.objective import DOUBLE
from .._kernels.vectors import dot
from .._steps.choice import SolverChoice
from .optimality import Tolerance, bound_by_model
from .point import RESOLVED, ROUNDINGS, Move, Point, Problem
from .rounding import value_noise

DEFAULT_GAP = 1e-7
# A constant or an intercept inflates |F|. So a gap is also held against this multiple of the
# penalty, which leaves the weights two digits,
PENALTY_FACTOR = 1e3
# and from a start with no penalty, against a multiple of F's fall. If that fall is a tiny share of
# F, the start had nearly the least value and yet is no answer, and a share of the fall counts.
_FALL_FACTOR, _TINY_FALL, _TINY_FALL_FACTOR = 10.0, 1e-3, 1e-4
# With no gap, Newton's last digits are cheap. A step is negligible if its fall, over the scale of
# F, is below the first of these, or below the second while no unknown moves by the third.
_FALL_ALONE, _FALL_WITH_STEP, _SHORT_STEP = 1e-20, 1e-14, 1e-7
# The fall from the start is the scale of an F whose minimum is 0, but a distant start inflates it.
# So it counts only by this share, once so many short steps have not ended the run, and from a
# point at most so many times as large as x.
_FALL_SHARE, _CREEPING, _DISTANT = 1e-10, 8, 100.0
_WAIT_FOR_GAP = 3
# After a failed test of optimality, which costs a solve, the gradient must shrink by this factor.
_RETRY = 0.1
# A step aims this far inside the tolerance.
_AIM = 0.7


class StoppingRule:
    """Says when a run has succeeded. Only `is_met` must be written."""

    #: The relative error in F for a shortcut to aim at. If that is not known, Newton steps finish.
    error_wanted = 1e-4

    def begin(self, start: Point, problem: Problem, solvers: SolverChoice) -> None:
        """Called once, before anything else."""

    def is_met(self, point: Point) -> str | None:
        """Why the point is good enough, if it is. Also asked of trial points, so it is cheap."""
        raise NotImplementedError

    def is_met_after(self, move: Move) -> str | None:
        """Asked once of each accepted step whose point `is_met` did not accept."""
        return None

    def is_met_at_rest(self, point: Point) -> str | None:
        """Asked of a point from which steps make no progress."""
        return None

    def allows_imbalance(self, point: Point) -> bool:
        """Whether a run that ended here may instead ignore a slope that is rounding in the data."""
        return False

    def useful_reduction(self, point: Point) -> float:
        """The factor on g beyond which a more accurate step is wasted, or 0 if none is known."""
        return 0.0


class GradientRule(StoppingRule):
    """Stop when `g <= atol + rtol * g_0`."""

    def __init__(self, rtol: float, atol: float) -> None:
        self._rtol, self._atol = rtol, atol

    def begin(self, start: Point, problem: Problem, solvers: SolverChoice) -> None:
        self._target = self._atol + self._rtol * start.grad_norm

    def is_met(self, point: Point) -> str | None:
        if point.grad_norm > self._target:
            return None
        return f"the gradient norm, {point.grad_norm:.2e}, is within the tolerance"

    def useful_reduction(self, point: Point) -> float:
        return _AIM * self._target / point.grad_norm


class ErrorRule(StoppingRule):
    """Stop on the objective's error: a proved gap if there is one, else Newton's model of it.

    A small gradient alone proves nothing on badly scaled data, or after a distant start.
    """

    def __init__(self, ftol: float | None) -> None:
        self._given, self._ftol = ftol, ftol or DEFAULT_GAP
        self.error_wanted = max(self._ftol, _FALL_WITH_STEP)
        self._retry_below, self._short_steps = math.inf, 0
        self._expected_excess = math.inf  # of the next step's fall, over a negligible one

    def begin(self, start: Point, problem: Problem, solvers: SolverChoice) -> None:
        self._start, self._problem, self._solvers = start, problem, solvers
        self._nearby_start = start

    def is_met(self, point: Point) -> str | None:
        if point.gap is not None and point.gap <= self._allowed_gap(point):
            return proved(point.gap)
        return "the gradient is zero" if point.grad_norm == 0 else None

    def is_met_after(self, move: Move) -> str | None:
        point = move.point
        if np.abs(self._nearby_start.x).max() > _DISTANT * max(1.0, np.abs(point.x).max()):
            self._nearby_start = point
        if not self._is_negligible(move):
            return None
        # A gap may yet fall, and a proof is worth a few more steps.
        if point.gap is not None and (self._by_gap(point) or self._short_steps < _WAIT_FOR_GAP):
            return self._by_gap(point)
        if point.grad_norm > self._retry_below:
            return None
        self._retry_below = _RETRY * point.grad_norm
        return self._by_model(point, 0.0, self._given)

    def is_met_at_rest(self, point: Point) -> str | None:
        if reason := self._by_gap(point):
            return reason
        # A user's f may hold a constant, beside which any error looks small.
        ftol = self._ftol if point.smooth.trusted else self._given
        return self._by_model(point, value_noise(point), ftol)

    def allows_imbalance(self, point: Point) -> bool:
        return point.gap is None

    def useful_reduction(self, point: Point) -> float:
        if point.gap:
            share = self._allowed_gap(point) / point.gap
            return _AIM * (math.sqrt(share) if point.psi is None else share)
        return _RETRY / max(1.0, math.sqrt(self._expected_excess))

    def _fall(self, point: Point) -> float:
        return max(0.0, self._start.value - point.value)

    def _stand_in(self, point: Point) -> float:
        # Where a gap could prove more, only zero is a start whose value tells the problem's scale.
        if self._short_steps < _CREEPING or (point.gap is not None and self._start.x.any()):
            return 0.0
        return _FALL_SHARE * max(0.0, self._nearby_start.value - point.value)

    def _allowed_gap(self, point: Point) -> float:
        size, fall = abs(point.value), self._fall(point)
        stake = PENALTY_FACTOR * point.penalty or math.inf
        if not (point.penalty and self._start.penalty) or not point.smooth.trusted:
            factor = _FALL_FACTOR if fall >= _TINY_FALL * size else _TINY_FALL_FACTOR
            stake = min(stake, factor * fall)
        return self._ftol * min(size, stake)

    def _by_gap(self, point: Point) -> str | None:
        if point.gap is not None and point.gap <= self._ftol * abs(point.value):
            return proved(point.gap)
        return None

    def _by_model(self, point: Point, noise: float, ftol: float | None) -> str | None:
        # Long sums in single precision lose more than their last places.
        size, roundings = abs(point.value), ROUNDINGS * (0.5 if point.epsilon == DOUBLE else 3)
        least, creep = roundings * point.epsilon * size, _FALL_WITH_STEP * self._stand_in(point)
        # A run that creeps may leave this much, once moving x by its own size would gain no more.
        if dot(np.abs(point.subgradient), np.abs(point.x)) <= creep:
            least = max(least, creep)
        if point.gap is not None and point.gap <= max(least, creep):
            return proved(point.gap)
        tolerance = Tolerance(least, noise, min(size, self._fall(point)), ftol or _FALL_WITH_STEP)
        if (allowed := bound_by_model(point, tolerance, self._problem, self._solvers)) is None:
            return None
        return f"by Newton's model, no direction lowers the objective by {allowed:.2e}"

    def _is_negligible(self, move: Move) -> bool:
        point, step = move.point, move.point.x - move.origin.x
        size, fall = abs(point.value), self._fall(point)
        promised = abs(dot(move.origin.subgradient, step))
        # In single precision, as many digits are asked for as it has.
        short = max(_SHORT_STEP, RESOLVED * point.epsilon)
        with_step = _FALL_WITH_STEP * (short / _SHORT_STEP) ** 2
        expected = promised * min(1.0, point.grad_norm / move.origin.grad_norm) ** 2
        threshold = (self._given or with_step) * fall
        self._expected_excess = expected / threshold if threshold else math.inf
        # An unknown at zero has no size of its own. It borrows the others', up to 1.
        reach = max(np.abs(point.x).max(), np.abs(point.x - self._start.x).max() / _DISTANT)
        is_short = promised <= with_step * max(size, fall) and bool(
            (np.abs(step) <= short * (np.abs(point.x) + min(reach, 1.0))).all()
        )
        self._short_steps = self._short_steps + 1 if is_short else 0
        # Where each digit takes as many products as the last, the test itself is the last solve.
        if self._solvers.operators.is_iterative(point.smooth) and expected <= with_step * min(
            size, fall
        ):
            return True
        if promised <= (self._given or _FALL_ALONE) * min(size, fall):
            return True
        return is_short and promised <= with_step * max(size, self._stand_in(point))


def allowed_gap(ftol: float, value: float, penalty: float) -> float:
    """What `ErrorRule` asks of a built-in objective near the solution, if rounding lets it."""
    return max(ftol * min(value, PENALTY_FACTOR * penalty), min(ftol, ROUNDINGS * DOUBLE) * value)


def proved(gap: float) -> str:
    return f"the objective is proved to be within {gap:.2e} of its minimum"
