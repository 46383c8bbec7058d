"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy, OptimizeResult, OptimizeWarning

from ._inputs.bounds import scipy_bounds
from ._inputs.checks import as_vector
from ._minimize import minimize
from ._operators.differences import ValueDifferences
from ._operators.functions import Oracle
from .penalties import Box

_Function = Callable[..., Any]
_SCIPY_NAMES = {"maxiter": "max_iter", "disp": "verbose"}


def scipy_method(
    fun: _Function,
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: _Function | bool | None = None,
    hess: Any = None,
    hessp: _Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: _Function | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method` to `scipy.optimize.minimize`.

    As in SciPy's gradient methods, `tol` (or the option `gtol`) bounds the gradient's norm.
    The other `options` are `maxiter`, `disp`, and any keyword of `sn_sparse.minimize`. Whatever
    derivatives are missing come from differences; for the gradient, that takes two values for
    each unknown. `bounds` are supported, and so are `constraints` that are `LinearConstraint`s.
    """
    x0 = as_vector(x0, "x0")
    settings = _settings(options)
    lower, upper = scipy_bounds(bounds, x0.size)
    if np.isfinite([lower, upper]).any() or (lower == upper).any():
        if settings.get("psi") is not None:
            raise ValueError("give either bounds or the option psi, not both")
        settings["psi"] = Box(lower, upper)
    if isinstance(hess, HessianUpdateStrategy) or (
        isinstance(hess, str) and hess in ("2-point", "3-point", "cs")
    ):
        hess = None  # each of these asks for an approximation
    if type(fun).__name__ == "MemoizeJac":  # SciPy's wrapper for jac=True, which keeps one point
        fun, jac = vars(fun)["fun"], True
    value, gradient, hess, hessp = (_with_args(f, args) for f in (fun, jac, hess, hessp))
    differences = None
    if gradient is None:
        differences = ValueDifferences(value, lower, upper)
        value, gradient = differences.value, differences.gradient
        hessp = hessp or differences.hessp
    oracle = Oracle(value, gradient, hessian=hess, hessp=hessp)
    result = minimize(
        oracle, x0, constraints=constraints, callback=_either_form(callback), **settings
    )
    if differences is not None:
        result.nfev = differences.calls
    return result


def _with_args(function: Any, args: tuple[Any, ...]) -> Any:
    return (lambda *arrays: function(*arrays, *args)) if callable(function) else function


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy's options as keywords of `minimize`."""
    options = {
        name: value
        for name, value in options.items()
        if value is not None or name == "preconditioner"
    }
    tol = options.pop("gtol", options.pop("tol", None))
    settings = {_SCIPY_NAMES.get(name, name): value for name, value in options.items()}
    known = inspect.signature(minimize).parameters.keys() - {"oracle", "x0"}
    if unknown := sorted(settings.keys() - known):
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4
        )
    settings = {name: value for name, value in settings.items() if name in known}
    if tol is not None:
        settings = {"atol": tol, "rtol": 0.0, **settings}
    return settings


def _either_form(callback: _Function | None) -> _Function | None:
    """SciPy tells its two kinds of callback apart by the name of their one parameter."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in with no signature
        wants_result = False
    if not wants_result:
        return lambda state: callback(state.x.copy())
    return lambda state: callback(
        intermediate_result=OptimizeResult(x=state.x.copy(), fun=state.fun)
    )
