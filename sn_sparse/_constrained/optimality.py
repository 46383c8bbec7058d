"""How far a point and its multipliers are from the optimality conditions, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.objective import Evaluation
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._newton.point import RESOLVED
from .envelopes import Local
from .hessian import Smooth
from .splitting import Splitting, violation_of
from .units import Units


class Errors(NamedTuple):
    """The three conditions, each as a relative error."""

    violation: float
    stationarity: float
    complementarity: float

    def over(self, allowed: Errors) -> float:
        ratios = [error / limit for error, limit in zip(self, allowed, strict=True)]
        return math.inf if np.isnan(ratios).any() else max(ratios)


#: What success promises, and what a run goes on for while its rounds still gain. The aim leaves
#: digits to an objective from which a large constant was left out.
TOLERANCE, AIM = Errors(1e-7, 1e-6, 1e-7), Errors(1e-9, 1e-7, 1e-11)
# Where the terms of an entry of the gradient all vanish, they count as this share of the largest,
_LEAST_TERM = 1e-6
# and as the change that this share of x would make.
_SHARE_OF_X = 1e-6
# Beyond this multiple of its expected length, x earns no more of that: it may be running away.
_FAR = 1e6
# A gap is also held against this multiple of the penalty.
_PENALTY_FACTOR = 10.0


@dataclass(frozen=True, eq=False)
class Candidate:
    smooth: Evaluation
    fun: float
    multipliers: Sequence[Vector]
    #: The gradient of the Lagrangian, and the sizes against which its entries are held.
    residual: Vector
    sizes: Vector
    errors: Errors
    #: The error of complementarity, and what it is relative to.
    slack: float
    scale: float
    #: What a gap is relative to: F, or less where a constant in f may have inflated that.
    stake: float
    #: A bound on `F(x) - min F`, if f is known to be strongly convex.
    gap: float | None = None
    #: The same, also where it rests on a user's Hessian being the same everywhere.
    model_gap: float | None = None

    @property
    def x(self) -> Vector:
        return self.smooth.x

    @property
    def grad_norm(self) -> float:
        return math.sqrt(dot(self.residual, self.residual))

    # As a user's stopping rule knows them:
    value = property(lambda self: self.fun)
    subgradient = property(lambda self: self.residual)


def assess(
    splitting: Splitting,
    smooth: Evaluation,
    multipliers: Sequence[Vector],
    slack: float,
    hessian: Smooth,
    units: Units,
    reach: float,
    psi_subgradient: Vector | None = None,
    curvature: float = 0.0,
) -> Candidate:
    """Everything is computed afresh from x and the multipliers. `reach` is the size of x that
    stands in for an unknown at zero. A `curvature` is that of f in every direction, as observed.
    """
    x, kept = smooth.x, splitting.kept
    residual, squares, fun = smooth.gradient.copy(), np.zeros(x.size), smooth.value
    violation = 0.0
    for block, y in zip(splitting.blocks, multipliers, strict=True):
        z = block.design.times(x)
        residual += block.design.transposed_times(y)
        squares += block.column_squares(y * y)
        inside = block.envelope.project(z)
        violation = max(violation_of(z, inside), violation)
        fun += block.envelope.value(inside)
    terms = np.abs(smooth.gradient) + np.sqrt(squares)
    if kept is not None:
        least = kept.subgradient(x, residual, units.columns)
        subgradient = psi_subgradient if least is None else least
        residual += math.inf if subgradient is None else subgradient
        fun += kept.value(x)

    # In single precision, as many digits are asked for as it has.
    coarseness = max(1.0, RESOLVED * smooth.epsilon / TOLERANCE.stationarity)
    share = max(_SHARE_OF_X, RESOLVED * smooth.epsilon / TOLERANCE.stationarity / coarseness)
    roots = np.sqrt(units.columns)
    extent = np.minimum(np.abs(x) + min(1.0, reach), _FAR * units.length / roots)
    sizes = terms + _LEAST_TERM * roots * np.max(terms / roots) + share * hessian.diagonal * extent
    sizes *= coarseness
    scale = coarseness * (abs(fun) + share * dot(terms + share * hessian.diagonal * extent, extent))
    error = slack + dot(np.abs(residual), np.abs(x))
    errors = Errors(violation, _ratio(np.abs(residual), sizes), _ratio(error, scale))
    gap = model_gap = None
    if not splitting.has_constraints:
        if smooth.trusted and hessian.modulus.all():
            gap = model_gap = slack + dot(residual, residual / hessian.modulus) / 2
        elif curvature:
            model_gap = slack + dot(residual, residual) / curvature / 2
    stake = min(abs(fun), _PENALTY_FACTOR * abs(fun - smooth.value) or math.inf)
    return Candidate(
        smooth, fun, multipliers, residual, sizes, errors, slack, scale, stake, gap, model_gap
    )


def slack_of(splitting: Splitting, x: Vector, envelopes: Sequence[Local]) -> float:
    """The blocks' Fenchel gaps at x, plus what the multipliers would charge for its violations."""
    slack = 0.0
    for block, local in zip(splitting.blocks, envelopes, strict=True):
        h, y, nearest, z = block.envelope, local.slopes, local.nearest, block.design.times(x)
        inside = h.project(z)
        slack += abs(h.value(inside) - h.value(nearest) - dot(y, inside - nearest))
        slack += dot(np.abs(y), np.abs(z - inside))
    return slack


def _ratio(errors: Vector | float, sizes: Vector | float) -> float:
    return float(np.max(np.where(np.equal(errors, 0), 0.0, np.divide(errors, sizes))))
