"""From the `solver` and `preconditioner` arguments to a step solver."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .model import Model, StepSolver
from .smooth import smooth_solver
from .user import UserPreconditioner, UserSolver

_SOLVERS = ("auto", "cholesky", "cg", "prox")
_PRECONDITIONERS = ("auto", "amg", "ic", "jacobi")


def solver_factory(solver: Any, preconditioner: Any) -> Callable[[Model], StepSolver]:
    """Check both arguments now. The choice itself waits for the first Hessian."""
    if isinstance(preconditioner, str):
        if preconditioner not in _PRECONDITIONERS:
            raise ValueError(
                f"preconditioner must be one of {_PRECONDITIONERS}, None or your own, "
                f"not {preconditioner!r}"
            )
    elif preconditioner is not None:
        UserPreconditioner(preconditioner)
    if not isinstance(solver, str):
        own = UserSolver(solver)
        return lambda model: own
    if solver not in _SOLVERS:
        raise ValueError(f"solver must be one of {_SOLVERS} or your own, not {solver!r}")
    return partial(_choose, solver=solver, preconditioner=preconditioner)


def _choose(model: Model, solver: str, preconditioner: Any) -> StepSolver:
    if model.psi is not None or solver == "prox":
        from .composite import composite_solver  # smooth problems need none of its kernels

        return composite_solver(model, solver, preconditioner)
    return smooth_solver(model, solver, preconditioner)
