"""What all models `loss(A x + offset) + ridge(x)` share, with one margin a row or one a class."""

from __future__ import annotations

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from .._core.objective import Evaluation, Line, Reduction
from .._core.penalty import Penalty
from .._core.work import Work
from .._inputs.checks import as_number, as_weights
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import add_product, dot, weighted_dot
from .._operators.design import Design, StoredDesign
from .._operators.design_input import as_design, in_fastest_form
from .._operators.sum import Summable
from ._centering import Centering, centered
from ._empty_columns import UsedColumns

#: Over this process's rows: the loss, its slopes, and what its curvature is computed from.
Losses = tuple[float, Array, Array]
SEPARABLE = "the data are separable, so with no penalty the weights grow without limit"
# Updated margins may carry this many times the rounding of fresh ones.
MOST_DRIFT = 30


class MarginModel(Summable):
    """The unknowns form a matrix, with a row for each column of the design."""

    _classes, _has_intercept = 1, False
    _offset: Array | None = None
    #: The loss's typical curvature, summed over this process's rows.
    _own_curvature: float
    _line_tolerance: float

    def _read(
        self, X: Any, C: float, l2: Any, intercept: bool | float, sample_weight: Any
    ) -> tuple[Design, Vector, Vector]:
        """The design, each column's ridge and each row's weight, from the public arguments."""
        constant = as_number(float(intercept), "intercept") or None
        design = X if isinstance(X, Design) else in_fastest_form(as_design(X, "X"))
        design = as_design(design, "X", constant_column=constant)
        height, width = design.shape
        if design.total(np.array([float(height)]))[0] == 0:
            raise ValueError("X has no rows")
        self._has_intercept = constant is not None
        with design.team.together():
            weights = np.full(height, as_number(C, "C", above=0))
            if sample_weight is not None:
                weights *= as_weights(sample_weight, "sample_weight", height)
            if constant is None or (np.ndim(l2) == 1 and np.size(l2) == width):
                return design, as_weights(l2, "l2", width), weights
            return design, np.append(as_weights(l2, "l2", width - 1), 0.0), weights

    def _hold(self, design: Design, column_ridge: Vector) -> None:
        if design.shape[1] == 0:
            raise ValueError("the data matrix has no columns")
        self._design, self._column_ridge = design, column_ridge
        self._ridge, self.dim = self._by_class(column_ridge), design.shape[1] * self._classes
        self._latest_block: tuple[Array, StoredDesign] | None = None
        for cached in ("_units", "_ridge_inverse", "_centered"):
            vars(self).pop(cached, None)

    def _on(self, design: Design, column_ridge: Vector) -> Any:
        """The same loss on other columns."""
        other = copy(self)
        other._hold(design, column_ridge)
        return other

    @abstractmethod
    def _times(self, design: Any, v: Vector) -> Array:
        """`A v`, laid out as the margins are."""

    @abstractmethod
    def _transposed_times(self, design: Any, u: Array) -> Vector:
        """`A^T u`, laid out as the unknowns are."""

    def _losses(self, margins: Array) -> Losses:
        """With `_curvature_along`, for a model whose evaluations keep their slopes."""
        raise NotImplementedError

    def _curvature_along(self, losses: Losses, change: Array) -> float:
        raise NotImplementedError

    def _margins(self, x: Vector) -> Array:
        margins = self._times(self._design, x)
        if self._offset is not None:
            margins += self._offset
        return margins

    def _total(self, *own: float) -> list[float]:
        return self._design.total(np.array(own, dtype=np.float64)).tolist()

    def _by_class(self, by_column: Vector) -> Vector:
        return by_column if self._classes == 1 else np.repeat(by_column, self._classes)

    @cached_property
    def _units(self) -> Vector | None:
        # Below this floor, a column's curvature comes from the ridge whatever its units.
        floor = self._column_ridge / (self._total(self._own_curvature)[0] or 1)
        units = self._design.column_units(floor)
        return None if units is None else self._by_class(units)

    @cached_property
    def _ridge_inverse(self) -> tuple[Vector, Array]:
        return inverted(self._ridge)

    @cached_property
    def _centered(self) -> tuple[MarginModel, Vector] | None:
        found = centered(self._design)
        return found and (self._on(found[0], self._column_ridge), found[1])

    def _block(self, columns: Array) -> StoredDesign:
        latest = self._latest_block
        if latest is None or not np.array_equal(latest[0], columns):
            latest = self._latest_block = columns, self._design.stored_columns(columns)
        return latest[1]

    @property
    def _has_free_intercept(self) -> bool:
        return self._has_intercept and self._ridge[-1] == 0

    def _caveats(self, psi: Penalty | None) -> list[str]:
        if psi is None or psi.terms is None or not self._has_free_intercept:
            return []
        count, weight = self._classes, psi.terms[0]
        if weight.size > 1 or weight[0] == 0:
            return []
        weights = f"np.repeat([{weight[0]:g}, 0], [{self.dim - count}, {count}])"
        return [f"The L1 weight also shrinks the intercept. To leave it free, give {weights}."]


