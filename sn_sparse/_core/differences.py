"""Derivatives from values alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.jit import Vector
from .checks import as_vector

_EPS = float(np.finfo(np.float64).eps)
_SHARE = _EPS ** (1 / 3)  # of an unknown's size, for the step that is tried first


class ValueDifferences:
    """Second-order differences of a function that is only called between the given bounds.

    A step shrinks if the function bends too much over it, and grows if rounding hides the change.
    """

    def __init__(self, function: Callable[[Vector], Any], lower: Vector, upper: Vector) -> None:
        self._function, self._lower, self._upper = function, lower, upper
        self._size = 0.0  # of the first value that was not zero
        self._steps = np.full(lower.size, _SHARE)  # the latest for each unknown
        self.calls = 0

    def value(self, x: Vector) -> float:
        self.calls += 1
        return float(as_vector(self._function(x), "the value", 1, finite=False)[0])

    def gradient(self, x: Vector) -> Vector:
        center = self.value(x.copy())
        self._size = self._size or abs(center)
        return np.array([self._partial(x, i, center) for i in range(x.size)])

    def hessp(self, x: Vector, v: Vector) -> Vector:
        """A long step, since each gradient has already lost a third of its digits."""
        if not v.any():
            return np.zeros(x.size)
        reach = np.minimum(20 * self._steps, np.maximum(abs(x), 1) / 10)
        step = 1 / np.max(abs(v) / reach)
        for _ in range(8):
            # Near a bound, slide both ends inside.
            move = step * v
            middle = np.clip(x, self._lower + abs(move), self._upper - abs(move))
            ahead, behind = (np.clip(middle + m, self._lower, self._upper) for m in (move, -move))
            with np.errstate(invalid="ignore"):
                product = (self.gradient(ahead) - self.gradient(behind)) / (2 * step)
            if np.isfinite(product).all():
                break
            step /= 16
        return product

    def _partial(self, x: Vector, i: int, center: float) -> float:
        below, above = float(x[i] - self._lower[i]), float(self._upper[i] - x[i])
        size = abs(float(x[i]))
        longest = min(max(size, 1.0) / 10, max(below, above) / 2.5)
        step = min(_SHARE * max(size, 1.0), longest)
        if step == 0:
            return 0.0  # a fixed unknown

        def rise(offset: float) -> float:
            moved = x.copy()
            moved[i] += offset
            return self.value(moved) - center

        trend = 0
        for _ in range(10):
            if step <= min(below, above):
                one, other = rise(step), rise(-step)
                slope, bend = (one - other) / (2 * step), one + other
            else:
                inward = step if above > below else -step
                one, other = rise(inward), rise(2 * inward)
                slope, bend = (4 * one - other) / (2 * inward), other - 2 * one
            curved = (
                abs(bend) > 1e-7 * max(self._size, abs(center)) > 0 and step > 16 * _SHARE * size
            )
            drowned = max(abs(one), abs(other)) < 1e4 * _EPS * abs(center)
            if not np.isfinite(slope) or (curved and trend <= 0):
                step, trend = step / 16, -1
            elif drowned and trend >= 0 and step < longest:
                step, trend = min(16 * step, longest), 1
            else:
                break
        self._steps[i] = step
        return slope
