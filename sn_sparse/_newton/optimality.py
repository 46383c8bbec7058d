"""Evidence, short of a proof, that no direction lowers F by more than a given amount.

Let u be any subgradient of psi, D the Hessian's diagonal, and lam the curvature that rounding
hides. The model `q(s) = <gradient + u, s> + <(Hessian + lam D) s, s> / 2` has no value below
`q(s) - |q'(s)|^2 / (2 lam)`, for any s, in the dual norm of D. So an accurate solve bounds what
every joint move could gain, whatever the units of the unknowns are. Values of F along the step then
have the last word, in case the Hessian is wrong or its curvature is below lam.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.metric import DiagonalMetric, Metric
from .._core.objective import DOUBLE
from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .._steps.choice import SolverChoice
from .._steps.subproblem import Subproblem
from .point import RESOLVED, ROUNDINGS, Point, Problem

# The curvature that rounding hides, in units of the precision. Noisier products can make a
# singular Hessian look indefinite, and then it is raised, up to this share of the diagonal.
_HIDDEN_CURVATURE, _MOST_HIDDEN = 50.0, 0.1
# Over the scale of F: what a slope along a flat direction may be worth at the least curvature,
# which is more than its rounding error is; and what a solve may leave undecided.
_FLAT, _UNDECIDED = 1e-12, 1e-7
# The most noise that may excuse an error, over the scale of F, in double precision.
_NOISE = 1e-8
# Solves, each of which frees more coordinates or corrects the one before.
_ROUNDS = 4
# Curvature can be real and yet below rounding, as between timestamps and an intercept. Where that
# is cheap, solves go on until they would show slopes along curvatures this much smaller again.
_DEEPER = 1e-7
# The ray is followed until its slope promises this many times the allowed fall. If it has
# curvature, it is followed for at most this share of x, since f may not be defined further out.
_PROMISE, _NEARBY = 16.0, 1e-4


class Tolerance(NamedTuple):
    """A fall of `share * scale` is allowed, one of `least` in any case, and one within noise."""

    least: float
    noise: float
    scale: float
    share: float


@dataclass
class _Question(Subproblem):
    """Solved once it is clear whether the model can fall by too much."""

    most_gain: float = field(kw_only=True)
    most_hidden: float = field(kw_only=True)

    def is_solved(self, lam: float, step: Vector, residual: Vector) -> bool:
        gain = -dot(self.gradient + residual, step) / 2
        hidden = self.metric.dual_norm(residual) ** 2 / (2 * lam)
        return gain > self.most_gain or hidden <= self.most_hidden


def bound_by_model(
    point: Point, tolerance: Tolerance, problem: Problem, solvers: SolverChoice
) -> float | None:
    """The tolerance as a number, if no direction lowers F by that much."""
    smooth, psi = point.smooth, problem.psi
    solvers.operators.scale_probe.look_again()
    subproblem = Subproblem(
        *(point.x, smooth.gradient, solvers.hessian_at(smooth), problem.metric, psi),
        *(point.subgradient, point.grad_norm, smooth.work),
    )
    subproblem.memory = solvers.memory_for(subproblem.hessian, problem.metric)
    if psi is not None and not smooth.gradient.any() and _is_least(psi, point.x):
        return 0.0
    # Within a bounded set, even the tangent plane of f may have little room to fall.
    shrink, gap = (None if psi is None else psi.fenchel_gap(point.x, smooth.gradient)) or (0, 0)
    if shrink == 1 and gap <= tolerance.least:
        return tolerance.least
    if (scaling := _scaling(subproblem)) is None:
        return None
    subproblem.metric, lam = scaling, _HIDDEN_CURVATURE * point.epsilon
    cheap = not solvers.operators.is_iterative(smooth)
    # Neither a constant, a distant start nor a flat direction inflates this measure of x.
    x = point.x
    doubt = max(lam, ROUNDINGS * subproblem.hessian.noise) * scaling.norm(x) ** 2
    energy = dot(x, subproblem.product(x)) - doubt
    # Far enough along a flat direction, rounding would hide any error.
    most_noise = max(_NOISE, RESOLVED * point.epsilon) * max(energy, abs(point.value))
    least = max(tolerance.least, min(tolerance.noise, most_noise) if energy >= 0 else 0.0)
    shares = np.maximum(tolerance.share, [0.0, _FLAT, _UNDECIDED])
    allowed, flat, hidden = np.maximum(least, shares * min(tolerance.scale, energy)).tolist()
    bound = _Bound(allowed, flat, hidden, _DEEPER if cheap else 1.0, solvers)
    while lam <= _MOST_HIDDEN:
        try:
            step = bound.step(subproblem, lam)
            if step is None and psi is not None and _is_least(psi, point.x):
                step = bound.step(replace(subproblem, psi=None, subgradient=smooth.gradient), lam)
            refuted = step is None or _falls_along(step, point, subproblem, lam, bound)
            return None if refuted else bound.hidden
        except np.linalg.LinAlgError:
            lam *= RESOLVED
    return None


def _is_least(psi: Penalty, x: Vector) -> bool:
    """Whether x minimizes psi, so that zero is a subgradient too."""
    return bool(np.abs(psi.prox(x, 1e30) - x).max() <= ROUNDINGS * DOUBLE * np.abs(x).max())


def _scaling(subproblem: Subproblem) -> Metric | None:
    """D, or None if an unknown has a slope and no curvature."""
    metric, diagonal = subproblem.metric, subproblem.hessian.diagonal()
    if diagonal is None or not metric.is_diagonal:
        size = subproblem.curvature_scale
        return metric.times(size) if 0 < size < math.inf else None
    flat = ~(diagonal > 1e-280)
    if subproblem.subgradient[flat].any():
        return None
    return DiagonalMetric(np.where(flat, diagonal.max(where=~flat, initial=1e-280), diagonal))


@dataclass(frozen=True)
class _Bound:
    """What the model may gain along directions with curvature, with none, and undecided."""

    allowed: float
    flat: float
    hidden: float
    depth: float
    solvers: SolverChoice

    def step(self, subproblem: Subproblem, lam: float) -> Vector | None:
        """A step that shows the model's fall to be within what is allowed, if one is found."""
        psi, metric, x = subproblem.psi, subproblem.metric, subproblem.x
        step, change = np.zeros(x.size), np.zeros(x.size)
        movable = np.ones(x.size, bool)
        if psi is not None and psi.terms is not None and metric.is_diagonal:
            l1, _, lower, upper = psi.terms
            movable = ((x != 0) | (l1 == 0)) & (lower < x) & (x < upper)
        for solves in range(_ROUNDS + 1):
            own = (
                None
                if psi is None
                else psi.subgradient(x, subproblem.gradient + change, metric.diagonal)
            )
            slope = subproblem.subgradient if own is None else subproblem.gradient + own
            residual, gain = slope + change, -dot(slope + change / 2, step)
            flat = lam * metric.norm(step) ** 2 / 2
            unsolved = metric.dual_norm(residual) ** 2 / (2 * lam)
            joining = ~movable & (residual != 0)
            depth = self.depth if solves == 0 or (joining.any() and solves < _ROUNDS) else 1.0
            if not (gain - flat <= self.allowed and flat <= self.flat):
                break
            if flat + unsolved / depth <= self.hidden:
                return step
            if solves == _ROUNDS:
                break
            movable |= joining
            free = np.flatnonzero(movable)
            step[free] += self._solve_on(free, subproblem, residual[free], lam)
            change = subproblem.product(step)
            metric.add_applied(lam, step, change)
        return None

    def _solve_on(
        self, free: Array, subproblem: Subproblem, residual: Vector, lam: float
    ) -> Vector:
        hessian, metric = subproblem.hessian, subproblem.metric
        inherited: dict[str, Any] = {"work": subproblem.work, "memory": subproblem.memory}
        if free.size < hessian.dim:
            hessian, metric = hessian.restrict(free), DiagonalMetric(metric.diagonal[free])
            inherited = subproblem.as_block(free)
        question = _Question(
            *(subproblem.x[free], residual, hessian, metric, None, residual),
            metric.dual_norm(residual),
            **inherited,
            most_gain=self.allowed + self.flat,
            most_hidden=self.hidden * self.depth / 4,
        )
        solver = self.solvers.for_systems(question)
        solver.prepare(question)
        return solver.solve(lam).direction


def _falls_along(
    step: Vector, point: Point, subproblem: Subproblem, lam: float, bound: _Bound
) -> bool:
    """Whether F keeps its slope along the step for long enough to fall by too much."""
    x, psi, metric = point.x, point.psi, subproblem.metric
    direction = step if step.any() else -metric.solve(point.subgradient)
    slope, length = abs(dot(point.subgradient, direction)), metric.norm(direction)
    if not slope > 0:
        return False
    stretch = _PROMISE * bound.allowed / slope
    if lam * length**2 > slope / 4:  # flat: as far as the slope is known to be real
        most = _PROMISE * bound.allowed / math.sqrt(bound.hidden * lam * bound.depth) / length
    else:
        most = _NEARBY * np.abs(x).max() / np.abs(direction).max()
    if not stretch <= most:
        return False
    there = x + stretch * direction
    there = there if psi is None else psi.project(there)
    value = point.smooth.moved_to(there).value + (0.0 if psi is None else psi.value(there))
    # A greater fall than the slope promises is noise.
    return 0.5 <= (point.value - value) / (_PROMISE * bound.allowed) <= 1.1
