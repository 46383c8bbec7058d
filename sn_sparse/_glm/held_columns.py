"""A few columns of the data, held densely, and Newton's method on them alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _costs as costs
from .._kernels import active_set
from .._kernels.dense import add_rows, row_dots
from .._kernels.jit import Array, Vector
from .._kernels.separable import Terms, separable_value
from .._steps.composite.block import select_terms
from ..objectives._linear import StoredRows
from ..objectives._margins import Losses

# A factor is kept while a step with it shrinks the error by this much.
_FAST = 0.01
# Steps aim this far inside the tolerance, since their error is an estimate.
_AIM = 0.5
_MOST_HALVINGS, _ROUNDING = 30, 1e-15


class Reached(NamedTuple):
    margins: Vector
    losses: Losses
    penalty: float


class HeldColumns:
    def __init__(self, rows: StoredRows, norms: Vector) -> None:
        self._rows, self._norms = rows, norms
        #: What is left of the work that may be spent, and the value after each step.
        self.budget = 0.0
        self.values: list[float] = []
        self.clear()

    def clear(self) -> None:
        height, width = self._rows.design.shape
        self.chosen, self.is_held = np.zeros(0, np.int64), np.zeros(width, bool)
        self._columns, self._factor = np.zeros((0, height)), np.zeros((0, 0))
        self._members, self._count = self.chosen, 0
        # What the factor is for.
        self._curvatures = self._ridge = np.zeros(0)

    def add(self, new: Array) -> None:
        if not new.size:
            return
        first, height = self.chosen.size, self._columns.shape[1]
        self.chosen, self.is_held[new] = np.append(self.chosen, new), True
        if self.chosen.size > len(self._columns):
            self._columns = _grown(self._columns[:first], (3 * self.chosen.size // 2, height))
        self._columns[first : self.chosen.size] = self._rows.design.dense_columns(new)

    def gradient(self, slopes: Vector) -> Vector:
        out = np.empty(self.chosen.size)
        row_dots(self._columns, slopes, out)
        return out

    def minimize(self, whole: Vector, whole_terms: Terms, tolerance: float) -> Reached | None:
        """Move `whole` in the held columns, until the error seems within this share of psi."""
        x, terms = whole[self.chosen], select_terms(whole_terms, self.chosen)
        columns, norms = self._columns[: x.size], self._norms[self.chosen]
        margins, gradient = np.zeros(columns.shape[1]), np.empty(x.size)
        add_rows(x, columns, margins)
        here, last_error = (
            Reached(margins, self._rows.losses(margins), separable_value(terms, x)),
            0.0,
        )
        while self.budget > 0:
            error = active_set.gradient_error(columns, norms, terms, x, here.losses[1], gradient)
            is_small = error * here.penalty <= _AIM * tolerance * (here.losses[0] + here.penalty)
            if (
                is_small and error < math.sqrt(tolerance)
            ) or _FAST**-2 * tolerance > error > last_error > 0:
                return here
            if not error <= _FAST * last_error:
                self._renew(here.losses[2], whole_terms[1])
            last_error = error
            if (found := self._step(x, terms, norms, gradient, here)) is None:
                break
            x, here = found
            whole[self.chosen] = x
            self.values.append(here.losses[0] + here.penalty)
        return None

    def _renew(self, curvatures: Vector, ridge: Vector) -> None:
        """Drop the factor, unless the Hessian is still the same."""
        if not (_same(curvatures, self._curvatures) and _same(ridge, self._ridge)):
            self._curvatures, self._ridge, self._count = curvatures, ridge, 0

    def _step(
        self, x: Vector, terms: Terms, norms: Vector, gradient: Vector, here: Reached
    ) -> tuple[Vector, Reached] | None:
        end, change, columns = x.copy(), np.empty_like(here.margins), self._columns[: x.size]
        if (order := min(x.size, 2 * int(np.count_nonzero(x)) + 100)) > self._members.size:
            self._members = _grown(self._members, (3 * order // 2,))
            self._factor = _grown(self._factor, self._members.shape * 2)
        self._count, spent = active_set.minimize_on_columns(
            *(columns, norms, self._curvatures, terms, gradient, end, change),
            *(self._factor, self._members, self._count, self.budget * costs.CACHED_SPEEDUP),
        )
        self.budget -= spent / costs.CACHED_SPEEDUP + 2 * costs.CALL
        highest = (here.losses[0] + here.penalty) * (1 + _ROUNDING * math.sqrt(change.size))
        for _ in range(_MOST_HALVINGS):
            margins = here.margins + change
            there = Reached(margins, self._rows.losses(margins), separable_value(terms, end))
            if there.losses[0] + there.penalty <= highest:
                return end, there
            end, change = (x + end) / 2, change / 2
        return None


def _same(a: Vector, b: Vector) -> bool:
    return a is b or np.array_equal(a, b)


def _grown(array: Array, shape: tuple[int, ...]) -> Array:
    new = np.empty(shape, array.dtype)
    new[tuple(map(slice, array.shape))] = array
    return new
