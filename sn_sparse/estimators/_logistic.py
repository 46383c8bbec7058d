"""Logistic regression at one C, and along a path."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._glm.path import fit_path
from .._kernels.jit import Array, Vector
from ._base import LogisticModel, warn_of_failures
from ._settings import grid_of, l1_share, loss_weight


@dataclass(repr=False, eq=False)
class LogisticRegression(LogisticModel):
    """A drop-in for scikit-learn's `LogisticRegression`, binary or multinomial.

    It minimizes `C * sum_i s_i loss_i + sum_j f_j (l1_ratio |w_j| + (1 - l1_ratio) w_j^2 / 2)`.

    Parameters
    ----------
    C
        The weight of the loss. `np.inf` means no penalty.
    alpha
        `1 / C`, as scikit-learn has it from 1.10 on. Give one of the two.
    l1_ratio
        The share of L1 in the penalty, from 0 to 1.
    fit_intercept
        Whether to fit an intercept, which is not penalized.
    penalty
        "l2", "l1", "elasticnet" or None. If given, it overrules `l1_ratio`; None overrules `C`.
    penalty_factor
        The f_j above: one for each feature, 0 to leave it unpenalized.
    bounds
        `(lower, upper)` for `coef_`. Each is None, a number, one number for each feature, or an
        array shaped like `coef_`.
    class_weight
        A dict from labels to weights, or "balanced". They multiply the sample weights.
    tol
        The fit ends once the objective's relative error is at most `tol**2`.
    max_iter, max_time
        Limits on Newton iterations and on seconds. Reaching one gives a `ConvergenceWarning`.
    warm_start
        Whether to start from the previous fit.
    solver, intercept_scaling
        Any solver's name leads to the same method. "liblinear" keeps that solver's model: one
        class against the rest, and a penalized intercept on a column of `intercept_scaling`.
    multi_class
        "ovr" fits each class against the rest. "multinomial" uses a softmax even for two classes.
    n_jobs
        The threads to use. None takes all cores, within the usual limits.
    verbose
        Whether to print a line for each iteration.
    dual, random_state
        Accepted, with no effect: the optimum does not depend on them.

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    C: float = 1.0
    l1_ratio: float | None = 0.0
    fit_intercept: bool = True
    _: KW_ONLY
    alpha: float | None = None
    warm_start: bool = False

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> LogisticRegression:
        """Fit the model. `offset` is added to the decision function, and has its shape."""
        l1_ratio = l1_share(self.penalty, self.l1_ratio)
        C = loss_weight(self.penalty, self.C, self.alpha)
        problem, classes = self._read(X, y, sample_weight, offset)
        start = self._previous((problem.model.classes.size, self.n_features_in_))
        fit = problem.prepared().fit(C, l1_ratio, start)
        self._adopt(problem.samples.rounded(fit.table), classes, problem.model)
        self.n_iter_ = np.array(fit.iterations, dtype=np.int32)
        warn_of_failures([fit])
        return self

    def _previous(self, shape: tuple[int, int]) -> Array | None:
        if not self.warm_start or not hasattr(self, "coef_"):
            return None
        coef = self.coef_.toarray() if sp.issparse(self.coef_) else np.asarray(self.coef_)
        if coef.shape != shape:
            raise ValueError(
                f"warm_start needs the classes and features of the previous fit: coef_ has shape "
                f"{coef.shape}, but this data needs {shape}"
            )
        intercept = np.broadcast_to(getattr(self, "intercept_", 0.0), shape[:1])
        return np.column_stack([coef, intercept]) if self.fit_intercept else coef


class RegularizationPath(NamedTuple):
    """For each of `Cs`, the `coef_` and `intercept_` of a fit, and its Newton iterations."""

    Cs: Vector
    coefs: Array
    intercepts: Array
    n_iter: Array
    classes: Array


def logistic_regression_path(
    X: Any, y: Any, Cs: Any = 20, *, sample_weight: Any = None, offset: Any = None, **params: Any
) -> RegularizationPath:
    """Fit `LogisticRegression(C, **params)` for each C, for much less than separate fits cost.

    `Cs` is a list in any order, or a count of values spaced evenly in log C from 1e-4 to 1e4.
    `max_time` limits the whole path. The result is a named tuple of `Cs`, `coefs`, `intercepts`,
    `n_iter` and `classes`; all but the last have one entry for each C.
    """
    if {"C", "alpha"} & set(params) or params.get("penalty", "auto") is None:
        raise ValueError("a path takes its values of C from Cs, and needs a penalty")
    estimator, grid = LogisticRegression(**params), grid_of(Cs)
    l1_ratio = l1_share(estimator.penalty, estimator.l1_ratio)
    problem, classes = estimator._read(X, y, sample_weight, offset)
    fits = fit_path(problem.prepared(), grid, l1_ratio)
    warn_of_failures(fits)
    tables = problem.samples.rounded(np.array([fit.table for fit in fits]))
    n_iter = np.array([max(fit.iterations) for fit in fits])
    return RegularizationPath(grid, *problem.model.split(tables), n_iter, classes)
