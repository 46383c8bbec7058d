"""Step solvers for a model with a psi."""

from typing import Any

from ..subproblem import StepSolver, Subproblem
from .densifying import Densifying
from .group_descent import GroupDescent, suits_group_descent
from .proximal import ProximalGradient
from .working_set import WorkingSet


def composite_solver(problem: Subproblem, solver: str, preconditioner: Any) -> StepSolver:
    """Working sets where coordinates can be treated apart, else proximal gradient steps."""
    if solver == "prox":
        obstacle = "solver='prox' uses no linear solver"
    elif problem.psi is None or problem.psi.terms is None:
        obstacle = "this psi is not one of the built-in separable penalties"
    elif not problem.metric.is_diagonal:
        obstacle = "this metric is not diagonal"
    else:
        return Densifying(WorkingSet(solver, preconditioner))
    name = preconditioner if isinstance(preconditioner, str | None) else "your own"
    if solver in ("cg", "cholesky") or name not in ("auto", "jacobi", None):
        choice = f"{solver=}" if solver in ("cg", "cholesky") else f"preconditioner={name!r}"
        raise ValueError(
            f"{choice} solves linear systems on the free coordinates of a separable psi with a "
            f"diagonal metric, but {obstacle}; leave it at 'auto'"
        )
    proximal = ProximalGradient(scaled=preconditioner is not None, factors=solver == "auto")
    if solver == preconditioner == "auto" and suits_group_descent(problem):
        return GroupDescent(problem, proximal)
    return proximal if preconditioner is None else Densifying(proximal)
