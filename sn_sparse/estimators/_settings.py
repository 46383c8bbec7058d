"""What scikit-learn's parameters mean for the problem that is solved."""

import math
import numbers
import time
from collections.abc import Sized
from typing import Any

import numpy as np

from .._glm.description import Description
from .._glm.problem import Problem
from .._glm.samples import Samples
from .._inputs.bounds import split_bounds
from .._inputs.checks import as_count, as_number, as_vector, as_weights, real_array
from .._kernels.jit import Array, Vector
from .._kernels.threads import thread_count
from .._newton.options import DEFAULT_MAX_ITER

SOLVERS = (
    *("auto", "lbfgs", "liblinear", "sag", "saga"),
    *("newton-cd", "newton-cd-gram", "newton-cg", "newton-cholesky"),
)
# "deprecated" is scikit-learn's own default, so that its `get_params()` can be passed on.
UNSET = ("auto", "deprecated")
# For tol=0: about the square of a gradient's rounding error.
_LEAST_FTOL = 1e-24


def check_flags(estimator: Any) -> None:
    for name in (
        "fit_intercept",
        "warm_start",
        "refit",
        "positive",
        "copy_X",
        "drop_first",
        "dual",
    ):
        flag = getattr(estimator, name, False)
        if name == "dual" and isinstance(flag, str) and flag in UNSET:
            continue
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {flag!r}")


def penalty_terms(
    estimator: Any, *, rows: int, like_liblinear: bool = False
) -> tuple[Vector, float | None, tuple[Array, Array] | None]:
    """A `Description`'s factors, constant and bounds, for a table of so many rows."""
    widths, scaling = estimator._widths, getattr(estimator, "intercept_scaling", 1)
    scaling = as_number(unless_deprecated(scaling, 1), "intercept_scaling", above=0)
    given = 1.0 if estimator.penalty_factor is None else estimator.penalty_factor
    n_features, constant = int(widths.sum()), None
    factors = as_weights(_by_feature(given, widths), "penalty_factor", n_features)
    if estimator.fit_intercept:  # LIBLINEAR's is one more feature, penalized like the rest
        factors, constant = np.append(factors, like_liblinear), scaling if like_liblinear else 1.0
    positive = getattr(estimator, "positive", False)
    return factors, constant, _bounds(estimator.bounds, positive, widths, (rows, factors.size))


def problem_of(estimator: Any, model: Description, samples: Samples, tol: Any) -> Problem:
    """With the estimator's limits. Its time starts now."""
    unlimited = estimator.max_time in (None, math.inf)
    seconds = math.inf if unlimited else as_number(estimator.max_time, "max_time", at_least=0)
    deadline, verbose = time.monotonic() + seconds, as_count(estimator.verbose, "verbose") > 0
    # The objective's error goes with the square of the gradient that `tol` bounds.
    ftol = max(as_number(tol, "tol", at_least=0) ** 2, _LEAST_FTOL)
    max_iter = DEFAULT_MAX_ITER if estimator.max_iter is None else estimator.max_iter
    fixed = {"ftol": ftol, "max_iter": as_count(max_iter, "max_iter"), "verbose": verbose}

    def options(row: int, f: Any) -> dict[str, Any]:
        return fixed | {"max_time": max(0.0, deadline - time.monotonic())}

    return Problem(model, samples, options, _threads(estimator.n_jobs), in_order=verbose)


def unless_deprecated(value: Any, default: Any) -> Any:
    return default if isinstance(value, str) and value == "deprecated" else value


