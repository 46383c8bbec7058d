"""Multinomial logistic regression."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.objective import Evaluation, Line
from .._core.penalty import Penalty
from .._core.work import Work
from .._inputs.checks import as_count, as_offset, as_vector
from .._kernels import softmax
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import add_product, combine, dot, weighted_dot
from .._operators.design import Design, StoredDesign
from .._operators.team import Team
from . import _multinomial_passes as passes
from ._entropy import relative_entropy
from ._linear_gap import duality_gap
from ._margins import MOST_DRIFT, SEPARABLE, MarginEvaluation, MarginModel
from ._multinomial_gap import ColumnBlock
from ._multinomial_hessian import MultinomialHessian

# On wide data a solve takes many products, beside which a new point is cheap.
_LOOSEST_WIDE, _LOOSEST_TALL = 0.7, 0.3
# The share of a probability that a full step leaves in the next step's model, at the least.
_LASTING = 0.25
# In single precision, smaller probabilities would lead to subnormal numbers, which are slow.
_LEAST_SINGLE = 1e-20


class Multinomial(MarginModel):
    """`C * sum_i s_i (log sum_k exp(z_ik) - z_i[y_i]) + l2/2 * |W|^2`, with `z = X W + offset`.

    W has a row for each column of X and a column for each class. The unknowns are `W.ravel()`.

    The labels y are numeric. The classes are their distinct values in increasing order, or, if
    `n_classes` is given, the whole numbers below it. `offset` has a column for each class, and an
    intercept is the last row of W. The rest is as in `LinearModel`, but X cannot be an operator.
    """

    _line_tolerance = 0.15

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 1.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
        n_classes: int | None = None,
    ) -> None:
        design, ridge, self._weights = self._read(X, C, l2, intercept, sample_weight)
        height = passes.own_rows(design).shape[0]
        self._labels, self._classes = _class_indices(
            as_vector(y, "y", height), n_classes, design.team
        )
        self._offset = None if offset is None else as_offset(offset, (height, self._classes))
        self._own_curvature = self._weights.sum() / self._classes
        self._hold(design, ridge)

    @property
    def _own(self) -> StoredDesign:
        return passes.own_rows(self._design)

    def _evaluate(self, x: Vector, work: Work) -> MultinomialEvaluation:
        self._design.team.share_clock(work)
        return MultinomialEvaluation(self, x, work)

    def _times(self, design: Design, v: Vector) -> Array:
        return passes.times(passes.own_rows(design), v.reshape(-1, self._classes))

    def _transposed_times(self, design: Design, u: Array) -> Vector:
        return self._gathered(u.__getitem__, design)

    def _gathered(self, u: passes.Rows, design: Design | None = None) -> Vector:
        """`A^T u` over the rows of all processes."""
        design, count = design or self._design, self._classes
        own = partial(passes.transposed_times, passes.own_rows(design), count, u)
        return design.team.add_up((design.shape[1], count), own).reshape(-1)

    def _along(self, margins: Array, change: Array, t: float) -> list[float]:
        """The loss at `margins + t change`, and its two derivatives in t."""

        def task(rows: slice) -> tuple[float, float, float]:
            z = margins[rows].copy()
            if t:
                combine(t, change[rows].reshape(-1), 1.0, z.reshape(-1))
            by_row = self._labels[rows], self._weights[rows]
            return softmax.along(*by_row, z, change[rows], np.empty_like(z))

        sums = passes.over_ranges(self._own, self._classes, task)
        return self._total(*np.reshape(sums, (-1, 3)).sum(axis=0))


def _class_indices(labels: Vector, n_classes: int | None, team: Team) -> tuple[Array, int]:
    if n_classes is None:
        distinct = np.unique(np.concatenate(team.gather(np.unique(labels))))
        if distinct.size < 2:
            raise ValueError("y must hold at least two labels, but holds one")
        return np.searchsorted(distinct, labels), distinct.size
    count = as_count(n_classes, "n_classes", at_least=2)
    if ((labels < 0) | (labels >= count) | (labels % 1 != 0)).any():
        raise ValueError(f"with n_classes={count}, y must hold whole numbers from 0 to {count - 1}")
    return labels.astype(np.intp), count


class MultinomialEvaluation(MarginEvaluation):
    """Of the arrays with a number for each row and class, it keeps only the margins.

    Even those pass to the next point on a line, since a run remembers several earlier points.
    Whatever is asked for again is computed again.
    """

    objective: Multinomial
    far_gap = 1e-2

    def __init__(self, objective: Multinomial, x: Vector, work: Work) -> None:
        Evaluation.__init__(self, objective, x, work)
        self._lagging_p: Array | None = None

    @cached_property
    def loosest_solve(self) -> float:  # type: ignore[override]
        [height] = self.objective._total(self.objective._labels.size)
        return _LOOSEST_WIDE if height < self.objective._design.shape[1] else _LOOSEST_TALL

    @cached_property
    def margins(self) -> Array:  # type: ignore[override]
        self.drift = 0.0
        return self.objective._margins(self.x)

    def probabilities(self, rows: slice) -> Array:
        """A new array. Before threads call this, the margins must be there."""
        z = self.margins[rows].copy()
        softmax.probabilities(z, p := np.empty_like(z))
        return p

    def slopes_from(self, rows: slice, p: Array) -> Array:
        """The probabilities of these rows become their slopes."""
        softmax.to_slopes(self.objective._labels[rows], self.objective._weights[rows], p)
        return p

    @cached_property
    def loss(self) -> float:
        return self.objective._along(self.margins, self.margins, 0.0)[0]

    def _value(self) -> float:
        return self.loss + self.ridge_value

    def _gradient(self) -> Vector:
        model, _ = self.objective, self.margins
        gradient = model._gathered(lambda rows: self.slopes_from(rows, self.probabilities(rows)))
        in_slices(add_product, 1.0, model._ridge, self.x, gradient)
        return gradient

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _MultinomialLine(self, direction, end)

    def legacy(self, length: float) -> tuple[Array, float] | None:
        """The lagging probabilities, of which more lasts if the model missed and cut the step."""
        return None if self._lagging_p is None else (self._lagging_p, _LASTING ** max(length, 0.5))

    def forget(self) -> None:
        """Let go of the large arrays."""
        vars(self).pop("margins", None)
        self.past = self._lagging_p = None

    def _all_probabilities(self, dtype: Any = np.float64, lagging: bool = False) -> Array:
        if lagging and self._lagging_p is not None and self._lagging_p.dtype == dtype:
            return self._lagging_p
        out, past = np.empty(self.margins.shape, dtype), self.past if lagging else None

        def fill(rows: slice) -> None:
            p = self.probabilities(rows)
            if past is not None:
                softmax.limit_fall(past[0][rows], past[1], p)
            out[rows] = p if dtype == np.float64 else np.maximum(p, _LEAST_SINGLE, out=p)

        passes.over_ranges(self.objective._own, out.shape[1], fill)
        if lagging:
            self._lagging_p, self.past = out, None
        return out

    def _hessian(self) -> MultinomialHessian:
        model = self.objective
        return MultinomialHessian(
            model._design,
            model._weights,
            model._classes,
            self._all_probabilities,
            model._column_ridge,
        )

    def gap_of(self, whole: Evaluation, psi: Penalty | None, subgradient: Vector) -> float | None:
        try:
            return duality_gap(self, whole, psi, subgradient)
        finally:
            for name in ("slopes", "_p"):
                vars(self).pop(name, None)

    def lean_block(self, chosen: Array) -> ColumnBlock | None:
        columns, _ = chosen // self.objective._classes, self.margins
        return ColumnBlock(self, chosen) if (columns == columns[:1]).all() else None

    # A gap that balances several columns needs whole arrays.

    @cached_property
    def _p(self) -> Array:
        return self._all_probabilities()

    @cached_property
    def slopes(self) -> Array:  # type: ignore[override]
        return self.slopes_from(slice(None), self._p.copy())

    def slope_change(self, change: Array) -> tuple[Array, float]:
        for _ in range(2):  # once would leave rounding that looks like curvature along the mean
            change -= np.einsum("ic,ic->i", self._p, change)[:, None]
        shift = self._masses * change
        return shift, dot(shift.reshape(-1), change.reshape(-1))

    def loss_hessian(self, block: StoredDesign) -> Array:
        model, no_ridge = self.objective, np.zeros(block.shape[1])
        return MultinomialHessian.at(block, model._weights, self._p, no_ridge)._matrix

    def loss_gap(self, shift: Array) -> float:
        return relative_entropy(self._masses, shift, self.margins)

    @property
    def _masses(self) -> Array:
        return self.objective._weights[:, None] * self._p

    def runs_off(self, change: Array) -> str | None:
        own = np.take_along_axis(change, self.objective._labels[:, None], axis=1)
        beaten = ((change >= own).sum(axis=1) > 1) & (self.objective._weights > 0)
        return None if beaten.any() else SEPARABLE


class _MultinomialLine(Line):
    """Once `A s` is known, a point on the line costs no pass over the data, and no memory."""

    origin: MultinomialEvaluation

    def __init__(
        self, origin: MultinomialEvaluation, direction: Vector, end: Vector | None
    ) -> None:
        super().__init__(origin, direction, end)
        self._model = model = origin.objective
        self.tolerance = model._line_tolerance
        self._ridge_slope = weighted_dot(origin.x, model._ridge, direction)
        self._ridge_curvature = weighted_dot(direction, model._ridge, direction)
        self._losses: dict[float, float] = {}

    @cached_property
    def _change(self) -> Array:
        return self._model._times(self._model._design, self.direction)

    def probe(self, t: float) -> tuple[float, float, float]:
        self._losses[t], slope, curvature = self._model._along(self.origin.margins, self._change, t)
        ridge = self.origin.ridge_value + t * (self._ridge_slope + t * self._ridge_curvature / 2)
        slope += self._ridge_slope + t * self._ridge_curvature
        return self._losses[t] + ridge, slope, curvature + self._ridge_curvature

    def _evaluate(self, t: float) -> Evaluation:
        origin, x = self.origin, self.point(t)
        there, before, margins = (
            MultinomialEvaluation(self._model, x, origin.work),
            origin.margins,
            self._change,
        )
        del self._change
        in_slices(combine, 1.0, before.reshape(-1), t, margins.reshape(-1))
        norms = np.sqrt([dot(v, v) for v in (origin.x, before.ravel(), x, margins.ravel())])
        drift: Any = origin.drift + norms[:2]
        if not self._model._total((drift > MOST_DRIFT * norms[2:]).any())[0]:
            there.margins, there.drift = margins, drift
            if t in self._losses:
                there.loss = self._losses[t]
        there.past = origin.legacy(t)
        origin.forget()
        return there
