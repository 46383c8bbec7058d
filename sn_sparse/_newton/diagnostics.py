"""Watching for what the theory assumes away: no minimizer, no convexity, a wrong gradient."""

import math
from itertools import pairwise

import numpy as np

from .._core.hessian import Hessian
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._steps.choice import SolverChoice
from .._steps.subproblem import Subproblem
from .point import RESOLVED, Move, Point, Problem
from .rounding import value_noise

# Negative curvature below this share of the Hessian may be rounding or differencing error.
_CURVATURE_NOISE = 1e-6
# Iterations with no progress at all, and with no halving of g.
_IDLE_LIMIT, _SLIDING_FROM, _ADRIFT_LIMIT = 40, 8, 200
# A step shorter than this share of x counts as so many idle ones.
_STILL, _STILL_WEIGHT = 1e-11, 5
# Distances, over the first step's, that show a run to be on its way to infinity: in any case, and
# if it is getting nowhere while its gradient keeps more than the third's share.
_RUNAWAY, FAR, _LASTING_SLOPE = 1e60, 1e8, 1e-9
# The factor on g that counts as progress.
_PROGRESS = 0.9
# Values that are updated along steps carry this share of F's fall as error.
_CARRIED_NOISE = 1e-12
# An oracle is suspected once a step's fall is this share off the middle of its two slopes, and
# accused only by this many times the noise.
_OFF_MIDDLE, _BEYOND_DOUBT = 0.3, 1e3
# Difference quotients confirm a slope within the first share. To refute it, their error must be
# the second's share of the noise at least, and they must agree to its square among themselves.
_AGREEMENT, _STEADY = 1e-3, 0.1
_LANCZOS_STEPS = 20


