"""A linear model with its data, and its fit at one C."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.hessian import DENSE_LIMIT
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_parallel, thread_count, thread_limit
from .._linalg.memory import factor_budget
from .._newton.result import Outcome
from .._newton.solve import solve
from .._newton.stopping import DEFAULT_GAP
from .._operators.compress import column_counts
from .._operators.design_input import as_design
from ..objectives._centering import FAR_SHARE, centered
from .description import Description
from .hinge import KinkedModel, is_kinked
from .samples import Samples, in_best_storage
from .screening import Screen, wants_own_steps

# A dense column is centered if its squared mean exceeds this share of its mean square. Below, it is
# nearly centered as it is, or its mean is that of a few outliers and would swamp the rest.
_OFF_SHARE = 0.011
# What a fit holds for each row and column, entry of a dense factor, and entry copied by columns.
_VECTOR_BYTES, _FACTOR_BYTES, _COLUMN_BYTES = 200, 32, 12
# Fewer columns than this cost no time or memory to speak of.
_LEAST_NARROWED = 10_000


class Fit(NamedTuple):
    table: Array
    #: By the first row that it fitted, each solve: one, or one a class against the rest.
    outcomes: dict[int, Outcome]

    @property
    def iterations(self) -> list[int]:
        return [len(outcome.trace) for outcome in self.outcomes.values()]


@dataclass(frozen=True)
class Problem:
    """To be fitted, its `samples.X` must be a design: the caller's own, or that of `prepared`."""

    model: Description
    samples: Samples
    #: Gives the arguments of `solve` for a row of the table and its f, as that solve begins.
    options: Callable[[int, Any], dict[str, Any]] = lambda row, f: {}
    threads: int | None = None
    #: Whether the classes must be fitted one after another.
    in_order: bool = False
    #: Rows of the table that stay as they start.
    skipped: Collection[int] = ()
    #: What was taken from each column, and is made up for in the intercept.
    centers: Vector | float = 0.0
    #: If columns were left out of `model` and `samples`: the whole model, and the others.
    whole: tuple[Description, Array] | None = None

    def prepared(
        self, C: float = math.inf, l1_ratio: float = 0.0, *, all_columns: bool = False
    ) -> Problem:
        """The same problem, with the data in the form that suits the solver best.

        If `C` and `l1_ratio` are given, it is the same only for those.
        """
        samples, constant = self.samples, self.model.constant
        if not samples.weights.all():
            samples = samples.take(np.flatnonzero(samples.weights))
        with thread_limit(self.threads):
            samples = samples.merged()
            X, weights, offset = in_best_storage(samples.X), samples.weights, samples.offset
            if self.model.scheme == "pair":
                X, constant, weights = 2 * X, constant and 2 * constant, weights / 2
                offset = None if offset is None else 2 * offset
            ready = replace(self, samples=Samples(as_design(X, "X"), samples.y, weights, offset))
            ready = ready if all_columns else ready.narrowed(C, l1_ratio)
            design, centers = as_design(ready.samples.X, "X", constant_column=constant), np.zeros(1)
            # With the same metric, a weighted row and a repeated one give the same iterates.
            design.row_counts = counts = weights / weights.mean()
            if self.model.has_free_intercept:  # it absorbs any shift
                share = _OFF_SHARE if isinstance(X, np.ndarray) else FAR_SHARE
                design, centers = centered(design, share) or (design, centers)
                design.row_counts = counts
        return replace(ready, samples=replace(ready.samples, X=design), centers=centers)

    def narrowed(self, C: float, l1_ratio: float) -> Problem:
        """Without the columns whose weights must be zero, if those are most, as with hashing.

        The design must not hold the model's constant yet.
        """
        model, design = self.model, self.samples.X
        width, own = design.shape[1], design.own
        if width < _LEAST_NARROWED or design.total(np.array(getattr(own, "columns", None) is None)):
            return self
        if l1_ratio and math.inf > C and model.bounds is None and model.slope_limit < math.inf:
            # By Cauchy and Schwarz, no gradient of the loss in a column can be larger.
            counts, squares = design.total(own.sizes_of_columns(self.samples.weights))
            steepest = C * model.slope_limit * np.sqrt(counts) * np.sqrt(squares)
            used = np.flatnonzero(steepest > l1_ratio * model.factors[:width])
        else:
            used = np.flatnonzero(design.total(column_counts(own)))
        if not 0 < used.size <= width / 2:
            return self
        kept = np.append(used, np.arange(width, model.factors.size))
        samples = replace(self.samples, X=design.rebuilt(lambda own: own.select_columns(used)))
        return replace(self, model=model.on(kept), samples=samples, whole=(model, kept))

    def sides(self, row: int) -> Array:
        """How many samples count for the row's class, and how many against it."""
        signs, weights = self.model.targets(self.samples, row)
        if self.model.scheme == "multinomial":
            signs = np.where(signs == row, 1.0, -1.0)
        own = [np.count_nonzero(side * signs * weights > 0) for side in (1, -1)]
        return self.samples.X.total(np.array(own, np.float64))

    def fit(self, C: float, l1_ratio: float, start: Array | None = None, **hints: Any) -> Fit:
        """Fit from a table, or from the classes' shares alone.

        `hints` go to `solve`, but for `screens`, which a path keeps by the row of the table.
        """
        if self.whole is not None and start is not None:
            start = start[:, self.whole[1]]
        fit = self._fit(C, l1_ratio, start, **hints)
        return Fit(self.widened(fit.table), fit.outcomes)

    def widened(self, narrow: Array) -> Array:
        """A table for `model`, with the columns that were left out."""
        if self.whole is None:
            return narrow
        model, kept = self.whole
        table = np.zeros((len(narrow), model.factors.size))
        table = table if model.bounds is None else np.clip(table, *model.bounds)
        table[:, kept] = narrow
        return table

    def _fit(
        self, C: float, l1_ratio: float, start: Array | None, screens: Any = None, **hints: Any
    ) -> Fit:
        model = self.model
        table = model.null_table(self.samples) if start is None else start.astype(np.float64)
        if start is not None and model.constant is not None:
            table[:, -1] = (table[:, -1] + self._shift(table)) / model.constant
        height = len(table) if model.scheme == "multinomial" else 1
        firsts = [row for row in range(0, len(table), height) if row not in self.skipped]

        def fit_rows(first: int, threads: int | None) -> Outcome:
            rows = slice(first, first + height)
            with thread_limit(threads), np.errstate(all="ignore"):  # `solve` reports overflow
                if (
                    l1_ratio
                    and height == 1
                    and not is_kinked(model.loss)
                    and math.inf > C
                    and (outcome := self._screened(first, table[first], C, l1_ratio, screens))
                ):
                    return outcome
                f, psi = model.objective(self.samples, rows, C, l1_ratio)
                run = KinkedModel.solve if is_kinked(model.loss) else solve
                outcome = run(f, table[rows].T.ravel(), psi=psi, **self.options(first, f), **hints)
            table[rows] = outcome.x.reshape(-1, height).T
            return replace(outcome, x=table[rows], jac=np.empty(0))  # one table is memory enough

        with thread_limit(self.threads):
            if self._can_fit_side_by_side(len(firsts), l1_ratio):
                outcomes = in_parallel(fit_rows, [(first, 1) for first in firsts])
            else:
                outcomes = [fit_rows(first, None) for first in firsts]
        if model.constant is not None:
            table[:, -1] = model.constant * table[:, -1] - self._shift(table)
        if model.scheme == "multinomial":
            # Adding a number to all classes changes nothing. Where nothing fixes it, they sum to 0.
            free = model.factors * (math.inf > C) == 0
            if model.bounds is not None:
                free &= np.isinf(model.bounds).all(axis=(0, 1))
            table[:, free] -= table[:, free].mean(axis=0)
        return Fit(table, dict(zip(firsts, outcomes, strict=True)))

    def _screened(
        self, row: int, x: Vector, C: float, l1_ratio: float, screens: Any
    ) -> Outcome | None:
        """Try a screen, unless the caller wants the general solver's own steps or limits."""
        known = {} if screens is None else screens
        if row not in known:
            f, psi = self.model.objective(self.samples, slice(row, row + 1), 1.0, l1_ratio)
            known[row] = f, Screen.of(f, psi, 1 / self.model.classes.size), psi
        f, screen, psi = known[row]
        if screen is None:
            return None
        option = (options := self.options(row, f)).get
        if wants_own_steps(options) or (option("callback") and screens is None):
            return None
        if self.model.bounds is not None:
            x[:] = psi.project(x)
        return screen.solve(x, C, option("ftol") or DEFAULT_GAP)

    def _can_fit_side_by_side(self, fits: int, l1_ratio: float) -> bool:
        """A fit on each thread scales better than all threads on each fit, if memory allows."""
        threads, design = thread_count(), self.samples.X
        if self.in_order or not 1 < threads <= fits / 2:
            return False
        order = min(*design.shape, DENSE_LIMIT)
        each = _VECTOR_BYTES * sum(design.shape) + _FACTOR_BYTES * order**2
        if l1_ratio or self.model.bounds:  # it copies the data by columns
            each += _COLUMN_BYTES * design.entries
        return threads * each < factor_budget()

    def _shift(self, table: Array) -> Vector:
        if np.size(self.centers) == 1:
            return np.zeros(len(table))
        return np.einsum("ij,j->i", table, self.centers)
