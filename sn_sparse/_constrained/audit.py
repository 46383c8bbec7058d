"""Checks on a user's f at the end of a run. The rounds see only the Lagrangian, and trust it."""

from __future__ import annotations

import numpy as np

from .._core.metric import DiagonalMetric
from .._core.objective import Evaluation
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._newton.diagnostics import Diagnostics
from .._newton.point import RESOLVED, Problem
from .._steps.choice import SolverChoice

# Shares of the way back to the start, and the share of the slope's terms that counts as an error.
_LENGTHS, _WRONG = (1e-2, 1e-3), 1e-2


def has_negative_curvature(smooth: Evaluation) -> bool:
    problem = Problem(None, DiagonalMetric(np.ones(smooth.x.size)))
    if (point := problem.point(smooth)) is None:
        return False
    diagnostics = Diagnostics(problem, point)
    return diagnostics.has_negative_curvature(point, SolverChoice("cg", "jacobi"))


def wrong_gradient(end: Evaluation, start: Vector) -> str | None:
    """The evidence, if a secant's slope lies outside those at its ends, alike at two lengths."""
    way, misses = start - end.x, []
    for t in _LENGTHS:
        there = end.moved_to(end.x + t * way)
        secant, slopes = (
            (there.value - end.value) / t,
            sorted(dot(e.gradient, way) for e in (end, there)),
        )
        misses.append(secant - min(max(secant, slopes[0]), slopes[1]))
        terms = dot(np.abs(end.gradient), np.abs(way))
        if not abs(misses[-1]) > _WRONG * terms + RESOLVED * end.epsilon * abs(end.value) / t:
            return None
    if not 1 / 3 < misses[0] / misses[1] < 3:
        return None
    return (
        f"towards the start the value's slope is {secant:.3g}, and the gradient's {slopes[0]:.3g}"
    )
