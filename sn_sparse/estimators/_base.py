"""What all estimators share: parameters, reading the data, margins and standard errors."""

import warnings
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._glm.description import Description
from .._glm.problem import Fit, Problem
from .._glm.samples import Samples
from .._inputs.checks import as_offset, as_weights, check_indices, real_array
from .._kernels.jit import Array, Vector
from .._newton.result import Outcome, Status
from ._frames import Encoding, as_frame
from ._scaling import Scaling
from ._settings import check_flags, choice
from ._standard_errors import StandardErrors, standard_errors

_COMPLAINTS = {
    Status.MAX_ITER: "it reached max_iter. Raise max_iter, or tol.",
    Status.MAX_TIME: "it reached max_time. Raise max_time, or tol.",
    Status.STALLED: "rounding error stopped it. Raise tol or the penalty, or rescale the features.",
    Status.NOT_FINITE: "the arithmetic overflowed. Rescale the features, the weights or C.",
}


@dataclass(repr=False, eq=False, kw_only=True)
class LinearEstimator(BaseEstimator):
    """Its fields are the parameters that docs/regression.md explains."""

    penalty_factor: Any = None
    bounds: Any = None
    tol: float = 1e-4
    max_iter: int | None = 1000
    max_time: float | None = None
    n_jobs: int | None = None
    verbose: int = 0
    categorical_features: Any = "from_dtype"
    drop_first: bool = False
    handle_unknown: str = "error"

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The name of each entry of `coef_`. That of a level is `column[level]`."""
        check_is_fitted(self)
        own = getattr(self, "feature_names_in_", None)
        if own is None and self._encoding and self._encoding.has_names:
            own = self._encoding.columns
        names = own if input_features is None else np.asarray(input_features, dtype=object)
        if names is None:
            names = [f"x{j}" for j in range(self.n_features_in_)]
        if len(names) != self.n_features_in_ or (own is not None and list(names) != list(own)):
            raise ValueError("input_features must be the names of the columns that were fitted")
        return np.array(self._encoding.names(names) if self._encoding else names, dtype=object)

    def standard_errors(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        robust: bool = False,
        frequency_weights: bool = False,
    ) -> StandardErrors:
        """Of `coef_` and `intercept_`, given the data of the fit again.

        `robust` takes the sandwich (HC0), which does not trust the model's variance.
        `frequency_weights` says that a weight counts repeated rows, and not the observations of
        which a row is the mean. Where there are none, as with L1, a `ValueError` says why.
        """
        check_is_fitted(self)
        problem, _ = copy(self)._read(X, y, sample_weight, offset, reset=False)
        return standard_errors(self, problem, robust=robust, counts=frequency_weights)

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

    # From 1.10 on, scikit-learn routes weights unasked to estimators that say this, as its own do.
    _auto_request_sample_weight = True
    _scaling = Scaling()
    _encoding = cast(Encoding | None, None)  # an annotation would make it a parameter
    # What the copy that a scorer sees knows of its samples, since no scorer passes offsets on.
    _held_out = cast(Samples | None, None)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, *, reset: bool = True
    ) -> tuple[Problem, Any]:
        """The checked problem, and the classes if there are any."""
        raise NotImplementedError

    def _penalty(self) -> tuple[float, float]:
        """alpha, which for a classifier is `1 / C`, and the share of L1."""
        raise NotImplementedError

    def _adopt(self, table: Array, classes: Any, model: Description) -> None:
        """Set `coef_` and what goes with it."""
        raise NotImplementedError

    def _rate(self, margins: Array, model: Description, y: Array, weights: Vector) -> Vector:
        """A path's default scores, from its margins by step, row of the table and sample."""
        raise NotImplementedError

    def _for_path(self) -> tuple[Any, dict[str, Any]]:
        """The estimator of a path's steps, and the settings of the path that this one implies."""
        return self, {}

    def _features(self, X: Any, *, reset: bool) -> Any:
        """X as a checked matrix."""
        if self._held_out is not None and X is self._held_out.X:
            return X
        lenient = choice(self.handle_unknown, "handle_unknown", ("error", "ignore")) == "ignore"
        if reset:
            check_flags(self)
            self._encoding = Encoding.of(X, self.categorical_features, self.drop_first)
        if self._encoding is not None:
            if as_frame(X) is None:
                raise TypeError(
                    "X must be a data frame of pandas or Polars, since the model has categorical "
                    f"columns, but is of type {type(X).__name__}"
                )
            validate_data(self, X, reset=reset, skip_check_array=True)
            X = self._encoding.matrix(as_frame(X), allow_unseen=lenient)
            if 0 in X.shape:
                raise ValueError(f"X must have samples and features, but has shape {X.shape}")
            return X
        if sp.issparse(X) and X.ndim == 2:  # scikit-learn and SciPy take the indices on trust
            check_indices(X, "X")
        kinds = [np.float64, np.float32]
        return validate_data(self, X, reset=reset, accept_sparse="csr", dtype=kinds)

    @property
    def _widths(self) -> Array:
        """How many features each column of X has."""
        return self._encoding.widths if self._encoding else np.ones(self.n_features_in_, int)

    def _margins(self, X: Any, offset: Any) -> Array:
        """A column for each row of `coef_`."""
        check_is_fitted(self, "coef_")
        coef = self.coef_ if sp.issparse(self.coef_) else np.atleast_2d(self.coef_)
        margins = self._features(X, reset=False) @ coef.T
        margins = (margins.toarray() if sp.issparse(margins) else margins) + self.intercept_
        offset = offset if self._held_out is None else self._held_out.offset
        if offset is not None:
            margins += as_offset(offset, margins.shape)
        return margins

    def _table(self) -> Array:
        """`coef_` and `intercept_`, as `Problem.fit` takes them."""
        coef = np.atleast_2d(self.coef_.toarray() if sp.issparse(self.coef_) else self.coef_)
        intercept = np.broadcast_to(getattr(self, "intercept_", 0.0), len(coef))
        table = np.column_stack([coef, intercept]) if self.fit_intercept else coef
        return table.astype(np.float64)

    def _previous(self, rows: int) -> Array | None:
        """The table of a warm start."""
        if not self.warm_start or not hasattr(self, "coef_"):
            return None
        table, shape = self._table(), (rows, int(self._widths.sum()))
        if (own := (len(table), table.shape[1] - self.fit_intercept)) != shape:
            raise ValueError(
                "warm_start needs the classes, targets and features of the previous fit: coef_ "
                f"has shape {own}, but this data needs {shape}"
            )
        return table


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


def outcomes_of(fits: Iterable[Fit]) -> list[Outcome]:
    return [outcome for fit in fits for outcome in fit.outcomes.values()]


def warn_of_failures(estimator: Any, outcomes: Iterable[Outcome]) -> None:
    complaints = _COMPLAINTS | {Status.UNBOUNDED: estimator._no_minimum}
    failures = (complaints.get(end.status, end.message) for end in outcomes if not end.success)
    for complaint in dict.fromkeys(failures):
        warnings.warn(f"The fit did not converge: {complaint}", ConvergenceWarning, stacklevel=3)
