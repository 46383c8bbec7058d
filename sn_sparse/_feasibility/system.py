"""`lower <= A x <= upper` with bounds on x, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import as_vector, real_array
from .._core.design import Design, StoredDesign
from .._core.design_input import as_design
from .._core.gram import GramHessian
from .._core.hessian import Hessian
from .._core.work import Work
from .._kernels.jit import Vector


class Intervals(NamedTuple):
    lower: Vector
    upper: Vector

    def violations(self, values: Vector) -> Vector:
        """Each excess over `1 + |the violated end|`; infinite for a value that is not finite."""
        below = (self.lower - values) / (1 + np.abs(self.lower))
        above = (values - self.upper) / (1 + np.abs(self.upper))
        # An infinite end gives NaN, which fmax passes over.
        return np.where(np.isfinite(values), np.fmax(np.fmax(below, above), 0.0), np.inf)

    def ends_met_by(self, multipliers: Vector) -> Vector:
        """The upper end for a positive multiplier, the lower for a negative one, and else 0."""
        return np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0.0))

    def crossings(self) -> Vector:
        """How far each lower end lies above its upper end."""
        return np.maximum(self.lower - self.upper, 0.0)

    def uncrossed(self) -> Intervals:
        """Crossed ends meet in the middle, where they are violated least."""
        half = self.crossings() / 2
        lower = self.lower - half
        return Intervals(lower, np.where(half > 0, lower, self.upper))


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

    def violation(self, x: Vector) -> float:
        of_rows = self.largest(self.rows.violations(self.design.times(x)).max(initial=0.0))
        return float(max(of_rows, self.bounds.violations(x).max()))


def as_system(A: Any, upper: Any, lower: Any, bounds: Any) -> System:
    if isinstance(A, System):
        return A
    design = as_design(A, "A")
    height, width = design.shape
    if bounds is None:
        bounds = (None, None)
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must be a pair (x_lower, x_upper) of numbers, vectors or None")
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
