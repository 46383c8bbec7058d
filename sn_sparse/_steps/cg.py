"""Preconditioned conjugate gradients for a step with no psi."""

import math

import numpy as np

from .._core.work import NotFinite
from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import combine, dot
from .preconditioner import Inverse
from .rebuilding import RebuildPolicy
from .subproblem import Step, Subproblem

# Rounding can hold CG up for many times the order of an ill-conditioned matrix.
_MOST_ORDERS = 20
_ALL_DIGITS = 16.0


class ConjugateGradients:
    """With `shortcut`, a fresh exact factor gives the step with no iteration."""

    def __init__(
        self, policy: RebuildPolicy, *, shortcut: bool = True, warm_start: bool = True
    ) -> None:
        self.name = "cg"
        self._policy, self._shortcut, self._warm_start = policy, shortcut, warm_start

    def prepare(self, problem: Subproblem) -> None:
        self._problem = problem
        self._previous: tuple[float, Vector, Vector] | None = None

    def solve(self, lam: float) -> Step:
        problem, policy = self._problem, self._policy
        inverse: Inverse | None = policy.begin(problem, lam)
        step, residual = self._start(lam)
        while inverse is not None:
            candidate = policy.current
            if self._shortcut and policy.is_fresh(problem, lam) and candidate.is_exact(problem):
                self.name, self._previous = candidate.name, None
                policy.finish(problem, lam, 0, math.inf)
                return Step(-inverse(problem.gradient))
            self.name = f"cg+{candidate.name}"
            inverse = self._iterate(lam, inverse, step, residual)
        if self._warm_start:
            self._previous = (lam, step, residual)
        return Step(step)

    def _start(self, lam: float) -> tuple[Vector, Vector]:
        """The best multiple of the step for the last lambda. Its residual costs no product."""
        gradient = self._problem.gradient
        if self._previous is not None:
            old_lam, step, residual = self._previous
            image = residual - gradient
            self._problem.metric.add_applied(lam - old_lam, step, image)
            curvature = dot(step, image)
            if curvature > 0:
                scale = -dot(gradient, step) / curvature
                return scale * step, gradient + scale * image
        return np.zeros_like(gradient), gradient.copy()

    def _iterate(
        self, lam: float, inverse: Inverse, step: Vector, residual: Vector
    ) -> Inverse | None:
        """Improve step and residual in place, until solved or the policy has a better inverse."""
        problem, policy = self._problem, self._policy
        initial = problem.metric.dual_norm(residual)
        direction, size, iterations = np.zeros_like(step), math.inf, 0
        while iterations < _MOST_ORDERS * (step.size + 5) and not problem.is_solved(
            lam, step, residual
        ):
            if iterations and problem.is_exhausted:
                break
            if (better := policy.reconsider(problem, lam, iterations)) is not None:
                return better
            scaled = inverse(residual)
            previous_size, size = size, sum(in_slices(dot, residual, scaled))
            if size < 0:
                raise np.linalg.LinAlgError("the preconditioner is not positive definite")
            if size == 0:
                break
            learn = policy.current.learn
            in_slices(combine, -1.0, scaled, 0.0 if learn else size / previous_size, direction)
            image = problem.product(direction)
            problem.metric.add_applied(lam, direction, image)
            curvature = sum(in_slices(dot, direction, image))
            if not math.isfinite(curvature):
                raise NotFinite
            if curvature <= 0:
                raise np.linalg.LinAlgError("a direction has no positive curvature")
            in_slices(combine, size / curvature, direction, 1.0, step)
            in_slices(combine, size / curvature, image, 1.0, residual)
            if learn:
                learn(direction, image)
            iterations += 1
            problem.work.inner_iterations += 1
        digits = np.log10(np.divide(initial, problem.metric.dual_norm(residual)))
        policy.finish(problem, lam, iterations, min(_ALL_DIGITS, float(digits)))
        return None
