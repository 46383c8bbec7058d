"""Preconditioned conjugate gradients for a step with no psi."""

import math

import numpy as np

from .._core.work import NotFinite
from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import combine, dot
from .ladder import Ladder
from .model import Model, Step
from .preconditioner import Inverse


class ConjugateGradients:
    """With `shortcut`, a fresh exact factor gives the step with no iteration."""

    def __init__(self, ladder: Ladder, *, shortcut: bool = True, warm_start: bool = True) -> None:
        self.name = "cg"
        self._ladder, self._shortcut, self._warm_start = ladder, shortcut, warm_start

    def prepare(self, model: Model) -> None:
        self._model = model
        self._previous: tuple[float, Vector, Vector] | None = None

    def solve(self, lam: float) -> Step:
        model, ladder = self._model, self._ladder
        inverse: Inverse | None = ladder.begin(model, lam)
        step, residual = self._start(lam)
        while inverse is not None:
            rung = ladder.current
            if self._shortcut and ladder.is_fresh(model, lam) and rung.is_exact(model):
                self.name, self._previous = rung.name, None
                ladder.finish(model, lam, 0, math.inf)
                return Step(-inverse(model.gradient))
            self.name = f"cg+{rung.name}"
            inverse = self._iterate(lam, inverse, step, residual)
        if self._warm_start:
            self._previous = (lam, step, residual)
        return Step(step)

    def _start(self, lam: float) -> tuple[Vector, Vector]:
        """The best multiple of the step for the last lambda. Its residual costs no product."""
        gradient = self._model.gradient
        if self._previous is not None:
            old_lam, step, residual = self._previous
            image = residual - gradient
            self._model.metric.add_applied(lam - old_lam, step, image)
            curvature = dot(step, image)
            if curvature > 0:
                scale = -dot(gradient, step) / curvature
                return scale * step, gradient + scale * image
        return np.zeros_like(gradient), gradient.copy()

    def _iterate(
        self, lam: float, inverse: Inverse, step: Vector, residual: Vector
    ) -> Inverse | None:
        """Improve step and residual in place, until solved or the ladder has a better inverse."""
        model, ladder = self._model, self._ladder
        initial = model.metric.dual_norm(residual)
        direction, size, iterations = np.zeros_like(step), math.inf, 0
        # Rounding can hold CG up for many times the order of an ill-conditioned matrix.
        while iterations < 20 * step.size + 100 and not model.is_solved(lam, step, residual):
            if (better := ladder.reconsider(model, lam, iterations)) is not None:
                return better
            scaled = inverse(residual)
            previous_size, size = size, sum(in_slices(dot, residual, scaled))
            if size < 0:
                raise np.linalg.LinAlgError("the preconditioner is not positive definite")
            if size == 0:
                break
            in_slices(combine, -1.0, scaled, size / previous_size, direction)
            image = model.product(direction)
            model.metric.add_applied(lam, direction, image)
            curvature = sum(in_slices(dot, direction, image))
            if not math.isfinite(curvature):
                raise NotFinite
            if curvature <= 0:
                raise np.linalg.LinAlgError("a direction has no positive curvature")
            in_slices(combine, size / curvature, direction, 1.0, step)
            in_slices(combine, size / curvature, image, 1.0, residual)
            iterations += 1
            model.work.inner_iterations += 1
        digits = np.log10(np.divide(initial, model.metric.dual_norm(residual)))
        ladder.finish(model, lam, iterations, min(16.0, float(digits)))
        return None
