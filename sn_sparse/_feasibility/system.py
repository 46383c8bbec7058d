"""`lower <= A x <= upper` with bounds on x, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.hessian import Hessian
from .._core.work import Work
from .._inputs.bounds import split_bounds
from .._inputs.checks import as_vector, real_array
from .._kernels.jit import Vector, kernel
from .._operators.design import Design, StoredDesign
from .._operators.design_input import as_design
from .._operators.gram import GramHessian

# From here on, a bound times the rounding error of a sum exceeds the default tolerance.
_FAR = 1e8


@kernel
def _excess(lower: Vector, upper: Vector, values: Vector, relative: bool) -> Vector:
    out = np.empty(values.size)
    for i in range(values.size):
        below, above = max(lower[i] - values[i], 0.0), max(values[i] - upper[i], 0.0)
        if relative:
            below, above = below / (1 + abs(lower[i])), above / (1 + abs(upper[i]))
        out[i] = max(below, above) if abs(values[i]) < np.inf else np.inf
    return out


class Intervals(NamedTuple):
    lower: Vector
    upper: Vector

    def excess(self, values: Vector) -> Vector:
        """How far each value is outside its interval."""
        return _excess(self.lower, self.upper, values, False)

    def violations(self, values: Vector) -> Vector:
        """Each excess over `1 + |the violated end|`."""
        return _excess(self.lower, self.upper, values, True)

    def ends_met_by(self, multipliers: Vector) -> Vector:
        """The upper end for a positive multiplier, the lower for a negative one, and else 0."""
        return np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0.0))

    def without_far_ends(self, multipliers: Vector | float = 0.0) -> Intervals:
        """Infinity for each end that may stand for it: one far out, on its own side of 0, in an
        interval that is not far out as a whole. The ends that the multipliers meet are kept."""
        opened = (self.lower < _FAR) & (self.upper > -_FAR)
        return Intervals(
            np.where(opened & (self.lower <= -_FAR) & (multipliers >= 0), -np.inf, self.lower),
            np.where(opened & (self.upper >= _FAR) & (multipliers <= 0), np.inf, self.upper),
        )

    def crossing(self) -> float:
        """How far, in all, lower ends lie above their upper ends."""
        return float(np.maximum(self.lower - self.upper, 0.0).sum())

    def uncrossed(self) -> Intervals:
        """Crossed ends meet in the middle, where they are violated least."""
        if not (crossed := self.lower > self.upper).any():
            return self
        middle = self.lower / 2 + self.upper / 2
        return Intervals(*(np.where(crossed, middle, end) for end in self))


@dataclass(frozen=True)
class System:
    """Rows may be spread over processes: everything that combines them goes through the design,
    or through the methods here."""

    design: Design
    rows: Intervals
    bounds: Intervals

    @property
    def stored(self) -> StoredDesign | None:
        """This process's rows, unless they are known only by their products."""
        return self.design if isinstance(self.design, StoredDesign) else None

    @property
    def is_whole(self) -> bool:
        """Whether this process has all the rows."""
        return self.design.team.size == 1

    def total(self, own: Any) -> Any:
        """A sum over all rows, or an array of such sums, from that over this process's."""
        return self.design.total(np.array(own, dtype=np.float64, ndmin=1)).reshape(np.shape(own))

    def largest(self, own: float) -> float:
        """A maximum over all rows, from that over this process's."""
        return own

    def completed(self, hessian: GramHessian) -> Hessian:
        """A Hessian of the design's rows, in the form that a step solver may see."""
        return hessian

    def share_clock(self, work: Work) -> None:
        """Make a time limit fall at the same step in every process."""

    def crossing(self) -> float:
        return float(self.total(self.rows.crossing())) + self.bounds.crossing()

    def within_bounds(self, x: Vector) -> Vector:
        return np.clip(x, *self.bounds)

    def violation(self, x: Vector, margins: Vector | None = None) -> float:
        """The largest of all violations. `margins` is `A x`, if it has just been computed."""
        margins = self.design.times(x) if margins is None else margins
        of_rows = self.largest(self.rows.violations(margins).max(initial=0.0))
        return float(max(of_rows, self.bounds.violations(x).max()))


def as_system(A: Any, upper: Any, lower: Any, bounds: Any) -> System:
    if isinstance(A, System):
        return A
    design = as_design(A, "A")
    height, width = design.shape
    bounds = split_bounds(bounds, width, stacklevel=3)
    rows = Intervals(_ends(lower, "lower", height, -np.inf), _ends(upper, "upper", height, np.inf))
    x_lower = _ends(bounds[0], "the lower bound on x", width, -np.inf)
    x_upper = _ends(bounds[1], "the upper bound on x", width, np.inf)
    return System(design, rows, Intervals(x_lower, x_upper))


def _ends(given: Any, name: str, size: int, absent: float) -> Vector:
    ends = real_array(absent if given is None else given, name)
    ends = as_vector(np.full(size, ends) if ends.ndim == 0 else ends, name, size, finite=False)
    if (wrong := np.flatnonzero(np.isnan(ends) | (ends == -absent))).size:
        value = "NaN" if np.isnan(ends[wrong[0]]) else ends[wrong[0]]
        raise ValueError(f"entry {wrong[0]} of {name} is {value}; use {absent} for no limit")
    return ends
