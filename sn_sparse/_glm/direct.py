"""Least squares on dense data, in one pass. What that cannot prove is left to Newton's steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np

from .._core.hessian import DENSE_LIMIT
from .._kernels.jit import Array
from .._kernels.threads import thread_limit
from .._linalg.memory import factor_budget
from .._newton.stopping import DEFAULT_GAP
from ..objectives import LeastSquares
from .cross_validation import on_rows
from .grid import freeing_strength
from .moments import Moments
from .normal_equations import ActiveSet, ColumnFactor, RowFactor
from .problem import Fit, Problem
from .samples import is_mostly_zero
from .screening import success, wants_own_steps
from .targets import each_target

# Up to this width a Gram matrix costs less than one fit with L1 on screened columns.
_NARROW = 256
# What is held for each entry of the Gram matrix.
_ENTRY_BYTES = 48


class DirectProblem:
    """Fits like a prepared `Problem`. With L1 it also stands for that problem's `EmptyModel`."""

    whole = None

    def __init__(
        self, problem: Problem, solver: Any, general: Callable[[], Problem], target: int = 0
    ) -> None:
        """`general` prepares the same problem, in case it is needed."""
        self._problem, self._solver, self._general, self._target = problem, solver, general, target
        self.model, self.samples, self._is_begun = problem.model, problem.samples, False
        self._width = width = problem.samples.X.shape[1]
        ends = self.model.bounds or np.array([[[-np.inf]], [[np.inf]]])
        self._ends = tuple(end[0, :width].copy() for end in ends)

    def fit(self, C: float, l1_ratio: float, start: Array | None = None, **hints: Any) -> Fit:
        """A path's later fits begin at the solver's own last solution."""
        option, found = self._problem.options(0, None).get, None
        if option("max_time") != 0 and (math.inf > C or isinstance(self._solver, ColumnFactor)):
            factors = self.model.factors[: self._width] / C
            terms = l1_ratio * factors, (1 - l1_ratio) * factors, *self._ends
            first: Any = np.zeros(self._width) if start is None else start[0, : self._width]
            first = None if self._is_begun and start is not None else first
            with np.errstate(all="ignore"):  # the general solver reports overflow
                found = self._solver.solve(
                    self._target, terms, first, option("ftol") or DEFAULT_GAP
                )
        self._is_begun = True
        if found is not None and np.isfinite(table := self._with_intercept(found.weights)).all():
            if found.gap < math.inf:
                scale = C if math.inf > C else 1.0
                value = scale * found.value
                return Fit(
                    table, {0: success(table, value, scale * found.gap, [value] * found.steps)}
                )
            start = table
        return self._prepared.fit(C, l1_ratio, start, **hints)

    @cached_property
    def table(self) -> Array:
        return self._with_intercept(np.clip(np.zeros(self._width), *self._ends))

    def freeing_strength(self) -> float:
        slopes = np.zeros_like(self.table)
        slopes[0, : self._width] = self._solver.gradient(self._target, self.table[0, : self._width])
        return freeing_strength(self.model, self.table, slopes)

    @cached_property
    def _prepared(self) -> Problem:
        return self._general()

    def _with_intercept(self, weights: Array) -> Array:
        if (means := self._solver.means) is None:
            return weights[None].copy()
        intercept = means[self._width + self._target] - means[: self._width] @ weights
        return np.append(weights, intercept)[None]


def each_problem(problem: Problem, l1_ratio: float, *, is_path: bool = False) -> Iterator[Any]:
    """What fits each target best, at this share of L1."""
    samples, has_intercept = problem.samples, problem.model.constant is not None
    count, width = samples.y[0].size, samples.X.shape[1]
    if (kind := _direct_solver(problem, l1_ratio, is_path or count > 1)) is None:
        yield from each_target(problem)
        return
    with np.errstate(all="ignore"):
        if kind is ActiveSet:
            solver = kind(_moments(problem), width)
        else:
            solver = kind(samples, has_intercept, problem.model.factors[:width])
    general = cache(lambda: list(each_target(problem)))
    for target in range(count):
        yield DirectProblem(problem, solver, partial(lambda k: general()[k], target), target)


class DirectFolds:
    """A search with L1. Where the folds' held-out samples part the data, it reads them once."""

    def __init__(self, problem: Problem, folds: list[tuple[Array, Array]]) -> None:
        self._problem, self._folds, (height, width) = problem, folds, problem.samples.X.shape
        self._sum = partial(_moments, problem)
        tests, self._kept = [test for _, test in folds], None
        if len(folds) * width <= 4 * height and _is_partition(tests, height):
            self._kept = [self._sum(test) for test in tests]
        self._total = reduce(add, self._kept) if self._kept else self._sum()

    @classmethod
    def of(cls, problem: Problem, l1_ratio: float, folds: Any) -> DirectFolds | None:
        if _direct_solver(problem, l1_ratio, True) is not ActiveSet:
            return None
        with np.errstate(all="ignore"):
            found = cls(problem, folds)
        return found if np.isfinite(found._total.sizes).all() else None

    def whole(self) -> DirectProblem:
        return self._on(self._total, self._problem.prepared)

    def fold(self, index: int) -> tuple[DirectProblem, Moments]:
        """The problem without the fold's held-out samples, and their moments."""
        rows, test = self._folds[index]
        held_out = self._kept[index] if self._kept else self._sum(test)
        is_rest = _is_partition([rows, test], self._problem.samples.weights.size)
        moments = self._total - held_out if is_rest else self._sum(rows)
        return self._on(moments, lambda: on_rows(self._problem, rows).prepared()), held_out

    def _on(self, moments: Moments, general: Callable[[], Problem]) -> DirectProblem:
        with np.errstate(all="ignore"):
            solver = ActiveSet(moments, self._problem.samples.X.shape[1])
        return DirectProblem(self._problem, solver, general)


def _direct_solver(problem: Problem, l1_ratio: float, is_repeated: bool) -> Any:
    """The class that suits, if any does."""
    model, X = problem.model, problem.samples.X
    if model.loss is not LeastSquares or not isinstance(X, np.ndarray):
        return None
    (height, width), order = X.shape, min(X.shape) + problem.samples.y[0].size
    if wants_own_steps(problem.options(0, None)) or order > DENSE_LIMIT:
        return None
    if order > _NARROW and (_ENTRY_BYTES * order**2 > factor_budget() or is_mostly_zero(X)):
        return None
    is_penalized = model.factors[:width].all()
    if l1_ratio:
        suits = is_penalized and width <= height and (is_repeated or width <= _NARROW)
        return ActiveSet if suits else None
    if model.bounds is not None:
        return None
    return ColumnFactor if width < height else RowFactor if is_penalized else None


def _moments(problem: Problem, rows: Array | None = None) -> Moments:
    with thread_limit(problem.threads):
        return Moments.of(problem.samples, problem.model.constant is not None, rows)


def _is_partition(parts: list[Array], size: int) -> bool:
    return bool((np.bincount(np.concatenate(parts), minlength=size) == 1).all())
