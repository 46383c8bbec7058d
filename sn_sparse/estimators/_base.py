"""What the estimators share: parameters, checking the data, and predicting."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._glm.description import Description
from .._glm.problem import Fit, Problem
from .._glm.samples import Samples
from .._inputs.checks import as_offset, as_weights, check_indices, real_array
from .._kernels.jit import Array, Vector
from .._newton.result import Status
from ._settings import describe, problem_of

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


@dataclass(repr=False, eq=False, kw_only=True)
class LogisticModel(ClassifierMixin, BaseEstimator):
    """Its fields are the parameters that `LogisticRegression` explains."""

    penalty: str | None = "auto"
    penalty_factor: Any = None
    bounds: Any = None
    class_weight: Any = None
    tol: float = 1e-4
    max_iter: int = 1000
    max_time: float | None = None
    solver: str = "auto"
    intercept_scaling: float = 1
    multi_class: str = "auto"
    n_jobs: int | None = None
    verbose: int = 0
    dual: bool = False
    random_state: Any = None

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """`X @ coef_.T + intercept_ + offset`: a vector for two classes, else a column a class."""
        check_is_fitted(self, "coef_")
        X = self._validate(X, reset=False)
        scores = X @ self.coef_.T
        scores = (scores.toarray() if sp.issparse(scores) else scores) + self.intercept_
        if offset is not None:
            scores += as_offset(offset, scores.shape)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The most probable class of each sample."""
        scores = self.decision_function(X, offset=offset)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """The probability of each class, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X, offset=offset))

    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Array:
        """The logarithm of `predict_proba`, which stays finite where that rounds to zero."""
        scores = self.decision_function(X, offset=offset)
        if scores.ndim == 1:
            scale = 2 if self._scheme == "pair" else 1
            return log_expit(scale * np.column_stack([-scores, scores]))
        return log_softmax(log_expit(scores) if self._scheme == "ovr" else scores, axis=1)

    def sparsify(self) -> Any:
        """Store `coef_` as a sparse matrix, and return the estimator."""
        check_is_fitted(self, "coef_")
        self.coef_: Any = sp.csr_matrix(self.coef_)
        return self

    def densify(self) -> Any:
        """Store `coef_` as a dense array, and return the estimator."""
        check_is_fitted(self, "coef_")
        self.coef_ = self.coef_.toarray() if sp.issparse(self.coef_) else self.coef_
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    # The default serves a model whose `coef_`, `intercept_` and `classes_` were set by hand.
    _scheme = "multinomial"
    # From 1.10 on, scikit-learn routes weights unasked to estimators that say this, as its own do.
    _auto_request_sample_weight = True

    def _validate(self, X: Any, **more: Any) -> Any:
        if sp.issparse(X) and X.ndim == 2:  # scikit-learn and SciPy take the indices on trust
            check_indices(X, "X")
        return validate_data(self, X, accept_sparse="csr", dtype=[np.float64, np.float32], **more)

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Problem, Array]:
        """The checked problem, with the class weights applied, and the classes."""
        X, y = self._validate(X, y=y)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        weights = sample_weights(sample_weight, y.size)
        if self.class_weight is not None:
            weights *= _class_weights(self.class_weight, classes, labels, weights)[labels]
        if len(present := classes[np.bincount(labels, weights) > 0].tolist()) < 2:
            raise ValueError(
                "a fit needs samples of at least 2 classes with a weight above zero, but the data "
                + (f"contains only one class: {present[0]!r}" if present else "contains none")
            )
        model = describe(self, X.shape[1], classes.size)
        offset = None if offset is None else as_offset(offset, (y.size, model.classes.size))
        return problem_of(self, model, Samples(X, labels, weights, offset)), classes

    def _adopt(self, table: Array, classes: Array, model: Description) -> None:
        self.classes_, self._scheme = classes, model.scheme
        self.coef_, self.intercept_ = model.split(table)


def sample_weights(given: Any, size: int) -> Vector:
    if given is None:
        return np.ones(size)
    array = real_array(given, "sample_weight")
    if array.ndim > 1:
        raise ValueError(f"sample_weight must be a vector, but has shape {array.shape}")
    weights = as_weights(array, "sample_weight", size)
    if not weights.any():
        raise ValueError("sample_weight must hold at least one weight that is not zero")
    return weights


def warn_of_failures(fits: Iterable[Fit]) -> None:
    failures = [end for fit in fits for end in fit.outcomes.values() if not end.success]
    for complaint in dict.fromkeys(_COMPLAINTS.get(end.status, end.message) for end in failures):
        warnings.warn(f"The fit did not converge: {complaint}", ConvergenceWarning, stacklevel=3)


def _class_weights(given: Any, classes: Array, labels: Array, weights: Vector) -> Vector:
    if isinstance(given, str) and given == "balanced":
        totals = np.bincount(labels, weights)
        return totals.sum() / (np.count_nonzero(totals) * np.where(totals > 0, totals, np.inf))
    by_class = compute_class_weight(given, classes=classes, y=classes)
    return as_weights(by_class, "class_weight", classes.size)
