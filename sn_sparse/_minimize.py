"""The public entry point."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ._inputs.shapes import flattened, shape_of
from ._kernels.threads import thread_limit
from ._newton.options import DEFAULT_MAX_ITER
from ._newton.result import Outcome
from ._newton.solve import caveats, solve
from ._newton.user_rule import UserRule
from ._operators.shapes import flat_metric, flat_oracle, flat_penalty, shaped_observer
from ._operators.user_penalty import as_penalty

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    oracle: Any,
    x0: Any = None,
    *,
    psi: Any = None,
    constraints: Any = None,
    metric: Any = None,
    method: str = "inexact",
    alpha: float = 1.0,
    h0: float | None = None,
    q: float | None = None,
    m_q: float | None = None,
    solver: Any = "auto",
    preconditioner: Any = "auto",
    line_search: bool | str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    ftol: float | None = None,
    stopping_rule: Any = None,
    max_iter: int | None = DEFAULT_MAX_ITER,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callable[[Any], Any] | None = None,
    verbose: bool = False,
) -> OptimizeResult:
    """Minimize the convex function F = f + psi by the Super-Universal Regularized Newton Method.

    Parameters
    ----------
    oracle
        f: any object with `value(x)`, `gradient(x)` and `hessian(x)`. The Hessian is a dense
        array, a sparse matrix or an operator: any object with `shape` and `matvec`.
    x0
        The start; zeros if left out, which needs `oracle.dim`. It is projected into psi's domain.
        Your functions and the result see its shape, and matrices act on its flattening in C order.
        A single row or column counts as a vector.
    psi
        The nonsmooth term, from `sn_sparse.penalties` or with `value(x)` and `prox(x, step)`,
        or one of PyProximal's. Penalties can be added with `+`.
    constraints
        A `LinearConstraint`, SciPy's or this package's, or a list of them. With these, or with a
        composed penalty or a sum, an iteration is a round of Newton steps on an augmented
        Lagrangian, and the result also has `max_violation`, `multipliers` and `certificate`.
    metric
        The positive definite B that measures steps: a diagonal, a matrix or an operator. None is
        the identity, except that the inexact method takes the objective's own if it has one.
    method
        "inexact" stops each inner solve early. "exact" is the paper's Algorithm 2, and "fixed"
        its Algorithm 1, which needs the smoothness degree `q` in [2, 4] and its constant `m_q`.
    alpha, h0
        lambda = H * g**alpha, with H starting at h0; None finds a start. Any alpha in [0, 1]
        works, and the universal guarantee holds from 2/3.
    solver
        "auto", "cholesky", "cg", "prox", or your own step solver.
    preconditioner
        For CG: "auto", "amg", "ic", "jacobi", None, or your own.
    line_search
        Whether to search along steps, under a watchdog. "auto" does for the inexact method.
    rtol, atol
        If either is given, stop when `g <= atol + rtol * g_0`, where g is the dual norm of F'(x).
    ftol
        Otherwise stop when a proved bound on `F(x) - min F` is at most `ftol * |F(x)|`, by default
        1e-7. With no such bound, Newton's model of the error stands in for it.
    stopping_rule
        Instead of these: a function of a point, which returns whether that is good enough.
    max_iter, max_time
        Limits on iterations and on seconds.
    threads
        The threads for this library's kernels. None takes all cores, within the usual limits.
    callback
        Called with a state after each accepted step. Raising `StopIteration` ends the run.
    verbose
        Print a line for each iteration.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `jac`, `success`, `status`, `message`, `grad_norm`, `gap`, `convex`,
        the counts `nit`, `nfev`, `njev`, `nhev`, `nhessp` and `nfactor`, and `trace`.
    """
    if stopping_rule is not None and (rtol, atol, ftol) != (None, None, None):
        raise ValueError("give either stopping_rule or tolerances: they select different rules")
    if shape := shape_of(x0, "x0"):
        oracle, x0 = flat_oracle(oracle, shape), flattened(x0, "x0", shape)
        psi, metric = flat_penalty(psi, shape), flat_metric(metric, shape)
        callback = shaped_observer(callback, shape)
        stopping_rule = shaped_observer(getattr(stopping_rule, "is_met", stopping_rule), shape)
    with thread_limit(threads):
        for caveat in caveats(oracle, psi):
            warnings.warn(caveat, stacklevel=2)
        outcome = _solver(psi, constraints)(
            oracle,
            x0,
            psi=psi,
            metric=metric,
            method=method,
            alpha=alpha,
            h0=h0,
            q=q,
            m_q=m_q,
            solver=solver,
            preconditioner=preconditioner,
            line_search=line_search,
            rtol=rtol,
            atol=atol,
            ftol=ftol,
            stopping_rule=None if stopping_rule is None else UserRule(stopping_rule),
            max_iter=max_iter,
            max_time=max_time,
            callback=callback,
            verbose=verbose,
        )
    result = outcome.as_scipy_result()
    if shape:
        result.x, result.jac = result.x.reshape(shape), result.jac.reshape(shape)
    return result


def _solver(psi: Any, constraints: Any) -> Callable[..., Outcome]:
    parts = [] if psi is None else as_penalty(psi).parts()
    has_prox = len(parts) <= 1 and all(part.design is None for part in parts)
    constraints = () if constraints is None else constraints
    if has_prox and isinstance(constraints, list | tuple) and not constraints:
        return solve
    from ._constrained.constraints import as_constraints  # other runs need none of its kernels
    from ._constrained.solve import solve_constrained

    return partial(solve_constrained, constraints=as_constraints(constraints))
