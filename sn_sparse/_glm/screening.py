"""Sparse fits on a screened set of columns, which a path carries from one C to the next.

Steps on those columns cost no pass over the data. One pass then checks the others and proves a
duality gap. The work has a budget. What is not proved within it is left to the general solver,
which starts from the point reached.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _costs as costs
from .._core.work import Work
from .._kernels.active_set import list_near
from .._kernels.jit import Vector
from .._kernels.separable import Terms, separable_gap
from .._kernels.vectors import dot
from .._newton.result import Ending, Outcome, Record, Status
from .._newton.stopping import allowed_gap, proved
from .._operators.sketch import Sketch
from ..objectives._linear import StoredRows
from .held_columns import HeldColumns, Reached
from .squares import condensed, condensing_cost

# In fits by the general solver: the budget of a fit, and of a first one, which has further to go;
# and what a Gram matrix may cost once a second fit shows that this is a path.
_BUDGET, _FIRST_BUDGET, _PATH_BUDGET = 1.5, 3.0, 20.0
# One look takes this many columns, or as many as are nonzero. The idle ones go once they are this
# multiple of that.
_LEAST_ROOM, _CROWDED = 60, 4
# The held columns may have this many entries, or as many as the data.
_LEAST_ENTRIES = 1 << 21
# A column is needed if this factor on its gradient would free it, beside that by which C grew.
# Then those within the second factor come along, so that columns are fetched seldom.
_NEEDED, _WELCOME = 1.0, 1.15
_MOST_LOOKS = 30
# A sketch costs a few passes, and saves most of each that costs more than a few calls.
_PASSES_BEFORE_SKETCH, _LEAST_SKETCHED = 8, 5 * costs.CALL
# A screen's budget allows about this many steps, which a lower max_iter would not.
_LEAST_STEPS = 100


class Screen:
    #: The gradient in all columns at the latest dual point, or None.
    _pull: Any
    _sketch: Sketch | None

    def __init__(self, rows: StoredRows, terms: Terms, share: float) -> None:
        """For `C * loss + psi`, where psi has these terms. `share` is of the memory allowed."""
        self._terms, self._entries = terms, max(_LEAST_ENTRIES, share * rows.design.entries)
        self._general_cost = costs.sparse_fit(rows.design.pass_cost, rows.design.shape[1])
        self._C, self._failures, self._wait, self._doubt = 0.0, 0, 0, 0.0
        self._hold(rows)
        l1, l2, lower, upper = terms
        is_free = (l1 == 0) & (l2 == 0) & np.isinf(lower) & np.isinf(upper) & (self._norms > 0)
        self._free = np.flatnonzero(is_free)

    @classmethod
    def of(cls, f: Any, psi: Any, share: float) -> Screen | None:
        """For `f + psi` at C = 1, if it has a kink and at most one column that is unpenalized."""
        if psi is None or psi.terms is None or (rows := f._stored_rows()) is None:
            return None
        l1, l2, lower, upper = psi.terms
        ridge = l2 + rows.ridge
        screen = cls(rows, (l1, ridge if ridge.any() else ridge[:1], lower, upper), share)
        return screen if l1.any() and screen._free.size <= 1 else None

    def solve(self, x: Vector, C: float, ftol: float) -> Outcome | None:
        """The solution in place of x. If none is proved, x is still no worse than before."""
        is_first, growth, self._C = not self._C, C / (self._C or C), C
        if self._wait:
            self._wait, self._pull = self._wait - 1, None
            return None
        allowed = self._general_cost * (_BUDGET if is_first else _PATH_BUDGET)
        if not self._doubt and condensing_cost(self._rows) <= allowed:
            rows, self._doubt = condensed(self._rows)
            self._hold(rows)
        self._held.budget = self._general_cost * (_FIRST_BUDGET if is_first else _BUDGET)
        outcome = self._solve(x, C, ftol, max(growth, 1.0))
        # Each failure doubles the fits that are left alone, which bounds what failures cost.
        self._failures = 0 if outcome else self._failures + 1
        self._wait = 2**self._failures // 2 - 1 if self._failures else 0
        return outcome

    def _hold(self, rows: StoredRows) -> None:
        self._rows, self._norms = rows, np.sqrt(rows.design.column_sizes[1])
        self._held = HeldColumns(rows, self._norms)
        self._pull, self._sketch, self._passes = None, None, 0
        self._free_column: Vector | None = None

    def _solve(self, x: Vector, C: float, ftol: float, growth: float) -> Outcome | None:
        rows, held, (l1, l2, lower, upper) = self._rows, self._held, self._terms
        terms, held.values = (l1 / C, l2 / C if l2.any() else l2, lower, upper), []
        if self._pull is None:
            self._pull = rows.design.transposed_times(rows.losses(rows.design.times(x))[1])
        for look in range(_MOST_LOOKS):
            if (news := self._look(x, terms, growth)) is None or (look and not news):
                break
            if (reached := held.minimize(x, terms, ftol)) is None:
                break
            value, gap = reached.losses[0] + reached.penalty, self._gap(x, terms, reached)
            if gap <= allowed_gap(ftol, value, reached.penalty):
                return success(x, C * value, C * gap, [C * each for each in held.values])
            growth = 1.0
        self._pull = None
        return None

    def _look(self, x: Vector, terms: Terms, growth: float) -> int | None:
        """Hold the columns that are about to move. Returns their count, or None if too many."""
        held, height = self._held, self._rows.design.shape[0]
        nonzero = int(np.count_nonzero(x))
        room = max(_LEAST_ROOM, nonzero)
        if held.chosen.size > _CROWDED * (nonzero + _LEAST_ROOM):
            held.clear()
        factors = _NEEDED * growth, _WELCOME * growth
        new, urges, needed = list_near(terms, x, self._pull, self._norms, held.is_held, *factors)
        if costs.active_set(min(nonzero + needed, height), height) > held.budget:
            return None
        if not needed and held.chosen.size:
            return 0
        room += int(np.isinf(urges).sum())
        if new.size > room:
            new = np.sort(new[np.argpartition(urges, -room)[-room:]])
        if not (held.chosen.size + new.size and self._fits(new.size)):
            return None
        held.add(new)
        return new.size

    def _gap(self, x: Vector, terms: Terms, reached: Reached) -> float:
        """As `objectives._linear_gap` has it, for at most one free column."""
        rows, (_, slopes, curvatures) = self._rows, reached.losses
        shift = np.zeros(slopes.size)
        if self._free.size:
            if self._free_column is None:
                self._free_column = rows.design.dense_columns(self._free)[0].astype(np.float64)
            bent = curvatures * self._free_column
            shift = bent * np.divide(-dot(slopes, self._free_column), dot(bent, self._free_column))
        self._pull = pull = self._gradient(terms, slopes + shift)
        pull[self._free] = 0.0
        scale, gap = separable_gap(terms, x, pull)
        gap += rows.loss_gap(reached.margins, reached.losses, scale * shift - (1 - scale) * slopes)
        if self._doubt:
            y = rows.weighted.targets
            gap += self._doubt * (dot(np.abs(x), self._norms) + math.sqrt(dot(y, y))) ** 2
        return gap if scale > 0 else math.inf

    def _gradient(self, terms: Terms, duals: Vector) -> Vector:
        """`A^T duals`, or for a column that stays at zero, a bound that shows as much."""
        design, held = self._rows.design, self._held
        self._passes += 1
        if self._passes == _PASSES_BEFORE_SKETCH and design.columns is None and not self._doubt:
            is_worthwhile = design.pass_cost > _LEAST_SKETCHED and design.shape[0] < design.shape[1]
            self._sketch = Sketch(design, self._norms) if is_worthwhile else None
        if self._sketch is not None:
            pull = self._sketch.bound(duals)
            unsure = np.flatnonzero((np.abs(pull) >= terms[0]) & ~held.is_held & (self._norms > 0))
            if unsure.size <= _LEAST_ROOM + held.chosen.size and self._fits(unsure.size):
                held.add(unsure)
                pull[held.chosen], pull[self._norms == 0] = held.gradient(duals), 0.0
                return pull
            self._sketch = None
        held.budget -= design.pass_cost
        return design.transposed_times(duals)

    def _fits(self, more: int) -> bool:
        return (self._held.chosen.size + more) * self._rows.design.shape[0] <= self._entries


def wants_own_steps(options: dict[str, Any]) -> bool:
    """Whether these arguments of `solve` watch or limit the general solver's steps."""
    option = options.get
    is_limited = option("max_time") == 0 or option("max_iter", math.inf) < _LEAST_STEPS
    return bool(is_limited or option("verbose") or option("stopping_rule"))


def success(
    x: Vector, value: float, gap: float, values: list[float], solver: str = "active-set"
) -> Outcome:
    steps = enumerate(values, 1)
    trace = [Record(nit=nit, fun=fun, kind="searched", solver=solver) for nit, fun in steps]
    message = Ending(Status.CONVERGED, proved(gap)).message
    return Outcome(x, value, x[:0], Status.CONVERGED, message, math.nan, gap, True, trace, Work())
