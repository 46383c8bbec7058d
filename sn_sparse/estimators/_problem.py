"""One data set made ready for the solver, to be fitted at one C or along a path."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._kernels.jit import Array, Vector
from .._kernels.threads import thread_limit
from .._newton.result import Outcome, Status
from .._newton.solve import solve
from .._operators.design import StoredDesign
from .._operators.design_input import as_design
from .._steps.smooth import KeptPreconditioners
from ..objectives import Logistic, Multinomial
from ..penalties import BoundedL1
from ._extrapolation import extrapolate
from ._samples import Samples, centers_of, in_best_storage, less_centers
from ._settings import Settings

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
        with thread_limit(settings.threads):
            samples = samples.merged()
        X, constant, offset = in_best_storage(samples.X), settings.constant, samples.offset
        self._center, self._n_features = np.zeros(X.shape[1]), X.shape[1]
        self._free_intercept = constant is not None and settings.factors[-1] == 0
        if settings.scheme == "pair":  # the margins are -z and z, and each is penalized
            X, constant = 2 * X, constant and 2 * constant
            offset = None if offset is None else 2 * offset
            samples = replace(samples, weights=samples.weights / 2)
        self._constant = constant
        # A free intercept absorbs any shift of the columns exactly.
        if constant and self._free_intercept and (centers := centers_of(X, samples.weights)).any():
            X, constant = less_centers(X, centers, constant), None
            self._center = centers / (2 if settings.scheme == "pair" else 1)
        with thread_limit(settings.threads):
            self._design = cast(StoredDesign, as_design(X, "X", constant_column=constant))
        # With the same metric, a weighted row and a repeated one give the same iterates.
        self._design.row_counts = samples.weights / samples.weights.mean()
        self._labels, self._weights, self._offset = samples.labels, samples.weights, offset
        self._settings = settings
        self._kept: KeptPreconditioners | None = None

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
        self._kept = {} if alike else None
        for C in np.unique(Cs).tolist():
            tables = {earlier: fit.table for earlier, fit in fits.items()}
            fits[C] = self.fit(C, l1_ratio, extrapolate(tables, C, kinked=kinked), near=near)
            near = max(fits[C].n_iter) <= _NEAR_ITERATIONS
        self._kept = None
        return [fits[C] for C in Cs.tolist()]

    def _solve(self, C: float, l1_ratio: float, part: slice, start: Array, near: bool) -> Outcome:
        settings = self._settings
        factors = settings.factors * (math.inf > C)
        objective = self._objective(C if math.inf > C else 1.0, (1 - l1_ratio) * factors, part)
        psi, l1 = None, l1_ratio * factors
        if l1.any() or settings.bounds is not None:
            ends = [end[:, part].ravel() for end in settings.bounds or ()]
            psi = BoundedL1(np.repeat(l1, start.shape[1]), *ends)
        return solve(
            objective,
            start.ravel(),
            psi=psi,
            kept=self._kept,
            h0=_NEAR_H if near else None,
            loosest_solve=_NEAR_SOLVE if near else None,
            ftol=settings.ftol,
            max_iter=settings.max_iter,
            max_time=max(0.0, settings.deadline - time.monotonic()),
            verbose=settings.verbose,
        )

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
