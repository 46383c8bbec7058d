"""The smooth stand-ins for each h: value, slope and curvature of its Moreau envelope."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.objective import DOUBLE
from .._core.penalty import Penalty
from .._feasibility.system import Intervals
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from . import kernels

#: Where each group starts among the members, and the members.
Groups = tuple[Array, Array]


class Centre(NamedTuple):
    """What a round fixes for some rows: `D x` at its start, the multipliers, and rho."""

    base: Vector
    y: Vector
    rho: Vector


class Curvature(NamedTuple):
    """An envelope's Hessian: `diag(weights)`, or else a product for which that stands in."""

    weights: Vector
    times: Callable[[Vector], Vector] | None = None
    #: For a sum of norms, the three vectors that `groups.py` describes.
    by_groups: tuple[Vector, Vector, Vector] | None = None

    def product(self, v: Vector) -> Vector:
        return self.weights * v if self.times is None else self.times(v)


class Local(NamedTuple):
    """An envelope at one point. `slopes` is a subgradient of h at `nearest`."""

    value: float
    slopes: Vector
    nearest: Vector
    curvature: Curvature


class Envelope(ABC):
    #: The ends between which each row must lie, if h has such.
    ends: Intervals | None = None
    #: Whether h is 0 wherever it is finite.
    is_constraint = False
    #: The rows that h couples, if it is a sum of norms.
    groups: Groups | None = None

    @abstractmethod
    def at(self, centre: Centre, shift: Vector) -> Local:
        """The envelope at `base + shift`."""

    @abstractmethod
    def value(self, z: Vector) -> float:
        """h itself, within its domain."""

    def project(self, z: Vector) -> Vector:
        return z if self.ends is None else np.clip(z, *self.ends)

    def probe(
        self, centre: Centre, shift: Vector, step: Vector, t: float
    ) -> tuple[float, float, float]:
        """The value, slope and curvature along a step."""
        there = self.at(centre, shift + t * step)
        return there.value, dot(there.slopes, step), math.nan

    def cautious(self, centre: Centre, shift: Vector, here: Local, estimate: Vector) -> Curvature:
        """A curvature that foresees the kinks at which the multipliers would be the `estimate`.

        A step on the true one overshoots each kink that it has just left. The estimate is first
        brought within the multipliers' range, in place.
        """
        return here.curvature

    def pooled(self, rho: Vector) -> Vector:
        """The same rho for the rows that must share one."""
        return rho


class PiecewiseEnvelope(Envelope):
    """Of `price * distance(z, [left, right]) + l2 z^2 / 2` on `lower <= z <= upper`, by rows."""

    def __init__(
        self,
        price: Any = 0.0,
        left: Any = 0.0,
        right: Any = 0.0,
        l2: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
    ) -> None:
        columns = np.broadcast_arrays(*np.atleast_1d(price, left, right, l2, lower, upper))
        self._table = np.ascontiguousarray(np.column_stack(columns), np.float64)
        self._price, self._left, self._right, self._l2, *ends = self._table.T.copy()
        self.is_constraint = not (self._price.any() or self._l2.any())
        self.ends = Intervals(*ends) if np.isfinite(ends).any() else None

    def table(self, height: int) -> Array:
        return np.broadcast_to(self._table, (height, self._table.shape[1]))

    def at(self, centre: Centre, shift: Vector) -> Local:
        base, y, rho = centre
        value, slopes, weights, nearest = kernels.piecewise_envelope(
            self._table, base, shift, y, rho
        )
        return Local(value, slopes, self.project(nearest), Curvature(weights))

    def probe(
        self, centre: Centre, shift: Vector, step: Vector, t: float
    ) -> tuple[float, float, float]:
        return kernels.piecewise_probe(self._table, centre.base, shift, *centre[1:], step, t)

    def cautious(self, centre: Centre, shift: Vector, here: Local, estimate: Vector) -> Curvature:
        now = here.slopes, here.curvature.weights
        return Curvature(kernels.cautious_weights(self._table, (*centre,), shift, *now, estimate))

    def value(self, z: Vector) -> float:
        if self.is_constraint:
            return 0.0
        outside = np.abs(z - np.clip(z, self._left, self._right))
        return float(np.sum(self._price * outside + self._l2 * z * z / 2))


class ProxEnvelope(Envelope):
    """Of any penalty. Its curvature comes from differences of the prox."""

    def __init__(self, h: Penalty) -> None:
        self._h = h

    def at(self, centre: Centre, shift: Vector) -> Local:
        base, y, rho = centre
        z, step = base + shift + y / rho, 1 / float(rho[0])
        nearest = self._h.prox(z, step)
        gap = (base - nearest) + shift
        slopes = y + rho * gap

        def times(v: Vector) -> Vector:
            if not (size := np.abs(v).max()):
                return v
            # A kink's piece is about as wide as the prox moves z, which shrinks as rho grows.
            reach = np.abs(z).max() or 1.0
            t = math.sqrt(DOUBLE * reach * (np.abs(z - nearest).max() or reach)) / size
            return rho * (v - (self._h.prox(z + t * v, step) - nearest) / t)

        # The prox of most penalties holds some entries still, and carries the others along.
        probe = np.random.default_rng(0).choice([-1.0, 1.0], z.size)
        weights = np.clip(probe * times(probe), 0.0, rho)
        value = self._h.value(nearest) + dot(gap, slopes + y) / 2
        return Local(value, slopes, nearest, Curvature(weights, times))

    def probe(
        self, centre: Centre, shift: Vector, step: Vector, t: float
    ) -> tuple[float, float, float]:
        (base, y, rho), shift = centre, shift + t * step
        nearest = self._h.prox(base + shift + y / rho, 1 / float(rho[0]))
        gap = (base - nearest) + shift
        slopes = y + rho * gap
        return self._h.value(nearest) + dot(gap, slopes + y) / 2, dot(slopes, step), math.nan

    def value(self, z: Vector) -> float:
        return self._h.value(z)

    def project(self, z: Vector) -> Vector:
        if math.isfinite(self._h.value(z)):
            return z
        return self._h.prox(z, DOUBLE)  # a short step does nothing but return to the domain

    def pooled(self, rho: Vector) -> Vector:
        return np.full(rho.size, rho.max())
