"""What one round minimizes: f, the blocks' envelopes, and a proximal term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.hessian import Hessian
from .._core.objective import Evaluation, Line, Objective
from .._core.work import Work
from .._kernels.jit import Vector
from .._kernels.vectors import dot, weighted_dot
from .._newton.point import RESOLVED
from .envelopes import Centre, Curvature
from .hessian import Curvatures, LagrangianHessian
from .splitting import Splitting

# The fall of the slope that ends a search: close, to land on a kink, unless a probe costs a call.
_LINE_TOLERANCE, _ORACLE_TOLERANCE = 1e-3, 0.03


def is_built_in(smooth: Evaluation) -> bool:
    """Whether f is known to be finite everywhere, and its gradient to be right."""
    return all(term.trusted or term.is_quadratic for term in smooth.terms)


@dataclass(eq=False)
class Lagrangian(Objective):
    """Its unknown is `x - origin` and its value the change since the round's start, which both
    keep their digits however short the round is. Only a kept psi needs x itself.
    """

    splitting: Splitting
    start: Evaluation
    centres: Sequence[Centre]
    #: The proximal term is `sigma |x - start.x|^2 / 2`, in this diagonal metric.
    sigma: float
    metric: Vector
    curvatures: Curvatures

    def __post_init__(self) -> None:
        x = self.start.x
        self.dim, self.blocks = x.size, self.splitting.blocks
        self.first = x if self.splitting.is_kept else np.zeros(x.size)
        self.origin, self.ridge = x - self.first, self.sigma * self.metric

    def _evaluate_first(self, work: Work) -> LagrangianEvaluation:
        shifts = [np.zeros(centre.y.size) for centre in self.centres]
        estimates = [centre.y.copy() for centre in self.centres]
        return LagrangianEvaluation(self, self.first, work, self.start, shifts, 0.0, estimates)

    def _evaluate(self, x: Vector, work: Work) -> LagrangianEvaluation:
        first = self._evaluate_first(work)
        return first if np.array_equal(x, self.first) else first.moved_to(x)


class LagrangianEvaluation(Evaluation):
    objective: Lagrangian

    def __init__(
        self,
        objective: Lagrangian,
        x: Vector,
        work: Work,
        smooth: Evaluation,
        shifts: Sequence[Vector],
        change: float,
        estimates: Sequence[Vector],
    ) -> None:
        super().__init__(objective, x, work)
        self.smooth, self.shifts, self._change = smooth, shifts, change
        self.moved = x - objective.first
        parts = zip(objective.blocks, objective.centres, shifts, strict=True)
        self.envelopes = [block.envelope.at(centre, shift) for block, centre, shift in parts]
        #: The multipliers as a primal-dual Newton method would have moved them.
        self.estimates = estimates

    @property
    def epsilon(self) -> float:
        return self.smooth.epsilon

    def measure_precision(self) -> None:
        self.smooth.measure_precision()

    @cached_property
    def pull(self) -> Vector:
        """`D^T y` for the next multipliers."""
        total = np.zeros(self.x.size)
        for block, envelope in zip(self.objective.blocks, self.envelopes, strict=True):
            total += block.design.transposed_times(envelope.slopes)
        return total

    @cached_property
    def noise(self) -> float:
        """The rounding error in a difference of values."""
        smooth = self.smooth
        sizes = sum(abs(envelope.value) for envelope in self.envelopes) + abs(smooth.value)
        return RESOLVED * self.epsilon * (sizes + dot(np.abs(smooth.gradient), np.abs(smooth.x)))

    def _value(self) -> float:
        return self._change

    def _gradient(self) -> Vector:
        return self.smooth.gradient + self.pull + self.objective.ridge * self.moved

    def _hessian(self) -> Hessian:
        curvatures = [envelope.curvature for envelope in self.envelopes]
        own = self.objective
        return LagrangianHessian(
            own.curvatures,
            own.curvatures.of_f(self.smooth),
            curvatures,
            own.ridge,
            lambda: self.cautious,
        )

    @cached_property
    def cautious(self) -> list[Curvature]:
        own = self.objective
        parts = zip(
            own.blocks, own.centres, self.shifts, self.envelopes, self.estimates, strict=True
        )
        return [block.envelope.cautious(c, shift, here, y) for block, c, shift, here, y in parts]

    def metric(self) -> Vector:
        return self.objective.metric

    def moved_to(self, x: Vector) -> LagrangianEvaluation:
        return _Line(self, x - self.x, x)._evaluate(1.0)

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _Line(self, direction, end)


class _Line(Line):
    origin: LagrangianEvaluation

    def __init__(self, origin: LagrangianEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        own = origin.objective
        self._smooth = origin.smooth.line(direction, None if end is None else own.origin + end)
        self._steps = [block.design.times(direction) for block in own.blocks]
        self._proximal = (
            weighted_dot(origin.moved, own.ridge, direction),
            weighted_dot(direction, own.ridge, direction),
        )
        self._slope = dot(origin.gradient, direction)
        self._probed = (0.0, 0.0)
        self.tolerance = _LINE_TOLERANCE if is_built_in(origin.smooth) else _ORACLE_TOLERANCE

    def probe(self, t: float) -> tuple[float, float, float]:
        origin, own = self.origin, self.origin.objective
        value, slope, curvature = self._smooth.probe(t)
        if not math.isfinite(value):
            return math.inf, math.nan, math.nan
        along, square = self._proximal
        change = value - origin.smooth.value + t * (along + t * square / 2)
        slope, curvature = slope + along + t * square, curvature + square
        parts = own.blocks, own.centres, origin.shifts, self._steps, origin.envelopes
        for block, centre, shift, step, here in zip(*parts, strict=True):
            there = block.envelope.probe(centre, shift, step, t)
            change += there[0] - here.value
            slope, curvature = slope + there[1], curvature + there[2]
        # Where rounding has swamped the difference of values, the slopes still tell it.
        by_slopes = t * (self._slope + slope) / 2
        is_convex = t * self._slope < change < t * slope
        is_sure = is_built_in(origin.smooth)
        if abs(change - by_slopes) <= origin.noise or (is_sure and not is_convex):
            change = by_slopes
        self._probed = t, origin.value + change
        return origin.value + change, slope, curvature

    def _evaluate(self, t: float) -> LagrangianEvaluation:
        origin = self.origin
        value = self._probed[1] if t == self._probed[0] else self.probe(t)[0]
        shifts = [shift + t * step for shift, step in zip(origin.shifts, self._steps, strict=True)]
        point, smooth = self.point(t), self._smooth.at(t)
        parts = zip(origin.cautious, origin.envelopes, origin.estimates, self._steps, strict=True)
        share = min(t, 1.0)
        estimates = [
            (1 - share) * estimate + share * here.slopes + share * curvature.product(step)
            for curvature, here, estimate, step in parts
        ]
        return LagrangianEvaluation(
            origin.objective, point, origin.work, smooth, shifts, value, estimates
        )
