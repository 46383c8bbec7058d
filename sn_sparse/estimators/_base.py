"""What the estimators share: checking the data, and predicting."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs.checks import as_vector, as_weights, check_indices, real_array
from .._kernels.jit import Array, Vector
from ._problem import Fit
from ._samples import Samples
from ._settings import Settings

_INPUT = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class LogisticModel(ClassifierMixin, BaseEstimator):
    class_weight: Any
    coef_: Any

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """`X @ coef_.T + intercept_ + offset`: a vector for two classes, else a column a class."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, _in_range(X), reset=False, **_INPUT)
        scores = X @ self.coef_.T
        scores = (scores.toarray() if sp.issparse(scores) else scores) + self.intercept_
        if offset is not None:
            scores += _as_offset(offset, scores.shape)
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
        self.coef_ = sp.csr_matrix(self.coef_)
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

    def _read(
        self, X: Any, y: Any, sample_weight: Any, offset: Any
    ) -> tuple[Samples, Settings, Array]:
        """The checked data, with the class weights applied; the settings; and the classes."""
        X, y = validate_data(self, _in_range(X), y, **_INPUT)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if classes.size < 2:
            raise ValueError(
                "a fit needs samples of at least 2 classes, but the data contains only one "
                f"class: {classes.tolist()[0]!r}"
            )
        settings = Settings.of(self, X.shape[1], classes.size)
        weights = sample_weights(sample_weight, y.size)
        if self.class_weight is not None:
            weights *= _class_weights(self.class_weight, classes, labels, weights)[labels]
        offset = None if offset is None else _as_offset(offset, (y.size, settings.rows))
        return Samples(X, labels, weights, offset), settings, classes

    def _adopt(self, table: Array, classes: Array, settings: Settings, dtype: Any) -> None:
        self.classes_, self._scheme = classes, settings.scheme
        self.coef_, self.intercept_ = table[:, :-1].astype(dtype), table[:, -1].astype(dtype)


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
    for complaint in dict.fromkeys(complaint for fit in fits for complaint in fit.complaints):
        warnings.warn(f"The fit did not converge: {complaint}", ConvergenceWarning, stacklevel=3)


def _in_range(X: Any) -> Any:
    """scikit-learn and SciPy take a sparse matrix's indices on trust."""
    if sp.issparse(X) and X.ndim == 2:
        check_indices(X, "X")
    return X


def _class_weights(given: Any, classes: Array, labels: Array, weights: Vector) -> Vector:
    if isinstance(given, str) and given == "balanced":
        totals = np.bincount(labels, weights)
        return totals.sum() / (np.count_nonzero(totals) * np.where(totals > 0, totals, np.inf))
    by_class = compute_class_weight(given, classes=classes, y=classes)
    return as_weights(by_class, "class_weight", classes.size)


def _as_offset(given: Any, shape: tuple[int, ...]) -> Array:
    array = real_array(given, "offset")
    wanted = shape[:1] if shape[1] == 1 else shape
    if array.shape not in (wanted, shape):
        raise ValueError(f"offset must have shape {wanted}, not {array.shape}")
    return as_vector(array.reshape(-1), "offset").reshape(shape)
