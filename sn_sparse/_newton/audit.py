"""Watching for what the theory assumes away: no minimizer, no convexity, a wrong gradient."""

import math
from itertools import pairwise

import numpy as np

from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._steps.model import Model
from .point import EPSILON, Move, Point, Problem
from .result import Ending, Status

# Negative curvature below this share of the Hessian may be rounding or differencing error.
_CURVATURE_NOISE = 1e-6
# Iterations with no progress at all, and with no halving of g.
_IDLE_LIMIT, _ADRIFT_LIMIT = 10, 200
_RUNAWAY = 1e60


class Audit:
    def __init__(self, problem: Problem, start: Point) -> None:
        self._problem, self._start = problem, start
        self._trusted = start.smooth.trusted
        self.convex = True
        self._best_value, self._best_norm = start.value, start.grad_norm
        self._descent = 0.0
        self._idle = self._adrift = self._suspicions = 0
        self._reach = 0.0

    def noise(self, point: Point) -> float:
        """A rise of the value that rounding can explain."""
        return 2 * point.resolution + 1e-12 * abs(self._start.value - point.value)

    def note_indefinite(self, model: Model, lam: float) -> None:
        if not self._trusted and lam > _CURVATURE_NOISE * model.curvature_scale:
            self.convex = False

    def is_lost(self, point: Point, step: Vector) -> bool:
        """Whether the step leaves x as it is, up to rounding."""
        if dot(step, step) > 1e-30 * dot(point.x, point.x):
            return False
        return bool((np.abs(step) <= EPSILON * np.abs(point.x)).all())

    def objects_to(self, origin: Point, trial: Point) -> bool:
        """Check a step against convexity. True if it must be rejected for raising the value."""
        if self._trusted:
            return False
        step, rise = trial.x - origin.x, trial.value - origin.value
        least, most = dot(origin.subgradient, step), dot(trial.subgradient, step)
        excess = max(least - rise, rise - most)
        doubt = 1e3 * self.noise(origin) + 1e3 * trial.resolution + 1e-6 * (abs(least) + abs(most))
        # A convex function's change lies between the two slopes; a quadratic's in the middle.
        if excess <= doubt - 0.3 * (most - least):
            return False
        self._suspicions += 1
        due = self._suspicions.bit_count() == 1 or (excess > doubt and self.convex)
        if due and self.compare_with_values(origin, step) and excess > doubt:
            self.convex = False
        return rise > doubt and not self.convex

    def compare_with_values(self, point: Point, step: Vector) -> bool:
        """End the run if differences of values refute the slope along a step.

        Returns whether they confirm it. Neither happens where the values are too noisy to tell.
        """
        if self._trusted:
            return False
        smooth, slope = point.smooth, dot(point.smooth.gradient, step)
        quotients: list[float] = []
        estimates: list[float] = []
        shortest = 1e-10 * np.abs(point.x).max() / np.abs(step).max()
        for length in 4.0 ** -np.arange(200):
            change = smooth.moved_to(point.x + length * step).value - smooth.value
            if length < shortest or abs(change) <= 100 * self.noise(point):
                break
            quotients.append(change / length)
            estimates = [(4 * near - far) / 3 for far, near in pairwise(quotients)]
            if estimates and abs(estimates[-1] - slope) <= 1e-3 * abs(slope):
                return True
        # A true disagreement lasts down to the shortest steps that the values resolve.
        last = estimates[-3:]
        error = abs(last[-1] - slope) if len(last) == 3 else math.nan
        if error * length > self.noise(point) / 10 and np.ptp(last) <= 0.01 * error:
            detail = f"along a step its slope is {slope:.6g}, but values give {last[-1]:.6g}"
            raise Ending(Status.BAD_GRADIENT, detail)
        return False

    def check_minimizer(self, point: Point) -> None:
        """End the run if f falls for ever along the ray through x, and psi lets it."""
        psi = self._problem.psi
        if psi is not None and (psi.terms is None or point.value != point.smooth.value):
            return
        reason = point.smooth.why_no_minimizer()
        if reason and (psi is None or psi.value(1e100 * point.x) == 0):
            raise Ending(Status.UNBOUNDED, reason)

    def watch(self, move: Move) -> None:
        """End the run if the iterates run away, or have stopped making progress."""
        origin, point = move.origin, move.point
        step = point.x - origin.x
        size, distance = float(np.abs(point.x).max()), float(np.abs(step).max())
        self._reach = self._reach or max(size, distance)
        if size > _RUNAWAY * self._reach:
            raise Ending(Status.UNBOUNDED, f"F still falls at a distance of {size:.1e}")
        fall = -dot(origin.subgradient, step)
        self._descent += fall
        # Under a large constant, values stand still while the slopes show real progress.
        unseen = abs(point.value - origin.value) <= point.resolution and distance > 1e-11 * size
        self._adrift = 0 if point.grad_norm < self._best_norm / 2 else self._adrift + 1
        if self._adrift > _ADRIFT_LIMIT:
            self.check_runaway(point)
        progressed = (
            point.value < self._best_value - point.resolution
            or point.grad_norm < 0.9 * self._best_norm
            or (unseen and fall > max(1e-18 * self._descent, 1e-20 * point.resolution))
        )
        self._best_value = min(self._best_value, point.value)
        self._best_norm = min(self._best_norm, point.grad_norm)
        self._idle = 0 if progressed else self._idle + 1
        if self._idle >= _IDLE_LIMIT:
            raise Ending(Status.STALLED)

    def check_runaway(self, point: Point) -> None:
        """For a run that is getting nowhere: is it on its way to infinity?"""
        size = float(np.abs(point.x).max())
        if size > 1e8 * self._reach > 0 and point.grad_norm > 1e-9 * self._start.grad_norm:
            raise Ending(Status.UNBOUNDED, f"F kept falling up to a distance of {size:.1e}")

    def check_stall(self, point: Point) -> None:
        """End a stalled run with a likelier cause than rounding, if there is one."""
        x, psi = point.x, self._problem.psi
        step = -self._problem.metric.solve(point.subgradient)
        step *= (np.abs(x).max() or 1.0) / np.abs(step).max()
        if psi is not None:
            step = psi.project(x + step) - x
        nearby = point.smooth.moved_to(x + 1e-12 * step)
        if not (math.isfinite(nearby.value) and np.isfinite(nearby.gradient).all()):
            raise Ending(Status.NOT_FINITE, "The value or the gradient next to x")
        self.compare_with_values(point, step)

    def has_negative_curvature(self, point: Point) -> bool:
        """Look for it by the Lanczos process, where no psi might make up for it."""
        if self._trusted or self._problem.psi is not None:
            return False
        hessian = point.smooth.hessian()
        basis = [np.random.default_rng(0).standard_normal(point.x.size)]
        images = []
        for _ in range(min(point.x.size, 20)):
            basis[-1] /= math.sqrt(dot(basis[-1], basis[-1]))
            images.append(hessian.product(basis[-1]))
            point.smooth.work.hessian_products += 1
            following = images[-1].copy()
            for vector in basis + basis:  # twice, to be orthogonal after rounding
                following -= dot(vector, following) * vector
            if not dot(following, following) > 1e-20 * dot(images[-1], images[-1]):
                break
            basis.append(following)
        projected = np.array([[dot(v, image) for v in basis[: len(images)]] for image in images])
        if not np.isfinite(projected).all():
            return False
        curvatures = np.linalg.eigvalsh(projected + projected.T)
        return bool(curvatures[0] < -_CURVATURE_NOISE * np.abs(curvatures).max())