def inverted(ridge: Vector) -> tuple[Vector, Array]:
    """1 / ridge, with zeros for the unknowns that have none, and a mask of those."""
    bare = ridge == 0
    return ~bare / (ridge + bare), bare


class MarginEvaluation(Evaluation):
    objective: MarginModel
    #: What the Hessian keeps from the previous iterate.
    past: Any = None
    #: The sums of the norms of every x and margins whose rounding these margins carry.
    drift: Any = 0.0
    #: A proved lower bound on f, from a dual point that an earlier iterate had.
    floor = -np.inf
    has_gap = True
    #: Once the ridge's part of the gap is beyond this share of f, the rest is not worth a pass.
    far_gap = 1.0

    def __init__(
        self, objective: Any, x: Vector, work: Work, margins: Array, losses: Losses | None = None
    ) -> None:
        super().__init__(objective, x, work)
        self.margins, self.losses = margins, losses or objective._losses(margins)
        self.slopes = self.losses[1]

    @abstractmethod
    def legacy(self, length: float) -> Any:
        """The `past` of the point that a step of this length leads to."""

    @abstractmethod
    def slope_change(self, change: Array) -> tuple[Array, float]:
        """For a change of the margins: the slopes' change to first order, and the curvature."""

    @abstractmethod
    def loss_hessian(self, block: StoredDesign) -> Array: ...

    @abstractmethod
    def loss_gap(self, shift: Array) -> float:
        """See `Loss._fenchel_gap`."""

    @abstractmethod
    def runs_off(self, change: Array) -> str | None:
        """The reason, if this process's loss falls for ever along a change of the margins."""

    def lean_block(self, chosen: Array) -> Any:
        """A `Block` for these unknowns that needs less memory than the general one, or None."""

    def own_curvature(self) -> float:
        """Of this process's rows, generously."""
        return self.objective._own_curvature

    @cached_property
    def ridge_value(self) -> float:
        return weighted_dot(self.x, self.objective._ridge, self.x) / 2

    def _value(self) -> float:
        return self.objective._total(self.losses[0])[0] + self.ridge_value

    def _gradient(self) -> Vector:
        model = self.objective
        gradient = model._transposed_times(model._design, self.slopes)
        in_slices(add_product, 1.0, model._ridge, self.x, gradient)
        return gradient

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _MarginLine(self, direction, end)

    def metric(self) -> Vector | None:
        return self.objective._units

    def why_no_minimizer(self) -> str | None:
        model, offset = self.objective, self.objective._offset
        if not model._ridge_inverse[1].all():
            return None
        reason = self.runs_off(self.margins if offset is None else self.margins - offset)
        return None if model._total(reason is None)[0] else reason

    def reduced(self, psi: Penalty | None) -> Reduction | None:
        model = self.objective
        is_free = model._has_free_intercept and (
            psi is None or psi.ignores(model.dim, model._classes)
        )
        if is_free and model._centered is not None:
            return Centering(*model._centered, self)
        return (None if psi else self._merged_columns()) or UsedColumns.at(self, psi)

    def _merged_columns(self) -> Reduction | None:
        return None


class _MarginLine(Line):
    """Once `A s` is known, a point on the line costs no pass over the data."""

    origin: MarginEvaluation

    def __init__(self, origin: MarginEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        self._model = model = origin.objective
        self.tolerance = model._line_tolerance
        self._change = model._times(model._design, direction)
        self._ridge_slope = weighted_dot(origin.x, model._ridge, direction)
        self._ridge_curvature = weighted_dot(direction, model._ridge, direction)
        self._probed: tuple[float, Array, Losses] | None = None

    def _losses(self, t: float) -> tuple[Array, Losses]:
        if self._probed is None or self._probed[0] != t:
            margins = t * self._change
            margins += self.origin.margins
            self._probed = (t, margins, self._model._losses(margins))
        return self._probed[1:]

    def probe(self, t: float) -> tuple[float, float, float]:
        losses, change, model = self._losses(t)[1], self._change, self._model
        loss, slope, curvature = model._total(
            losses[0],
            dot(losses[1].ravel(), change.ravel()),
            model._curvature_along(losses, change),
        )
        ridge = self.origin.ridge_value + t * (self._ridge_slope + t * self._ridge_curvature / 2)
        slope += self._ridge_slope + t * self._ridge_curvature
        return loss + ridge, slope, curvature + self._ridge_curvature

    def _evaluate(self, t: float) -> Evaluation:
        origin, x, (margins, losses) = self.origin, self.point(t), self._losses(t)
        vectors = (origin.x, origin.margins.ravel(), x, margins.ravel())
        norms = np.sqrt([dot(v, v) for v in vectors])
        drift: Any = origin.drift + norms[:2]
        is_stale = (drift > MOST_DRIFT * norms[2:]).any()
        if not origin.trusted:  # a user's loss is evaluated by all processes or by none
            is_stale = self._model._total(is_stale)[0]
        if is_stale:
            margins, drift = self._model._margins(x), 0.0
            losses = self._model._losses(margins)
        there = type(origin)(self._model, x, origin.work, margins, losses)
        there.drift, there.past, there.floor = drift, origin.legacy(t), origin.floor
        return there
