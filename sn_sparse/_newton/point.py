"""Iterates of F = f + psi, each with a subgradient."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .._core.metric import Metric
from .._core.objective import Evaluation
from .._core.penalty import Penalty
from .._kernels.jit import Vector
from .._kernels.vectors import dot

#: Multiples of the precision: what a short sum may be off by, and a change that is surely real.
ROUNDINGS, RESOLVED = 8.0, 100.0
#: Lambda stays within these, where its products with other numbers are still numbers.
LEAST_LAM, MOST_LAM = 1e-300, 1e300
# The share of x that a first proximal step may move it by.
_FIRST_PROX_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    smooth: Evaluation
    psi: Penalty | None
    value: float
    subgradient: Vector
    grad_norm: float

    @property
    def x(self) -> Vector:
        return self.smooth.x

    @cached_property
    def gap(self) -> float | None:
        return self.smooth.gap(self.psi, self.subgradient)

    @cached_property
    def penalty(self) -> float:
        """The ridge and psi."""
        return self.smooth.ridge_value + (abs(self.psi.value(self.x)) if self.psi else 0.0)

    @property
    def epsilon(self) -> float:
        return self.smooth.epsilon

    @property
    def resolution(self) -> float:
        """Changes of the value below this may be rounding error."""
        return (
            ROUNDINGS
            * self.epsilon
            * (abs(self.smooth.value) + abs(self.value - self.smooth.value))
        )


@dataclass(frozen=True)
class Move:
    """An accepted step."""

    origin: Point
    point: Point
    lam: float
    #: "regularized" is the paper's step, "searched" comes from a line search, "anchored" does
    #: too and has made the progress that the paper's proofs need, and "untested" failed the
    #: paper's test but meets the tolerance. "discarded" is a step of the safeguard that ended
    #: above the searched point, which stays. "quasi-newton" is a series of such steps.
    #: The other kinds are those of `find_feasible` and `project`.
    kind: Literal[
        "regularized",
        "searched",
        "anchored",
        "untested",
        "discarded",
        "quasi-newton",
        "interior",
        "relaxation",
        "dual",
    ]
    #: The F'(x) that the step came with; `point` may hold a smaller one.
    subgradient: Vector
    trials: int = 1
    length: float = 1.0

    @property
    def decrease(self) -> float:
        """F's fall, from values while they have digits to spare, then by the trapezoid rule."""
        origin, point = self.origin, self.point
        if origin.value - point.value > RESOLVED * origin.resolution:
            return origin.value - point.value
        return max(0.0, dot(origin.subgradient + point.subgradient, origin.x - point.x) / 2)


@dataclass(frozen=True)
class Problem:
    psi: Penalty | None
    metric: Metric

    def point(self, smooth: Evaluation, psi_subgradient: Vector | None = None) -> Point | None:
        """The iterate at an evaluation, or None if its value or gradient is not finite."""
        value = smooth.value + (0.0 if self.psi is None else self.psi.value(smooth.x))
        if not math.isfinite(value):
            return None
        gradient = smooth.gradient
        subgradient = gradient if psi_subgradient is None else gradient + psi_subgradient
        norm = self.metric.dual_norm(subgradient)
        return Point(smooth, self.psi, value, subgradient, norm) if math.isfinite(norm) else None

    def best_psi_subgradient(self, smooth: Evaluation) -> Vector | None:
        if self.psi is None or not math.isfinite(smooth.value):
            return None
        return self.psi.subgradient(smooth.x, smooth.gradient, self.metric.diagonal)

    def with_least_subgradient(self, point: Point) -> Point:
        """The same iterate with its smallest known subgradient."""
        if (best := self.best_psi_subgradient(point.smooth)) is None:
            return point
        other = self.point(point.smooth, best)
        return other if other is not None and other.grad_norm <= point.grad_norm else point

    def point_near(self, known: Point, x: Vector) -> Point | None:
        """The iterate at the point of psi's domain that is nearest to x."""
        return self.first_point(
            known.smooth.moved_to(x if self.psi is None else self.psi.project(x))
        )

    def first_point(self, smooth: Evaluation) -> Point | None:
        best = self.best_psi_subgradient(smooth)
        if self.psi is None or best is not None or self.point(smooth) is None:
            return self.point(smooth, best)
        # A prox alone yields subgradients only at its own results, so take one short step.
        x, gradient = smooth.x, smooth.gradient
        step = _FIRST_PROX_STEP * float((np.abs(x).max() or 1.0) / (np.abs(gradient).max() or 1.0))
        target = x - step * gradient
        landed = self.psi.prox(target, step)
        return self.point(smooth.moved_to(landed), (target - landed) / step)
