"""The ways to write bounds: `(lower, upper)`, SciPy's `Bounds`, and a pair for each unknown."""

import warnings
from typing import Any

import numpy as np

from .._kernels.jit import Array, Vector


def split_bounds(bounds: Any, size: int, *, stacklevel: int) -> tuple[Any, Any]:
    """The lower and the upper ends, for the caller to check, from bounds in any form.

    `stacklevel` is what the caller would give `warnings.warn` to point at the user's line.
    """
    if bounds is None:
        return None, None
    if _is_scipy_bounds(bounds):
        return _scipy_end(bounds.lb, -np.inf), _scipy_end(bounds.ub, np.inf)
    try:
        items = list(bounds)
        if len(items) != 2:
            return _pair_ends(items, size)
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair (lower, upper), a scipy.optimize.Bounds, or a (low, high) pair "
            f"for each of the {size} unknowns"
        ) from None
    lower, upper = items
    # Two separate arrays are how ends are written, and not how pairs are.
    arrays = not isinstance(bounds, np.ndarray) and all(isinstance(i, np.ndarray) for i in items)
    if size != 2 or arrays:
        return lower, upper
    return _ends_of_two(lower, upper, stacklevel + 1)


def scipy_bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """The checked ends, from the forms that `scipy.optimize.minimize` takes."""
    if bounds is None:
        bounds = [(None, None)]
    try:
        if _is_scipy_bounds(bounds):
            bounds = np.broadcast(bounds.lb, bounds.ub)
        lower, upper = _pair_ends(list(bounds), size)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a Bounds, or a (lower, upper) pair for each of the {size} unknowns"
        ) from None
    if not (lower <= upper).all():
        raise ValueError("bounds must not be NaN, and no lower bound may exceed its upper bound")
    return lower, upper


def _is_scipy_bounds(bounds: Any) -> bool:
    """Known by its fields, since `scipy.optimize` is slow to import."""
    return hasattr(bounds, "lb") and hasattr(bounds, "ub")


def _scipy_end(end: Any, absent: float) -> Array:
    """`Bounds` holds one number for all as an array of one entry, and lets None through."""
    end = np.asarray(end)
    if end.dtype == object:
        end = np.where(np.equal(end, np.array(None)), absent, end)
    return end.reshape(()) if end.size == 1 else end


def _pair_ends(pairs: list[Any], size: int) -> tuple[Vector, Vector]:
    """From a pair for each unknown, or one for all."""
    lower = np.array([-np.inf if low is None else low for low, _ in pairs], dtype=np.float64)
    upper = np.array([np.inf if high is None else high for _, high in pairs], dtype=np.float64)
    return np.broadcast_to(lower.ravel(), size), np.broadcast_to(upper.ravel(), size)


def _ends_of_two(first: Any, second: Any, stacklevel: int) -> tuple[Any, Any]:
    """With two unknowns, two items may be the ends or the pairs. Ends win where both make sense."""
    try:
        lower, upper = _pair_ends([first, second], 2)
        rows = np.array([first, second], dtype=np.float64).reshape(2, 2)  # None becomes NaN
    except (TypeError, ValueError):
        return first, second
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        return first, second
    if not ((rows[0] < np.inf) & (rows[1] > -np.inf)).all():
        return lower, upper
    if not np.array_equal(rows, [lower, upper]):
        warnings.warn(
            f"bounds for two unknowns are read as lower={rows[0].tolist()} and "
            f"upper={rows[1].tolist()}, not as a (low, high) pair for each unknown. To leave no "
            "doubt, pass scipy.optimize.Bounds(lower, upper)",
            UserWarning,
            stacklevel=stacklevel + 1,
        )
    return first, second
