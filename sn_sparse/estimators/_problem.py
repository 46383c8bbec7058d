"""One data set made ready for the solver, to be fitted at one C or along a path."""

from __future__ import annotations

import math
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from .._core.design_input import as_design
from .._kernels.jit import Array, Vector
from .._kernels.threads import thread_limit
from .._newton.result import Outcome, Status
from .._newton.solve import solve
from .._steps.smooth import keeping_preconditioners
from ..objectives import Logistic, Multinomial
from ..penalties import BoundedL1
from ._extrapolation import extrapolate
from ._settings import Settings

# The shares of nonzeros above which dense storage is faster, and below which sparse storage is.
_DENSE_ABOVE, _SPARSE_BELOW = 0.6, 0.15
# A column is centered if its squared mean exceeds this share of its mean square. Below the first
# it is nearly centered as it is, or its mean is that of a few outliers and would swamp the rest.
# Sparse columns must be so far off that they have no zeros to lose.
_OFF_SHARE, _FAR_SHARE = 0.011, 0.998
# A mean this close to an entry differs from it by rounding. A constant column must become zero.
_SAME_MEAN = 1e-11
# float32 weights serve while a typical row's terms add up to no more than this, which leaves
# its decision function five decimals.
_FLOAT32_TERMS = 100.0
# Up to this many entries times classes, a further Newton step costs next to nothing.
_SMALL = 30_000
# The reduction of the gradient that this step is solved for.
_POLISH = 1e-6
# Next to the solution, Newton's model deserves an accurate first solve and hardly any lambda.
_NEAR_SOLVE, _NEAR_H = 0.01, 1e-5
# A path's next start counts as near while the last fit took at most this many iterations.
_NEAR_ITERATIONS = 8
_COMPLAINTS = {
    Status.MAX_ITER: "it reached max_iter. Raise max_iter, or tol.",
    Status.MAX_TIME: "it reached max_time. Raise max_time, or tol.",
    Status.UNBOUNDED: (
        "the classes are separable, so with no penalty the likelihood has no maximum and the "
        "coefficients' size is arbitrary. Use a finite C."
    ),
    Status.STALLED: "rounding error stopped it. Raise tol, lower C, or rescale the features.",
    Status.NOT_FINITE: "the arithmetic overflowed. Rescale the features, the weights or C.",
}


@dataclass(frozen=True)
class Samples:
    X: Any
    #: Positions in `classes_`.
    labels: Array
    weights: Vector
    #: A column for each row of `coef_`.
    offset: Array | None

    def take(self, rows: Array) -> Samples:
        offset = None if self.offset is None else self.offset[rows]
        return Samples(self.X[rows], self.labels[rows], self.weights[rows], offset)

    def dtype_for(self, tables: Array) -> Any:
        """The data's own, unless that would spoil the predictions, as on a column of dates."""
        if self.X.dtype == np.float32:
            sizes = np.abs(tables).reshape(-1, tables.shape[-1]).max(axis=0)
            if np.median(abs(_some_rows(self.X)) @ sizes[:-1]) <= _FLOAT32_TERMS:
                return np.float32
        return np.float64


@dataclass(frozen=True)
class Fit:
    #: The rows of `coef_`, each followed by its intercept, which is zero if there is none.
    table: Array
    #: A count for each problem solved: one, or one a class against the rest.
    n_iter: list[int]
    #: Why it did not converge, if it did not.
    complaints: list[str]


