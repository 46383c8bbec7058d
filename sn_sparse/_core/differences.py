"""Derivatives from values alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.jit import Vector
from .checks import as_vector

_EPS = float(np.finfo(np.float64).eps)


class ValueDifferences:
    """Second-order differences of a function that is only called between the given bounds."""

    def __init__(self, function: Callable[[Vector], Any], lower: Vector, upper: Vector) -> None:
        self._function, self._lower, self._upper = function, lower, upper
        self.calls = 0

    def value(self, x: Vector) -> float:
        self.calls += 1
        return float(as_vector(self._function(x), "the value", 1, finite=False)[0])

    def gradient(self, x: Vector) -> Vector:
        center = self.value(x.copy())
        return np.array([self._partial(x, i, center) for i in range(x.size)])

    def hessp(self, x: Vector, v: Vector) -> Vector:
        """A long step, since each gradient has already lost a third of its digits."""
        if not v.any():
            return np.zeros(x.size)
        step = _EPS**0.25 / np.max(abs(v) / np.maximum(abs(x), 1))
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
        step = min(_EPS ** (1 / 3) * max(abs(float(x[i])), 1.0), max(below, above) / 2.5)
        if step == 0:
            return 0.0  # a fixed unknown

        def rise(offset: float) -> float:
            moved = x.copy()
            moved[i] += offset
            return self.value(moved) - center

        for _ in range(8):
            if step <= min(below, above):
                slope = (rise(step) - rise(-step)) / (2 * step)
            else:
                inward = step if above > below else -step
                slope = (4 * rise(inward) - rise(2 * inward)) / (2 * inward)
            if np.isfinite(slope):  # otherwise the step left the domain
                break
            step /= 16
        return slope
