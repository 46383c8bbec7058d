"""What rounding does to F near a point, found by changing the last bits of x."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.objective import Evaluation
from .._kernels.vectors import dot
from .point import Point, Problem

_SAMPLES = 4
# A slope of this relative size is what rounding the data to single precision leaves.
_IMBALANCE = 1e-6
# A run has drifted once it is this many times as far from its start as the answer is.
_DRIFT = 30.0


def _neighbours(point: Point, share: float) -> Iterator[Evaluation]:
    generator = np.random.default_rng(0)
    for _ in range(_SAMPLES):
        x = point.x * (1 + share * generator.choice([-1.0, -0.5, 0.5, 1.0], point.x.size))
        yield point.smooth.moved_to(x if point.psi is None else point.psi.project(x))


def value_noise(point: Point) -> float:
    """How far f strays from its tangent within a few units of the last place of x."""
    here = point.smooth
    errors = [
        abs(there.value - here.value - dot(here.gradient, there.x - here.x))
        for there in _neighbours(point, 4 * point.epsilon)
    ]
    return max((error for error in errors if math.isfinite(error)), default=0.0)


def balanced_point(problem: Problem, start: Point, flattest: Point, last: Point) -> Point | None:
    """The answer, if the run went on from `flattest` only to slide down a rounding error.

    A transport dual or a Neumann problem is constant along one direction if its masses balance.
    If they do only up to rounding, F falls along it for ever, at a slope that nobody meant.
    """
    metric, psi, drift = problem.metric, problem.psi, last.x - flattest.x
    if not (flattest.grad_norm <= _IMBALANCE * start.grad_norm and drift.any()):
        return None
    unit = drift / metric.norm(drift)
    x = flattest.x - dot(metric.apply(unit), flattest.x - start.x) * unit
    if not metric.norm(last.x - x) > _DRIFT * metric.norm(x - start.x):
        return None
    answer, beyond = (problem.point_near(last, at) for at in (x, 2 * last.x - x))
    if answer is None or answer.grad_norm > _IMBALANCE * start.grad_norm:
        return None
    # Where there is a true minimum far out, F stops falling.
    expected = last.value - (answer.value - last.value) / 2
    if beyond is not None and beyond.value > expected + 4 * value_noise(beyond):
        return None
    if psi is not None and beyond is not None and not np.array_equal(beyond.x, 2 * last.x - x):
        return None
    # Each unknown's slope must be small beside the terms that cancel in it, whatever its units.
    gradient = answer.smooth.gradient
    terms = [np.abs(near.gradient - gradient) for near in _neighbours(answer, 100 * _IMBALANCE)]
    return answer if (np.abs(answer.subgradient) <= np.max(terms, axis=0)).all() else None
