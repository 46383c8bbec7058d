"""Derivatives from differences, taken within the bounds and sized to the precision."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._core.objective import DOUBLE
from .._core.penalty import Penalty
from .._inputs.checks import as_vector
from .._kernels.jit import Vector
from .precision import Precision

# A step of value differences is resized by this factor, so many times, up to this share of x.
_RESIZE, _TRIES, _LONGEST = 16.0, 10, 0.1
# Over it, f may bend by so many roots of the precision, and must change by so many units of it.
_MOST_BEND, _LEAST_CHANGE = 6.7, 1e4
# How often a step of gradient differences may grow, each time by a quarter of the digits.
_GROWTHS = 4


class GradientDifferences(LinearOperator):
    """Hessian products from one gradient each, good to about half of the digits."""

    def __init__(
        self,
        gradient: Callable[[Vector], Any],
        x: Vector,
        base: Vector | None = None,
        share: float | None = None,
        psi: Penalty | None = None,
        least_size: float = 1.0,
    ) -> None:
        """`base` is the gradient at x, and `share` the step over the size of the unknowns.

        An unknown near zero has no size of its own, and is given `least_size`.
        """
        super().__init__(np.float64, (x.size, x.size))
        self.gradient, self._x, self._base, self._share, self._psi = gradient, x, base, share, psi
        self._least_size, self._precision = least_size, Precision()

    def _gradient_at(self, x: Vector) -> Vector:
        gradient = self.gradient(x.copy())
        self._precision.note_type(gradient)
        return as_vector(gradient, "the gradient", x.size, finite=False)

    def _matvec(self, v: Vector) -> Vector:
        v, x = v.ravel(), self._x
        terms = None if self._psi is None else self._psi.terms
        movable = True if terms is None else terms[2] < terms[3]
        v = v * movable
        size = float(np.abs(v).max())
        if size == 0:
            return np.zeros(v.size)
        if self._base is None:
            self._base = self._gradient_at(x)
        unit, share = v / size, self._share or np.sqrt(self._precision.epsilon)
        # The size of the coordinates that this direction moves.
        reach = float(np.abs(x * unit).sum() / np.square(unit).sum())
        usual = reach + self._least_size
        for step in share * np.array([usual, -usual, reach or 1e-8]):
            step, difference = self._difference(step, unit)
            if np.isfinite(difference).all():  # otherwise the step left the domain of f
                break
        # An unknown may be far larger than it has been so far, and the change then lost.
        for _ in range(_GROWTHS):
            if np.abs(difference).max() > share**1.5 * np.abs(self._base).max():
                break
            longer = self._difference(step / np.sqrt(share), unit)
            step, difference = longer if np.isfinite(longer[1]).all() else (step, difference)
        return difference * (movable * size / step)

    def _difference(self, step: float, unit: Vector) -> tuple[float, Vector]:
        step, ahead, behind = self._ends(step, unit)
        base = cast(Vector, self._base) if behind is self._x else self._gradient_at(behind)
        return step, self._gradient_at(ahead) - base

    def _ends(self, step: float, unit: Vector) -> tuple[float, Vector, Vector]:
        """A step, and two points of psi's domain that lie so many units apart."""
        x, psi = self._x, self._psi
        if psi is None:
            return step, x + step * unit, x
        if psi.terms is not None:
            room = (psi.terms[3] - psi.terms[2]) / np.abs(unit)
            step = np.copysign(min(abs(step), room.min(where=unit != 0, initial=np.inf)), step)
        target = x + step * unit
        if np.array_equal(ahead := psi.project(target), target):
            return step, target, x
        behind = psi.project(x - (target - ahead))
        if psi.terms is None and np.abs(ahead - behind - step * unit).max() > 1e-3 * abs(step):
            # The set has no interior, as a simplex has none. Its signs are what f may depend on.
            ahead = np.where(x >= 0, np.maximum(target, 0.0), target)
            behind = x - (target - ahead)
        return step, ahead, behind


class ValueDifferences:
    """Second-order differences of a function that is only called between the given bounds.

    A step shrinks if the function bends too much over it, and grows if rounding hides the change.
    """

    def __init__(self, function: Callable[[Vector], Any], lower: Vector, upper: Vector) -> None:
        self._function, self._lower, self._upper = function, lower, upper
        self._size = 0.0  # of the first value that was not zero
        self._steps = np.full(lower.size, DOUBLE ** (1 / 3))  # the latest for each unknown
        self._precision = Precision()
        self.calls = 0

    def value(self, x: Vector) -> np.floating[Any]:
        """The value, in a type that shows its precision."""
        self.calls += 1
        self._precision.note_type(given := self._function(x.copy()))
        value = as_vector(given, "the value", 1, finite=False)
        self._precision.note_digits(x, value)
        single = self._precision.epsilon > DOUBLE and np.float32(value[0]) == value[0]
        return np.float32(value[0]) if single else value[0]

    def gradient(self, x: Vector) -> Vector:
        center = float(self.value(x))
        self._size = self._size or abs(center)
        return np.array([self._partial(x, i, center) for i in range(x.size)])

    def hessp(self, x: Vector, v: Vector) -> Vector:
        """A long step, since each gradient has already lost a third of its digits."""
        if not v.any():
            return np.zeros(x.size)
        reach = np.minimum(_RESIZE * self._steps, _LONGEST * np.maximum(abs(x), 1))
        step = 1 / np.max(abs(v) / reach)
        for _ in range(_TRIES):
            # Near a bound, slide both ends inside.
            move = step * v
            middle = np.clip(x, self._lower + abs(move), self._upper - abs(move))
            ahead, behind = (np.clip(middle + m, self._lower, self._upper) for m in (move, -move))
            with np.errstate(invalid="ignore"):
                product = (self.gradient(ahead) - self.gradient(behind)) / (2 * step)
            if np.isfinite(product).all():
                break
            step /= _RESIZE
        return product

    def _partial(self, x: Vector, i: int, center: float) -> float:
        below, above = float(x[i] - self._lower[i]), float(self._upper[i] - x[i])
        size, epsilon = abs(float(x[i])), self._precision.epsilon
        share = epsilon ** (1 / 3)  # of the unknown's size, for the step that is tried first
        longest = min(_LONGEST * max(size, 1.0), max(below, above) / 2.5)
        step = min(share * max(size, 1.0), longest)
        if step == 0:
            return 0.0  # a fixed unknown

        def rise(offset: float) -> float:
            moved = x.copy()
            moved[i] = min(max(x[i] + offset, self._lower[i]), self._upper[i])
            return float(self.value(moved)) - center

        trend = 0
        for _ in range(_TRIES):
            if step <= min(below, above):
                one, other = rise(step), rise(-step)
                slope, bend = (one - other) / (2 * step), one + other
            else:
                inward = step if above > below else -step
                one, other = rise(inward), rise(2 * inward)
                slope, bend = (4 * one - other) / (2 * inward), other - 2 * one
            most_bend = _MOST_BEND * math.sqrt(epsilon) * max(self._size, abs(center))
            curved = abs(bend) > most_bend > 0 and step > _RESIZE * share * size
            drowned = max(abs(one), abs(other)) < _LEAST_CHANGE * epsilon * abs(center)
            if not np.isfinite(slope) or (curved and trend <= 0):
                step, trend = step / _RESIZE, -1
            elif drowned and trend >= 0 and step < longest:
                step, trend = min(_RESIZE * step, longest), 1
            else:
                break
        self._steps[i] = step
        return slope
