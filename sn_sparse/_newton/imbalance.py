"""Problems that are unbounded only through rounding in their data.

A transport dual or a Neumann problem is constant along one direction if its masses balance. If
they do only up to rounding, F falls along that direction for ever, at a slope that nobody meant.
"""

from contextlib import suppress

import numpy as np

from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._steps.subproblem import Subproblem
from .diagnostics import FAR
from .point import Point
from .rounding import neighbours, value_noise
from .run import Run

# Gradients, over the first: what rounding the data to single precision leaves, and what Newton's
# method can get there from.
_IMBALANCE, _NEAR = 1e-6, 1e-3
# A run has drifted once it is this many times as far from its start as the answer is.
_DRIFT = 30.0
# Multiples of the drift at which F must still be falling.
_FURTHER = (2.0, 1e2, 1e4)
# Newton steps across the flat direction: their count, relative lambda and relative residual.
_STEPS, _LAMBDA, _FORCING = 6, 1e-10, 1e-3


def balanced_point(run: Run, start: Point, flattest: Point, last: Point) -> Point | None:
    """The answer, if the run went on from `flattest` to `last` only to slide down such a slope."""
    metric, drift = run.problem.metric, last.x - flattest.x
    if not (flattest.grad_norm <= _NEAR * start.grad_norm and drift.any()):
        return None
    unit = drift / metric.norm(drift)
    x = flattest.x - dot(metric.apply(unit), flattest.x - start.x) * unit
    if not metric.norm(last.x - x) > _DRIFT * metric.norm(x - start.x):
        return None
    answer = run.problem.point_near(last, x)
    if answer is None:
        return None
    is_far = metric.norm(last.x - x) > FAR * metric.norm(x - start.x)
    straight = is_far and dot(last.subgradient, unit) < dot(answer.subgradient, unit) / 2 < 0
    if not (straight or _keeps_falling(run, answer, last)):
        return None
    if answer.psi is None:
        with suppress(np.linalg.LinAlgError):
            answer = _minimize_across(run, answer, unit)
    if answer.grad_norm > _IMBALANCE * start.grad_norm:
        return None
    # Each unknown's slope must be small beside the terms that cancel in it, whatever its units.
    gradient = answer.smooth.gradient
    terms = [np.abs(near.gradient - gradient) for near in neighbours(answer, _DRIFT * _IMBALANCE)]
    return answer if (np.abs(answer.subgradient) <= np.max(terms, axis=0)).all() else None


def _keeps_falling(run: Run, answer: Point, last: Point) -> bool:
    """Whether F shows no true minimum further out, for as far as its values can be trusted."""
    fall = answer.value - last.value
    for multiple in _FURTHER:
        x = answer.x + multiple * (last.x - answer.x)
        if (beyond := run.problem.point_near(last, x)) is None:
            break
        if not np.array_equal(beyond.x, x):
            return False
        noise = 4 * value_noise(beyond)
        if beyond.value > last.value - (multiple - 1) * fall / 2 + noise:
            return False
        if noise > multiple * fall:
            break
    return True


def _minimize_across(run: Run, point: Point, unit: Vector) -> Point:
    metric = run.problem.metric
    normal = metric.apply(unit)

    def across(point: Point) -> Vector:
        return point.subgradient - dot(point.subgradient, unit) * normal

    for _ in range(_STEPS):
        slope, smooth = across(point), point.smooth
        if not (norm := metric.dual_norm(slope)) > _FORCING * point.grad_norm:
            break
        hessian = run.solvers.hessian_at(smooth)
        subproblem = Subproblem(
            *(point.x, slope, hessian, metric, None, slope, norm, smooth.work),
            forcing=_FORCING,
            memory=run.solvers.memory_for(hessian, metric),
        )
        solver = run.solvers.for_systems(subproblem)
        solver.prepare(subproblem)
        step = solver.solve(_LAMBDA * subproblem.curvature_scale).direction
        moved = run.problem.point_near(point, point.x + step - dot(normal, step) * unit)
        if moved is None or not metric.dual_norm(across(moved)) < norm:
            break
        point = moved
    return point