class Problem:
    """The unknowns form a matrix, with a row for each column and a column a row of `coef_`."""

    def __init__(self, samples: Samples, settings: Settings) -> None:
        if not samples.weights.all():
            samples = samples.take(np.flatnonzero(samples.weights))
        if np.unique(samples.labels).size < 2:
            raise ValueError(
                "a fit needs samples of at least 2 classes with a weight above zero, but the "
                f"data contains {'only one class' if samples.labels.size else 'none'}"
            )
        X, constant, offset = _in_best_storage(samples.X), settings.constant, samples.offset
        self._center, self._n_features = np.zeros(X.shape[1]), X.shape[1]
        self._free_intercept = constant is not None and settings.factors[-1] == 0
        if settings.scheme == "pair":  # the margins are -z and z, and each is penalized
            X, constant = 2 * X, constant and 2 * constant
            offset = None if offset is None else 2 * offset
            samples = replace(samples, weights=samples.weights / 2)
        self._constant = constant
        with thread_limit(settings.threads):
            # A free intercept absorbs any shift of the columns exactly.
            if self._free_intercept and (centers := _centers(X, samples.weights)).any():
                X, constant = _less_centers(X, centers, constant), None
                self._center = centers / (2 if settings.scheme == "pair" else 1)
            self._design = as_design(X, "X", constant_column=constant)
        self._small = X.size * settings.rows <= _SMALL
        self._labels, self._weights, self._offset = samples.labels, samples.weights, offset
        self._settings = settings

    def fit(
        self, C: float, l1_ratio: float, start: Array | None = None, *, near: bool = False
    ) -> Fit:
        """Fit from the `table` of an earlier fit, or from the classes' shares alone."""
        settings = self._settings
        unknowns = self._null_model() if start is None else self._unknowns(start)
        joint = settings.scheme != "ovr"
        parts = [slice(None)] if joint else [slice(k, k + 1) for k in range(settings.rows)]
        with thread_limit(settings.threads):
            outcomes = [self._solve(C, l1_ratio, part, unknowns[:, part], near) for part in parts]
        unknowns = np.hstack([outcome.x.reshape(len(unknowns), -1) for outcome in outcomes])
        failures = [outcome for outcome in outcomes if not outcome.success]
        return Fit(
            self._table(unknowns, C),
            [len(outcome.trace) for outcome in outcomes],
            [_COMPLAINTS.get(outcome.status, outcome.message) for outcome in failures],
        )

    def path(self, Cs: Vector, l1_ratio: float) -> list[Fit]:
        """Fit from the strongest penalty to the weakest, each fit from those before it."""
        fits: dict[float, Fit] = {}
        kinked, near = l1_ratio > 0 or self._settings.bounds is not None, False
        alike = not kinked and self._settings.scheme != "ovr"
        with keeping_preconditioners() if alike else nullcontext():
            for C in np.unique(Cs).tolist():
                tables = {earlier: fit.table for earlier, fit in fits.items()}
                fits[C] = self.fit(C, l1_ratio, extrapolate(tables, C, kinked=kinked), near=near)
                near = max(fits[C].n_iter) <= _NEAR_ITERATIONS
        return [fits[C] for C in Cs.tolist()]

    def _solve(self, C: float, l1_ratio: float, part: slice, start: Array, near: bool) -> Outcome:
        settings = self._settings
        factors = settings.factors * (math.inf > C)
        objective = self._objective(C if math.inf > C else 1.0, (1 - l1_ratio) * factors, part)
        psi, l1 = None, l1_ratio * factors
        if l1.any() or settings.bounds is not None:
            ends = [end[:, part].ravel() for end in settings.bounds or ()]
            psi = BoundedL1(np.repeat(l1, start.shape[1]), *ends)

        def run(x: Vector, **options: Any) -> Outcome:
            seconds = max(0.0, settings.deadline - time.monotonic())
            return solve(objective, x, psi=psi, max_time=seconds, **options)

        outcome = run(
            start.ravel(),
            h0=_NEAR_H if near else None,
            loosest_solve=_NEAR_SOLVE if near else None,
            ftol=settings.ftol,
            max_iter=settings.max_iter,
            verbose=settings.verbose,
        )
        if self._small and outcome.success:
            # It doubles the digits, so that equivalent inputs agree nearly to rounding.
            polished = run(outcome.x, h0=_NEAR_H, loosest_solve=_POLISH, rtol=_POLISH, max_iter=1)
            return replace(outcome, x=polished.x)
        return outcome

    def _objective(self, C: float, ridge: Vector, part: slice) -> Any:
        shared: dict[str, Any] = {"C": C, "l2": ridge, "sample_weight": self._weights}
        shared["offset"] = None if self._offset is None else self._offset[:, part]
        if self._settings.scheme == "multinomial":
            return Multinomial(self._design, self._labels, n_classes=self._settings.rows, **shared)
        positive = 1 if part.start is None else part.start
        return Logistic(self._design, self._labels == positive, **shared)

    def _null_model(self) -> Array:
        settings = self._settings
        unknowns = np.zeros((settings.factors.size, settings.rows))
        if self._free_intercept and self._offset is None:
            totals = np.bincount(self._labels, self._weights, minlength=settings.rows)
            shares = np.clip(totals / totals.sum(), 1e-15, 1 - 1e-15)
            logs = np.log(shares if settings.scheme == "multinomial" else shares / (1 - shares))
            unknowns[-1] = logs[-settings.rows :] / (2 if settings.scheme == "pair" else 1)
        return unknowns

    def _unknowns(self, table: Array) -> Array:
        if (constant := self._settings.constant) is None:
            return table[:, :-1].T
        unknowns = table.T.copy()
        unknowns[-1] = (table[:, -1] + self._shift(table)) / constant
        return unknowns

    def _table(self, unknowns: Array, C: float) -> Array:
        settings = self._settings
        table = np.zeros((settings.rows, self._n_features + 1))
        table[:, : len(unknowns)] = unknowns.T
        if settings.constant is not None:
            table[:, -1] = settings.constant * table[:, -1] - self._shift(table)
        if settings.scheme == "multinomial":
            # Adding a number to all classes changes nothing. Where nothing fixes it, they sum to 0.
            free = settings.factors * (math.inf > C) == 0
            if settings.bounds is not None:
                free &= np.isinf(settings.bounds).all(axis=(0, 2))
            table[:, np.flatnonzero(free)] -= table[:, np.flatnonzero(free)].mean(axis=0)
        return table

    def _shift(self, table: Array) -> Vector:
        return np.einsum("kj,j->k", table[:, :-1], self._center)


