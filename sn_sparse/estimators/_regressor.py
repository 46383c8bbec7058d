"""What the regressors share. Each names its family and the scaling of its alpha."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score

from .._glm.description import Description
from .._glm.direct import each_problem
from .._glm.families import Family
from .._glm.problem import Fit, Problem
from .._glm.samples import Samples
from .._glm.trail import total_gap
from .._inputs.checks import as_number, as_offset
from .._kernels.jit import Array, Vector
from ..penalties import Box
from ._base import LinearEstimator, outcomes_of, sample_weights, warn_of_failures
from ._scaling import Scaling
from ._settings import penalty_terms, problem_of
from ._targets import read_numbers


@dataclass(repr=False, eq=False, kw_only=True)
class LinearRegressor(RegressorMixin, LinearEstimator):
    fit_intercept: bool = True

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Any:
        """Fit the model. `offset` is added to `X @ coef_ + intercept_`, and is shaped like y."""
        alpha, l1_ratio = self._penalty()
        problem, _ = self._read(X, y, sample_weight, offset)
        start = self._previous(problem.samples.y[0].size)
        fits = self._fit(problem, each_problem(problem, l1_ratio), alpha, l1_ratio, start)
        warn_of_failures(self, outcomes_of(fits))
        return self

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The mean of y for each sample."""
        margins = self._margins(X, offset)
        return self._family().mean(margins[:, 0] if margins.shape[1] == 1 else margins)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """R^2, the share of the variance that the model explains."""
        return r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight)

    def densify(self) -> Any:
        """Store `coef_` as a dense array, and return the estimator."""
        coef = super().densify().coef_
        self.coef_ = coef[0] if coef.ndim == 2 and len(coef) == 1 else coef
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._several_targets
        return tags

    _scaling = Scaling(averaged=True, factor=1.0)
    _several_targets, _default_score = False, "negative mean deviance"
    _no_minimum = "with no penalty, some coefficients grow without limit. Raise alpha."

    def _family(self) -> Family:
        return Family()

    def _tolerance(self, X: Any) -> Any:
        return self.tol

    def _penalty(self) -> tuple[Any, float]:
        ratio = as_number(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        return as_number(self.alpha, "alpha", at_least=0), ratio

    def _set_alpha(self, alpha: float) -> None:
        self.alpha = alpha

    def _read(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, *, reset: bool = True
    ) -> tuple[Problem, None]:
        family, X = self._family(), self._features(X, reset=reset)
        y = read_numbers(self, y, X.shape[0], several=self._several_targets)
        family.check(y)
        offset = None if offset is None else as_offset(offset, (len(y), y[0].size))
        samples = Samples(X, y, sample_weights(sample_weight, len(y)), offset)
        terms = penalty_terms(self, rows=1)
        model = Description(family.objective, "regression", np.zeros(1), *terms, family=family)
        return problem_of(self, model, samples, self._tolerance(X)), None

    def _fit(self, problem: Problem, each: Any, alpha: Any, ratio: float, start: Any) -> list[Fit]:
        """Fit `each` prepared target of the problem, and set the attributes."""
        samples, count = problem.samples, problem.samples.y[0].size
        if np.size(alpha) not in (1, count):
            raise ValueError(f"alpha has {np.size(alpha)} entries, but y has {count} targets")
        Cs = np.broadcast_to(self._scaling.invert(alpha, samples.weights), count).tolist()
        smooth = count > 1 and not ratio and problem.model.bounds is None
        hints: Any = {"kept": {}} if smooth else {}  # the targets' Hessians are much alike
        fits = [
            own.fit(C, ratio, None if start is None else start[k : k + 1], **hints)
            for k, (own, C) in enumerate(zip(each, Cs, strict=True))
        ]
        table = self._rounded(problem, np.vstack([fit.table for fit in fits]))
        self._adopt(table, None, problem.model)
        if samples.y.ndim == 2 and self.fit_intercept:
            self.intercept_: Any = np.atleast_1d(self.intercept_)
        gaps = [self._gap(total_gap(fit), C, problem) for fit, C in zip(fits, Cs, strict=True)]
        self._report([max(fit.iterations) for fit in fits], gaps)
        self._warn_of_empty_levels(problem, problem.model.factors * np.max(alpha) == 0)
        return fits

    def _report(self, iterations: list[int], gaps: list[Any]) -> None:
        """Set `n_iter_` and `gap_`, from an entry for each target."""
        self.n_iter_: Any = iterations[0] if len(iterations) == 1 else iterations
        self.gap_ = None if None in gaps else sum(gaps)

    def _gap(self, solved: float | None, C: float, problem: Problem) -> float | None:
        return self._scaling.gap(solved, C, problem.samples.weights)

    def _rounded(self, problem: Problem, tables: Array) -> Array:
        if problem.samples.X.dtype != np.float32:
            return tables
        unit = self._family().margin_unit(problem.samples.y)
        return tables.astype(problem.samples.rounded(tables / unit).dtype)

    def _adopt(self, table: Array, classes: None, model: Description) -> None:
        coef, intercept = model.split(table)
        self.coef_, self.intercept_ = (coef, intercept) if len(coef) > 1 else (*coef, *intercept)
        if model.constant is None:
            self.intercept_ = 0.0

    def _rate(self, margins: Array, model: Description, y: Array, weights: Vector) -> Vector:
        return -self._family().deviances(margins[:, 0], y, weights)

    def _warn_of_empty_levels(self, problem: Problem, free: Array) -> None:
        model = problem.model
        if np.count_nonzero(free) <= self.fit_intercept:
            return
        box = model.bounds and Box(*(end[0] for end in model.bounds))
        columns = self._family().runaway_columns(problem.samples, model.constant, free, box)
        if columns.size:
            names = np.append(self.get_feature_names_out(), "the intercept")[columns[:10]]
            warnings.warn(
                f"The coefficients of {names.tolist()} have no finite optimum, as they single out "
                "rows whose y are all zero. Merge that level, or raise alpha.",
                ConvergenceWarning,
                stacklevel=4,
            )