def choice(value: Any, name: str, options: tuple[str | None, ...]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in options:
        shown = ", ".join(repr(option) for option in options if option != "deprecated")
        raise ValueError(f"{name} must be one of {shown}, not {value!r}")
    return value


def _threads(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}")
    jobs = int(n_jobs)
    return min(jobs, thread_count()) if jobs > 0 else max(1, thread_count() + 1 + jobs)


def _by_feature(given: Any, widths: Array) -> Any:
    """What is given for a categorical column holds for each of its levels."""
    if np.shape(given)[-1:] == widths.shape and widths.sum() != widths.size:
        return np.repeat(given, widths, axis=-1)
    return given


def _bounds(
    given: Any, positive: bool, widths: Array, shape: tuple[int, int]
) -> tuple[Array, Array] | None:
    if given is None and not positive:
        return None
    rows, n_features = shape[0], int(widths.sum())
    by_column = isinstance(given, Sized) and len(given) == widths.size != 2
    ends = split_bounds(given, widths.size if by_column else n_features, stacklevel=6)
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    for end, full, name in zip(ends, (lower, upper), ("lower", "upper"), strict=True):
        if end is not None:
            array = _by_feature(real_array(end, f"the {name} end of bounds"), widths)
            if array.shape not in ((), (n_features,), (rows, n_features)):
                raise ValueError(
                    f"the {name} end of bounds must be a number or have shape {(n_features,)} "
                    f"or {(rows, n_features)}, not {array.shape}"
                )
            full[:, :n_features] = array
    if positive:
        lower[:, :n_features] = np.maximum(lower[:, :n_features], 0.0)
    empty = np.argwhere(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))
    if empty.size:
        raise ValueError(f"no number lies within the bounds of feature {empty[:, 1].min()}")
    return lower, upper


def l1_share(penalty: Any, l1_ratio: Any) -> float:
    """The share of L1 in the penalty. A `penalty` that is given overrules `l1_ratio`."""
    choice(penalty, "penalty", (*UNSET, "l1", "l2", "elasticnet", None))
    if l1_ratio is None and penalty == "elasticnet":
        raise ValueError("l1_ratio must be specified when penalty is elasticnet")
    ratio = 0.0 if l1_ratio is None else as_number(l1_ratio, "l1_ratio", at_least=0, at_most=1)
    return {"l1": 1.0, "l2": 0.0, None: 0.0}.get(penalty, ratio)


def uses_alpha(C: Any, alpha: Any, default: float, names: str) -> bool:
    """Whether alpha rules, and not C. Either may be left at the `default` that they share."""
    C_is_set, alpha_is_set = (
        not (isinstance(value, numbers.Real) and value == default)
        for value in (unless_deprecated(C, default), default if alpha is None else alpha)
    )
    if C_is_set and alpha_is_set:
        raise ValueError(f"give {names}, not both: each is the other's inverse")
    return alpha is not None and not C_is_set


def inverse(values: Any) -> Any:
    """C from alpha, or alpha from C. No penalty is an alpha of 0 and an infinite C."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / np.abs(values)


def loss_weight(penalty: Any, C: Any, alpha: Any) -> float:
    """C, which is infinite for no penalty."""
    if uses_alpha(C, alpha, 1.0, "alpha or C"):
        C = inverse(as_number(alpha, "alpha", at_least=0))
    C = unless_deprecated(C, 1.0)
    if isinstance(C, str):
        raise TypeError(f"C must be a number, not {C!r}; pass a penalty as penalty={C!r}")
    infinite = isinstance(C, numbers.Real) and math.inf == C
    weight = math.inf if infinite else as_number(C, "C", above=0)
    return math.inf if penalty is None else weight


def grid_of(Cs: Any) -> Vector:
    """The values of C along a path."""
    if isinstance(Cs, numbers.Integral):
        return np.logspace(-4, 4, as_count(Cs, "Cs", at_least=1))
    grid = as_vector(Cs, "Cs", finite=False)
    if grid.size == 0 or not (grid > 0).all():
        raise ValueError(f"Cs must be a count or a list of positive numbers, not {Cs!r}")
    return grid


def grids_of(Cs: Any, alphas: Any) -> tuple[Vector, Vector]:
    """The values of C and of alpha, from either."""
    if not uses_alpha(Cs, alphas, 10, "alphas or Cs"):
        grid = grid_of(unless_deprecated(Cs, 10))
        return grid, inverse(grid)
    if isinstance(alphas, numbers.Integral):
        alphas = np.logspace(4, -4, as_count(alphas, "alphas", at_least=1))
    strengths = as_vector(alphas, "alphas")
    if strengths.size == 0 or strengths.min() < 0:
        raise ValueError(f"alphas must be a count or a list of numbers from 0 up, not {alphas!r}")
    return inverse(strengths), strengths


def count_or_values(alphas: Any, n_alphas: Any) -> Any:
    """A regressor's grid. Older scikit-learn leaves `alphas` unset and counts in `n_alphas`."""
    is_unset = alphas is None or (isinstance(alphas, str) and alphas == "warn")
    if is_unset or (isinstance(alphas, numbers.Integral) and alphas == 100):
        return 100 if unless_deprecated(n_alphas, None) is None else n_alphas
    return alphas