def _some_rows(X: Any) -> Any:
    return X[:: max(1, X.shape[0] // 256)]


def _in_best_storage(X: Any) -> Any:
    height, width = X.shape
    if sp.issparse(X):
        return X.toarray() if X.nnz >= _DENSE_ABOVE * height * width else X
    probe = _some_rows(X)
    mostly_zero = X.size > _SMALL and np.count_nonzero(probe) <= _SPARSE_BELOW * probe.size
    return sp.csr_matrix(X) if mostly_zero else X


def _centers(X: Any, weights: Vector) -> Vector:
    """The weighted means of the columns that gain from losing them, and zeros for the others."""
    if sp.issparse(X):  # a far-off column shows in any rows
        X, weights = _some_rows(X), _some_rows(weights)
    design, shares = as_design(X, "X"), weights / weights.sum()
    means, squares = design.transposed_times(shares), design.gram_diagonal(shares)
    first = X[[0]].toarray()[0] if sp.issparse(X) else X[0]
    least_share = _FAR_SHARE if sp.issparse(X) else _OFF_SHARE
    with np.errstate(over="ignore"):
        means[~(means**2 > least_share * cast(Vector, squares))] = 0.0
    return np.where(np.isclose(first, means, rtol=_SAME_MEAN, atol=0), first, means)


def _less_centers(X: Any, centers: Vector, constant: Any) -> Any:
    """With the constant column, and in float64: float32 would round the differences."""
    if sp.issparse(X):
        ones = sp.csr_matrix(np.ones((X.shape[0], 1)))
        return sp.hstack([X - ones @ sp.csr_matrix(centers), constant * ones], format="csr")
    out = np.empty((X.shape[0], X.shape[1] + 1))
    np.subtract(X, centers, out=out[:, :-1])
    out[:, -1] = constant
    return out
