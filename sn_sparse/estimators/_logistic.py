"""Logistic regression at one C, and along a path."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit, log_softmax

from .._glm.description import Description
from .._glm.families import Binomial
from .._glm.path import fit_path
from .._kernels.jit import Array, Vector
from ..objectives import Logistic, Multinomial
from ._base import outcomes_of, warn_of_failures
from ._classifier import LinearClassifier
from ._settings import (
    SOLVERS,
    UNSET,
    choice,
    grid_of,
    inverse,
    l1_share,
    loss_weight,
    penalty_terms,
)


@dataclass(repr=False, eq=False, kw_only=True)
class LogisticModel(LinearClassifier):
    """Its fields are the parameters that `LogisticRegression` explains."""

    penalty: str | None = "auto"
    solver: str = "auto"
    multi_class: str = "auto"
    dual: bool = False
    categorical_features: Any = "auto"

    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """The probability of each class, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X, offset=offset))

    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Array:
        """The logarithm of `predict_proba`, which stays finite where that rounds to zero."""
        return _log_probabilities(self.decision_function(X, offset=offset), self._scheme)

    _default_score = "negative log loss"

    def _encode(self, y: Array) -> tuple[Array, Array]:
        if y.dtype.kind != "f" or (y == np.floor(y)).all():
            return super()._encode(y)
        if (outside := (y < 0) | (y > 1)).any():
            raise ValueError(
                "Unknown label type: continuous. y must hold classes, or shares from 0 to 1, but "
                f"row {outside.argmax()} is {y[outside.argmax()]}"
            )
        return np.arange(2), y.astype(np.float64)

    def _describe(self, y: Array, weights: Vector, factors: Vector) -> tuple[Description, Any, Any]:
        liblinear, count = choice(self.solver, "solver", SOLVERS) == "liblinear", factors.size
        scheme = _scheme(self.multi_class, liblinear, count)
        classes = np.arange(count) if count > 2 else np.array([1])
        terms = penalty_terms(self, rows=classes.size, like_liblinear=liblinear)
        if y.dtype.kind != "f":
            loss = partial(Multinomial, n_classes=count) if scheme == "multinomial" else Logistic
            return Description(loss, scheme, classes, *terms), y, weights * factors[y]
        if scheme == "pair":
            raise ValueError("multi_class='multinomial' needs classes, but y holds shares")
        family, mixed = Binomial(), factors[0] * (1 - y) + factors[1] * y
        model = Description(family.objective, "regression", classes, *terms, family=family)
        return model, factors[1] * y / mixed, weights * mixed

    def _rate(self, margins: Array, model: Description, y: Array, weights: Vector) -> Vector:
        if model.classes.size == 1:
            scale = 2 if model.scheme == "pair" else 1
            return -Binomial().deviances(scale * margins[:, 0], y.astype(np.float64), weights) / 2
        logs = [_log_probabilities(z.T, model.scheme)[np.arange(y.size), y] for z in margins]
        return np.average(logs, axis=1, weights=weights)


def _scheme(multi_class: Any, liblinear: bool, n_classes: int) -> str:
    choice(multi_class, "multi_class", (*UNSET, "ovr", "multinomial"))
    if multi_class == "multinomial":
        return "multinomial" if n_classes > 2 else "pair"
    if n_classes == 2:
        return "binary"
    return "ovr" if liblinear or multi_class == "ovr" else "multinomial"


def _log_probabilities(scores: Array, scheme: str) -> Array:
    if scores.ndim == 1:
        return log_expit((2 if scheme == "pair" else 1) * np.column_stack([-scores, scores]))
    return log_softmax(log_expit(scores) if scheme == "ovr" else scores, axis=1)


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
    categorical_features, drop_first, handle_unknown
        Which columns of a data frame have levels, whether the first level goes without a weight,
        and whether an unknown one is an "error" or counts as zero ("ignore"). "auto" reads
        categories that are numbers as numbers, with a warning; "from_dtype" reads all as levels.

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    gap_
        The proved bound on the objective's error, or None.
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
        """Fit the model. `offset` is added to the decision function, and has its shape.

        A y of fractions from 0 to 1 holds shares of successes, whose trials are `sample_weight`.
        """
        l1_ratio = l1_share(self.penalty, self.l1_ratio)
        C = loss_weight(self.penalty, self.C, self.alpha)
        problem, classes = self._read(X, y, sample_weight, offset)
        fit = self._fit(problem, classes, C, l1_ratio, self._previous(problem.model.classes.size))
        self._report(fit.iterations, [self.gap_])
        warn_of_failures(self, outcomes_of([fit]))
        return self

    def _penalty(self) -> tuple[float, float]:
        C = loss_weight(self.penalty, self.C, self.alpha)
        return inverse(C), l1_share(self.penalty, self.l1_ratio)

    def _for_path(self) -> tuple[Any, dict[str, Any]]:
        if self.penalty is None:
            raise ValueError("a path needs a penalty, but this estimator has penalty=None")
        return self.set_params(C=1.0, alpha=None), {}

    def _report(self, iterations: list[int], gaps: list[Any]) -> None:
        self.n_iter_, self.gap_ = np.array(iterations, dtype=np.int32), gaps[0]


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
    warn_of_failures(estimator, outcomes_of(fits))
    tables = problem.samples.rounded(np.array([fit.table for fit in fits]))
    n_iter = np.array([max(fit.iterations) for fit in fits])
    return RegularizationPath(grid, *problem.model.split(tables), n_iter, classes)
