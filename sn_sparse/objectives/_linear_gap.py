"""A duality gap for `loss(A x) + ridge(x) + psi(x)`, with one margin a row or one for each class.

The dual point starts as the loss's slopes u. An unknown that nothing penalizes, such as an
intercept, needs `A^T u` to vanish there. So u follows a Newton step in those unknowns to first
order, which balances them, and then shrinks until psi's conjugate is finite. The gap is the sum of
the Fenchel-Young gaps of the loss, the ridge and psi, none of which is a difference of large terms.

In a sum, the linear models count as one whose rows are stacked, and any other term as its tangent.
"""

import math
from typing import Any

import numpy as np

from .._core.objective import DOUBLE, Evaluation
from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._kernels.vectors import weighted_dot
from ._balance import Block, balance
from ._margins import MarginEvaluation, inverted

# Balancing forms a Hessian. Up to this size that costs about as much as an iteration.
_MOST_COLUMNS, _MOST_UNKNOWNS = 64, 256
# That iteration would double the digits of x, so it comes first until the error looks smaller than
# this share of f, or than this many roundings of the margins account for.
_SETTLED, _ROUNDINGS = 1e-15, 16
# Nor is a Hessian spent on a gap within this share of f, until x has settled far beyond need.
_NARROW = 1e-7


def duality_gap(
    asked: MarginEvaluation, whole: Evaluation, psi: Penalty | None, subgradient: Vector
) -> float | None:
    """`Evaluation.gap_of`. The first linear model among the terms answers for all."""
    parts = [term for term in whole.terms if isinstance(term, MarginEvaluation) and term.has_gap]
    if not parts or parts[0] is not asked:
        return None
    parts = [part for part in parts if part.objective._classes == asked.objective._classes]
    gap = _Dual(parts, whole, psi, subgradient).gap()
    return None if math.isnan(gap) else float(gap)


class _Dual:
    """The search for a dual point. A gap of NaN stands for none."""

    def __init__(
        self, parts: list[MarginEvaluation], whole: Evaluation, psi: Any, subgradient: Vector
    ) -> None:
        self.parts, self.whole, self.psi, self.subgradient = parts, whole, psi, subgradient
        self.x, self.size, model = whole.x, abs(whole.value), parts[0].objective
        self.classes, self.has_tangent = model._classes, len(parts) < len(whole.terms)
        self.ridge = sum((part.objective._ridge for part in parts[1:]), start=model._ridge)
        self.inverse, self.bare = inverted(self.ridge) if parts[1:] else model._ridge_inverse

    def gap(self) -> float:
        psi, subgradient, loose = self.psi, self.subgradient, self.bare
        gap, moving = weighted_dot(subgradient, self.inverse, subgradient) / 2, subgradient != 0
        if psi is not None and psi.recipe is not None and np.count_nonzero(loose) > 1:
            # psi pays for the unknowns that it holds at a bound.
            loose = loose & psi.loose(self.x)
            if loose.any():
                loose &= moving | (self.whole.gradient == 0)
        if self.bare.any() or not all(part.trusted for part in self.parts):
            gap = self._plain_gap(np.flatnonzero(loose), gap)
        # Balancing all that moves makes the gap quadratic in F'(x), however weak the penalty.
        moving |= loose
        if (
            np.count_nonzero(loose) < np.count_nonzero(moving) <= _MOST_UNKNOWNS
            and self._is_few(chosen := np.flatnonzero(moving))
            and (excess := self._unsettled()) <= 1
            and not gap <= _NARROW * self.size * min(1.0, excess / _NARROW)
        ):
            gap = np.fmin(gap, self._gap_after(chosen))
        never_negative = self.whole.trusted and not self.has_tangent
        if gap > self.size and never_negative and (psi is None or psi.recipe is not None):
            gap = min(gap, self.size + (psi.value(self.x) if psi else 0.0))
        return gap

    def _plain_gap(self, loose: Array, ridge_gap: float) -> float:
        """The gap that balances only what it must."""
        if loose.size:
            if not self._is_few(loose):
                return math.nan
            if ridge_gap > self.parts[0].far_gap * self.size:
                return math.inf
            is_intercept = self._column_count(loose) == 1 and self.x.size > self.classes
            if not is_intercept and self._unsettled() > 1:
                return math.inf
        return self._gap_after(loose)

    def _column_count(self, unknowns: Array) -> int:
        if self.classes == 1:
            return unknowns.size
        return 1 + int(np.count_nonzero(np.diff(unknowns // self.classes)))

    def _is_few(self, unknowns: Array) -> bool:
        most = min(_MOST_COLUMNS, _MOST_UNKNOWNS // self.classes)
        return self._column_count(unknowns) <= max(most, 1)

    def _unsettled(self) -> float:
        """The least that a step in one unknown would gain, over what counts as nothing."""
        diagonal: Any = 0.0
        for part in self.parts:
            model, units = part.objective, part.metric()
            if units is None and model.dim <= _MOST_COLUMNS:  # an operator
                units = model._block(np.arange(model.dim)).column_units()
            if units is None:
                return math.nan
            diagonal = diagonal + model._total(part.own_curvature())[0] * units
        noise = (_ROUNDINGS * DOUBLE) ** 2 * weighted_dot(self.x, diagonal, self.x)
        return (self.subgradient**2 / diagonal).max() / (_SETTLED * self.size + noise)

    def _gap_after(self, chosen: Array) -> float:
        """The gap at the dual point that balances the chosen unknowns."""
        x, gradient, subgradient, bare = self.x, self.whole.gradient, self.subgradient, self.bare
        change: Any = 0.0
        step, doubt = np.zeros(0), 0.0
        blocks = [part.lean_block(chosen) or Block(part, chosen) for part in self.parts]
        if chosen.size:
            ridge, residual = self.ridge[chosen], subgradient[chosen]
            pulled = (ridge > 0) | (residual != gradient[chosen])
            if (found := balance(blocks, chosen, ridge, residual, pulled)) is None:
                return math.nan
            step, doubt = found
            if chosen.size < x.size:
                change = sum(block.gradient_change() for block in blocks)
        scale, gap = 1.0, 0.0
        if self.psi is not None and np.count_nonzero(bare) > np.count_nonzero(bare[chosen]):
            # Where the ridge or the step takes up the rest, psi's dual is its subgradient at x.
            pull = gradient + change
            for taken in (~bare, chosen):
                pull[taken] = gradient[taken] - subgradient[taken]
            scale, gap = self.psi.fenchel_gap(x, pull) or (0.0, 0.0)
            if scale == 0 or (scale < 1 and self.has_tangent):  # a tangent's slope cannot shrink
                return math.nan
        if not bare.all():
            rest = subgradient + change
            rest[chosen] = -self.ridge[chosen] * step
            if scale < 1:
                rest = scale * rest + (1 - scale) * self.ridge * x
            gap += weighted_dot(rest, self.inverse, rest) / 2
        gap += sum(block.loss_gap(scale) for block in blocks)
        return (math.sqrt(max(gap, 0.0)) + doubt) ** 2 if gap < math.inf else math.nan
