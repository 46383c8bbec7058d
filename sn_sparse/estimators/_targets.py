"""Checking y, with errors that name the first bad row."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import column_or_1d

from .._kernels.jit import Array


def read_labels(estimator: Any, y: Any, height: int) -> Array:
    """A vector of any type, with nothing missing."""
    return _complete(column_or_1d(_as_array(estimator, y), warn=True), height)


def read_numbers(estimator: Any, y: Any, height: int, *, several: bool) -> Array:
    """A finite vector, or if `several` targets are allowed, perhaps a matrix."""
    y = _as_array(estimator, y)
    if y.ndim != 1 and not (several and y.ndim == 2 and y.shape[1]):
        y = column_or_1d(y, warn=True)
    y = _complete(y, height)
    try:
        numbers = y.astype(np.float64, order="C")
    except (TypeError, ValueError):
        row = next(row for row in range(height) if not _is_numeric(y[row : row + 1]))
        raise ValueError(f"y must hold numbers, but row {row} is {y.tolist()[row]!r}") from None
    return numbers if y.dtype.kind in "fiub" else _complete(numbers, height)


def _as_array(estimator: Any, y: Any) -> Array:
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None")
    if sp.issparse(y):
        raise TypeError("y must be dense, but is a sparse matrix. Use y.toarray()")
    if (y := np.asarray(y)).dtype.kind == "c":
        raise ValueError("Complex data not supported: y must hold real numbers")
    return y


def _complete(y: Array, height: int) -> Array:
    if len(y) != height:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {height} rows, "
            f"and y has {len(y)}"
        )
    if y.dtype.kind in "fO":
        bad = ~np.isfinite(y) if y.dtype.kind == "f" else np.vectorize(_is_missing, [bool])(y)
        if bad.any():
            place = tuple(np.argwhere(bad)[0])
            kind = "NaN or a missing value" if _is_missing(y[place]) else "infinity"
            raise ValueError(f"Input y contains {kind}, first in row {place[0]}")
    return y


def _is_missing(value: Any) -> bool:
    """None, NaN, or pandas's NA, which is neither equal nor unequal to itself."""
    same = value == value
    return value is None or not (same is True or same is np.True_)


def _is_numeric(row: Array) -> bool:
    try:
        row.astype(np.float64)
    except (TypeError, ValueError):
        return False
    return True
