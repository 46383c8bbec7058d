"""A duality gap for `loss(A x) + ridge(x) + psi(x)`, with one margin a row or one for each class.

The dual point starts as the loss's slopes u. An unknown that nothing penalizes, such as an
intercept, needs `A^T u` to vanish there. So u follows a Newton step in those unknowns to first
order, which balances them, and then shrinks until psi's conjugate is finite. The gap is the sum of
the Fenchel-Young gaps of the loss, the ridge and psi, none of which is a difference of large terms.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._core.objective import Evaluation
from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot, weighted_dot
from .._operators.design import Design, StoredDesign
from .._operators.sum import Summable

_EPSILON = float(np.finfo(np.float64).eps)
# Balancing forms a Hessian. Up to this size that costs about as much as an iteration.
_MOST_COLUMNS, _MOST_UNKNOWNS = 64, 256
# That iteration would double the digits of x, so it comes first until the error looks smaller than
# this share of f, or than this many roundings of the margins account for.
_SETTLED, _ROUNDINGS = 1e-15, 16
# Nor is a Hessian spent on a gap within this share of f, until x has settled far beyond need.
_NARROW = 1e-7
# Curvatures, where each column's own is 1. A Hessian resolves those above the first, and products
# with the columns those above the second. Below the third, columns repeat each other to rounding.
_STRONG, _WEAK, _FLAT = 1e-10, 1e-20, 1e-27
# Each round of iterative refinement gains two digits or more.
_REFINEMENTS = 6
# Updated margins may carry this many times the rounding of fresh ones.
_MOST_DRIFT = 30


class MarginModel(Summable):
    """The unknowns form a matrix, with a row for each column of the design."""

    _design: Design
    _ridge: Vector
    _has_intercept = False
    _latest_block: tuple[Array, StoredDesign] | None = None

    @property
    def _classes(self) -> int:
        return self.dim // self._design.shape[1]

    @cached_property
    def _ridge_inverse(self) -> tuple[Vector, Array]:
        """1 / ridge, with zeros for the unknowns that have none, and a mask of those."""
        bare = self._ridge == 0
        return ~bare / (self._ridge + bare), bare

    @cached_property
    def _operator_units(self) -> Vector | None:
        few = self.dim <= _MOST_COLUMNS
        return self._block(np.arange(self.dim)).column_units() if few else None

    def _block(self, columns: Array) -> StoredDesign:
        latest = self._latest_block
        if latest is None or not np.array_equal(latest[0], columns):
            latest = self._latest_block = columns, self._design.stored_columns(columns)
        return latest[1]

    def _caveats(self, psi: Penalty | None) -> list[str]:
        if psi is None or psi.terms is None or not self._has_intercept or self._ridge[-1] > 0:
            return []
        count, weight = self._classes, psi.terms[0]
        if weight.size > 1 or weight[0] == 0:
            return []
        weights = f"np.repeat([{weight[0]:g}, 0], [{self.dim - count}, {count}])"
        return [f"The L1 weight also shrinks the intercept. To leave it free, give {weights}."]


class MarginEvaluation(Evaluation):
    objective: MarginModel
    margins: Array
    slopes: Array
    drift: Any = 0.0
    #: Once the ridge's part of the gap is beyond this share of f, the rest is not worth a pass.
    far_gap = 1.0

    @abstractmethod
    def _transposed_times(self, design: Any, u: Array) -> Vector:
        """`A^T u`, laid out as the unknowns are."""

    @abstractmethod
    def _slope_change(self, block: StoredDesign, step: Vector) -> tuple[Array, float]:
        """For a step in a block's unknowns: the slopes' change to first order, and `s^T H s`."""

    @abstractmethod
    def _loss_hessian(self, block: StoredDesign) -> Array: ...

    @abstractmethod
    def _loss_gap(self, shift: Array) -> float:
        """See `Loss.fenchel_gap`."""

    @abstractmethod
    def _total_curvature(self) -> float:
        """Of this process's rows, generously."""

    def _drift_to(self, x: Vector, margins: Array) -> Vector | None:
        """Updated margins carry the rounding of every earlier x and of its margins. This gives
        the sums of their norms at the next point, or None if it is time to start afresh.
        """
        norms = np.sqrt([dot(v.ravel(), v.ravel()) for v in (self.x, self.margins, x, margins)])
        drift = self.drift + norms[:2]
        return None if (drift > _MOST_DRIFT * norms[2:]).any() else drift

    def total(self, own: float) -> float:
        return float(self.objective._design.total(np.array([own]))[0])

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        inverse, bare = self.objective._ridge_inverse
        gap, moving = weighted_dot(subgradient, inverse, subgradient) / 2, subgradient != 0
        loose = bare
        if psi is not None and psi.recipe is not None and np.count_nonzero(bare) > 1:
            # psi pays for the unknowns that it holds at a bound.
            loose = bare & psi.loose(self.x)
            if loose.any():
                loose &= moving | (self.gradient == 0)
        if bare.any():
            gap = self._plain_gap(psi, subgradient, np.flatnonzero(loose), gap)
        # Balancing all that moves makes the gap quadratic in F'(x), however weak the penalty.
        moving |= loose
        if (
            np.count_nonzero(loose) < np.count_nonzero(moving) <= _MOST_UNKNOWNS
            and self._is_few(chosen := np.flatnonzero(moving))
            and (excess := self._unsettled(subgradient)) <= 1
            and not gap <= _NARROW * self.value * min(1.0, excess / _NARROW)
        ):
            gap = np.fmin(gap, self._gap_after(psi, subgradient, chosen))
        if gap > self.value and (psi is None or psi.recipe is not None):  # no term is negative
            gap = min(gap, self.value + (psi.value(self.x) if psi else 0.0))
        return None if math.isnan(gap) else float(gap)

    def _plain_gap(
        self, psi: Penalty | None, subgradient: Vector, loose: Array, ridge_gap: float
    ) -> float:
        """The gap that balances only what it must. Here and below, NaN stands for none."""
        if loose.size:
            if not self._is_few(loose):
                return math.nan
            if ridge_gap > self.far_gap * self.value:
                return math.inf
            is_intercept = self._column_count(loose) == 1 < self.objective._design.shape[1]
            if not is_intercept and self._unsettled(subgradient) > 1:
                return math.inf
        return self._gap_after(psi, subgradient, loose)

    def _column_count(self, unknowns: Array) -> int:
        if (count := self.objective._classes) == 1:
            return unknowns.size
        return 1 + int(np.count_nonzero(np.diff(unknowns // count)))

    def _is_few(self, unknowns: Array) -> bool:
        most = min(_MOST_COLUMNS, _MOST_UNKNOWNS // self.objective._classes)
        return self._column_count(unknowns) <= max(most, 1)

    def _unsettled(self, subgradient: Vector) -> float:
        """The least that a step in one unknown would gain, over what counts as nothing."""
        units = self.metric()
        if units is None and (units := self.objective._operator_units) is None:
            return math.nan
        curvature = self.total(self._total_curvature())
        noise = curvature * (_ROUNDINGS * _EPSILON) ** 2 * weighted_dot(self.x, units, self.x)
        return (subgradient**2 / units).max() / curvature / (_SETTLED * self.value + noise)

    def _gap_after(self, psi: Penalty | None, subgradient: Vector, chosen: Array) -> float:
        """The gap at the dual point that balances the chosen unknowns."""
        model, x = self.objective, self.x
        (inverse, bare), shift = model._ridge_inverse, np.zeros_like(self.slopes)
        change: Any = 0.0
        step, doubt = np.zeros(0), 0.0
        if chosen.size:
            if (balance := self._balance(chosen, subgradient[chosen])) is None:
                return math.nan
            step, shift, doubt = balance
            if chosen.size < x.size:
                change = self._transposed_times(model._design, shift)
        scale, gap = 1.0, 0.0
        if psi is not None and np.count_nonzero(bare) > np.count_nonzero(bare[chosen]):
            # Where the ridge or the step takes up the rest, psi's dual is its subgradient at x.
            pull = self.gradient + change
            for taken in (~bare, chosen):
                pull[taken] = self.gradient[taken] - subgradient[taken]
            if (share := psi.fenchel_gap(x, pull)) is None:
                return math.nan
            scale, gap = share
        if not bare.all():
            rest = subgradient + change
            rest[chosen] = -model._ridge[chosen] * step
            if scale < 1:
                rest = scale * rest + (1 - scale) * model._ridge * x
            gap += weighted_dot(rest, inverse, rest) / 2
        gap += self.total(self._loss_gap(scale * shift - (1 - scale) * self.slopes))
        return (math.sqrt(max(gap, 0.0)) + doubt) ** 2 if gap < math.inf else math.nan

    def _balance(self, chosen: Array, residual: Vector) -> tuple[Vector, Array, float] | None:
        """Newton's step in these unknowns and the slopes' change, if they leave only rounding;
        and the square root of what that rounding may be worth.
        """
        model, total = self.objective, self.objective._design.total
        count = model._classes
        columns, position = np.unique(chosen // count, return_inverse=True)
        block, ridge = model._block(columns), model._ridge[chosen]
        places = position * count + chosen % count

        def follow(step: Vector) -> tuple[Array, Vector, float]:
            padded = np.zeros(columns.size * count)
            padded[places] = step
            shift, curvature = self._slope_change(block, padded)
            sums = total(np.append(self._transposed_times(block, shift)[places], curvature))
            return shift, sums[:-1] + ridge * step, sums[-1]

        hessian = total(self._loss_hessian(block)[np.ix_(places, places)]) + np.diag(ridge)
        if not np.isfinite(hessian).all():
            return None
        if (root := _inverse_root(hessian, lambda step: follow(step)[1:])) is None:
            return None
        step, shift, left = np.zeros(chosen.size), np.zeros_like(self.slopes), residual
        noise = None
        for _ in range(_REFINEMENTS):
            correction = -root @ (left @ root)
            more, product, _ = follow(correction)
            step, shift, left = step + correction, shift + more, left + product
            if noise is None:
                noise = self._rounding(block, np.abs(self.slopes) + np.abs(shift))[position]
            if (np.abs(left) <= noise + _EPSILON * np.abs(residual)).all():
                doubt = float(np.linalg.norm(noise[:, None] * root))
                if root.shape[1] < chosen.size:  # where the loss is flat, noise hides a penalty
                    pulled = (ridge > 0) | (residual != self.gradient[chosen])
                    doubt += math.sqrt(dot(noise * pulled, np.abs(self.x[chosen])))
                return step, shift, doubt
        return None

    def _rounding(self, block: StoredDesign, sizes: Array) -> Vector:
        """The rounding error in each column's sum over slopes of these sizes."""
        sizes = sizes if sizes.ndim == 1 else np.einsum("ic->i", sizes)
        own = np.append(block.gram_diagonal(sizes), [sizes.sum(), sizes.size])
        sums = np.sqrt(self.objective._design.total(own))
        return _EPSILON * (16 + sums[-1]) * sums[-2] * sums[:-2]


def _inverse_root(hessian: Array, bend: Callable[[Vector], tuple[Vector, float]]) -> Array | None:
    """R with `R R^T` the inverse of H on its range, or None if rounding hides that range.

    `bend(v)` gives `H v` and the loss's `v^T H v` from the columns, which keep the digits of weak
    directions: a far-off column differs from the intercept's by less than the Hessian can show.
    """
    sizes = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))[:, None]
    values, vectors = np.linalg.eigh(hessian / sizes / sizes.T)
    strong, vectors = values > _STRONG, vectors / sizes
    root, weak = vectors[:, strong] / np.sqrt(values[strong]), vectors[:, ~strong]
    if weak.size == 0:
        return root
    for _ in range(2):  # first to part them from the strong ones, then to measure them
        bent = [bend(vector) for vector in weak.T]
        if max(curvature for _, curvature in bent) <= _FLAT:
            return root
        products = np.column_stack([product for product, _ in bent])
        weak, curvatures = weak - root @ (root.T @ products), weak.T @ products
    values, vectors = np.linalg.eigh(curvatures)
    resolved, weak = values > _WEAK, weak @ vectors
    flat = weak[:, ~resolved] @ np.cos(np.arange(np.count_nonzero(~resolved)))  # a mix of all
    if not bend(flat)[1] <= _FLAT * len(hessian):
        return None
    return np.hstack([root, weak[:, resolved] / np.sqrt(values[resolved])])