class Diagnostics:
    """Gathers evidence, and ends nothing."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self._problem, self._start = problem, start
        self._trusted = start.smooth.trusted
        self.convex = True
        self.wrong_gradient: str | None = None
        #: The first point whose gradient was about the smallest so far.
        self.flattest = start
        self._best_value = start.value
        self._reach = self._measured_noise = 0.0
        self._idle = self._adrift = self._suspicions = 0
        self._restarted_at: tuple[float, float] | None = None
        self._measured_at: Point | None = None

    @property
    def is_idle(self) -> bool:
        return self._idle >= _IDLE_LIMIT

    @property
    def is_adrift(self) -> bool:
        return self._adrift > _ADRIFT_LIMIT

    def may_be_sliding(self, point: Point) -> bool:
        """True far out, at ever longer intervals, while the gradient does not shrink."""
        due = self._adrift >= _SLIDING_FROM and self._adrift.bit_count() == 1
        return due and self._problem.metric.norm(point.x) > FAR * self._reach

    def allow_restart(self) -> bool:
        """Whether a stuck run may start afresh: not if the last time brought it nothing."""
        before, now = self._restarted_at, (self._best_value, self.flattest.grad_norm)
        self._restarted_at, self._idle = now, 0
        if before is None:
            return True
        return now[0] < before[0] - RESOLVED * self.noise(self.flattest) or now[1] < before[1] / 4

    def noise(self, point: Point) -> float:
        """A rise of the value that rounding can explain."""
        usual = 2 * point.resolution + _CARRIED_NOISE * abs(self._start.value - point.value)
        return max(usual, self._measured_noise)

    def finds_more_noise(self, point: Point) -> bool:
        """Measure the noise, which is above the usual where terms cancel or have fewer digits."""
        if point is self._measured_at:
            return False
        known, self._measured_at = self.noise(point), point
        point.smooth.measure_precision()
        self._measured_noise = 2 * value_noise(point)
        return self.noise(point) > known

    def note_indefinite(self, point: Point, subproblem: Subproblem, lam: float) -> None:
        if self._trusted or not self.convex:
            return
        if lam > _curvature_noise(point, subproblem.hessian) * subproblem.curvature_scale:
            self.convex = False

    def is_lost(self, point: Point, step: Vector) -> bool:
        """Whether the step leaves x as it is, up to rounding."""
        if dot(step, step) > point.epsilon**2 * dot(point.x, point.x):
            return False
        return bool((np.abs(step) <= point.epsilon * np.abs(point.x)).all())

    def rejects(self, origin: Point, trial: Point) -> bool:
        """Check a step against convexity. True if it must be rejected for raising the value."""
        if self._trusted:
            return False
        step, rise = trial.x - origin.x, trial.value - origin.value
        least, most = dot(origin.subgradient, step), dot(trial.subgradient, step)
        excess = max(least - rise, rise - most)
        slope_noise = max(_CURVATURE_NOISE, RESOLVED * origin.epsilon) * (abs(least) + abs(most))
        doubt = _BEYOND_DOUBT * (self.noise(origin) + trial.resolution) + slope_noise
        # A convex function's change lies between the two slopes; a quadratic's in the middle.
        if excess <= doubt - _OFF_MIDDLE * (most - least):
            return False
        if excess > doubt and self.convex and self.finds_more_noise(origin):
            return self.rejects(origin, trial)
        self._suspicions += 1
        due = self._suspicions.bit_count() == 1 or (excess > doubt and self.convex)
        if due and self.compare_with_values(origin, step) and excess > doubt:
            self.convex = False
        return self.wrong_gradient is not None or (rise > doubt and not self.convex)

    def compare_with_values(self, point: Point, step: Vector) -> bool:
        """Whether differences of values confirm the slope along a step.

        If they refute it, that is noted. Neither happens where they are too noisy to tell.
        """
        if self._trusted:
            return False
        smooth, psi, slope = point.smooth, point.psi, dot(point.smooth.gradient, step)
        quotients: list[float] = []
        estimates: list[float] = []
        shortest = (
            max(_STILL, RESOLVED * point.epsilon) * np.abs(point.x).max() / np.abs(step).max()
        )
        for length in 4.0 ** -np.arange(200):
            x = point.x + length * step
            there = smooth.moved_to(x if psi is None else psi.project(x))
            change = there.value - smooth.value
            if length < shortest or abs(change) <= RESOLVED * self.noise(point):
                break
            quotients.append(change / length)
            estimates = [(4 * near - far) / 3 for far, near in pairwise(quotients)]
            if estimates and abs(estimates[-1] - slope) <= _AGREEMENT * abs(slope):
                return True
        # A true disagreement lasts down to the shortest steps that the values resolve.
        last = estimates[-3:]
        error = abs(last[-1] - slope) if len(last) == 3 else math.nan
        if error * length > _STEADY * self.noise(point) and np.ptp(last) <= _STEADY**2 * error:
            if self.finds_more_noise(point):
                return self.compare_with_values(point, step)
            if dot(there.gradient, step) - slope > error / 2:  # f bends within the shortest step
                return False
            detail = f"along a step its slope is {slope:.6g}, but values give {last[-1]:.6g}"
            self.wrong_gradient = detail
        return False

    def why_no_minimizer(self, point: Point, *, lost: bool) -> str | None:
        """The reason, if F falls for ever. Less will do for a run that is getting nowhere."""
        psi, size = self._problem.psi, self._problem.metric.norm(point.x)
        if size > _RUNAWAY * self._reach > 0:
            return f"F still falls at a distance of {size:.1e}"
        lost = lost and not (point.gap is not None and point.gap < abs(point.value))
        sloping = point.grad_norm > _LASTING_SLOPE * self._start.grad_norm
        has_fallen = self._start.value - point.value > abs(self._start.value)
        if lost and sloping and has_fallen and size > FAR * self._reach > 0:
            return f"F kept falling up to a distance of {size:.1e}"
        if psi is not None and (psi.terms is None or point.value != point.smooth.value):
            return None
        reason = point.smooth.why_no_minimizer()  # along the ray through x, if psi lets it
        return reason if reason and (psi is None or psi.value(_RUNAWAY * point.x) == 0) else None

    def watch(self, move: Move) -> None:
        """Take note of how far the run has come, and whether this step made progress."""
        origin, point = move.origin, move.point
        step = point.x - origin.x
        size, distance = float(np.abs(point.x).max()), float(np.abs(step).max())
        self._reach = self._reach or max(map(self._problem.metric.norm, (point.x, step)))
        self._adrift = 0 if point.grad_norm < self.flattest.grad_norm / 2 else self._adrift + 1
        flatter = point.grad_norm < _PROGRESS * self.flattest.grad_norm
        lower = point.value < self._best_value - point.resolution
        self.flattest = point if flatter else self.flattest
        self._best_value = point.value if lower else self._best_value
        # Under a large constant values stand still, so a run that still moves is given longer.
        moving = distance > max(_STILL, RESOLVED * point.epsilon) * size
        self._idle = 0 if flatter or lower else self._idle + (1 if moving else _STILL_WEIGHT)

    def examine_stall(self, point: Point) -> bool:
        """Look for a wrong gradient. Returns False if f is not even finite next to x."""
        x, psi = point.x, self._problem.psi
        step = -self._problem.metric.solve(point.subgradient)
        step *= (np.abs(x).max() or 1.0) / np.abs(step).max()
        if psi is not None:
            step = psi.project(x + step) - x
        nearby = point.smooth.moved_to(x + _STILL * step)
        if not (math.isfinite(nearby.value) and np.isfinite(nearby.gradient).all()):
            return False
        self.compare_with_values(point, step)
        return True

    def has_negative_curvature(self, point: Point, solvers: SolverChoice) -> bool:
        """Look for it by the Lanczos process, where no psi might make up for it."""
        if self._trusted or self._problem.psi is not None:
            return False
        hessian = solvers.hessian_at(point.smooth)
        basis = [np.random.default_rng(0).standard_normal(point.x.size)]
        images = []
        for _ in range(min(point.x.size, _LANCZOS_STEPS)):
            basis[-1] /= math.sqrt(dot(basis[-1], basis[-1]))
            images.append(hessian.product(basis[-1]))
            point.smooth.work.hessian_products += 1
            following = images[-1].copy()
            for vector in basis + basis:  # twice, to be orthogonal after rounding
                following -= dot(vector, following) * vector
            if not dot(following, following) > _STILL**2 * dot(images[-1], images[-1]):
                break
            basis.append(following)
        projected = np.array([[dot(v, image) for v in basis[: len(images)]] for image in images])
        if not np.isfinite(projected).all():
            return False
        curvatures, axes = np.linalg.eigh((projected + projected.T) / 2)
        # Differences over long steps are no linear map, so the direction is tried for itself.
        lowest = axes[:, 0] @ np.array(basis[: len(images)])
        point.smooth.work.hessian_products += 1
        least = max(curvatures[0], dot(lowest, hessian.product(lowest)))
        return bool(least < -_curvature_noise(point, hessian) * np.abs(curvatures).max())


def _curvature_noise(point: Point, hessian: Hessian) -> float:
    point.smooth.measure_precision()
    return max(_CURVATURE_NOISE, RESOLVED * point.epsilon, RESOLVED * hessian.noise)
