"""From the `solver` and `preconditioner` arguments to a step solver."""

from typing import Any

from .smooth import KeptPreconditioners, smooth_solver
from .subproblem import StepSolver, Subproblem
from .user import UserPreconditioner, UserSolver

_SOLVERS = ("auto", "cholesky", "cg", "prox")
_PRECONDITIONERS = ("auto", "amg", "ic", "jacobi")


class SolverChoice:
    """Checks both arguments at once. The choice itself waits for the first Hessian."""

    def __init__(
        self, solver: Any, preconditioner: Any, kept: KeptPreconditioners | None = None
    ) -> None:
        self._kept = kept
        if isinstance(preconditioner, str):
            if preconditioner not in _PRECONDITIONERS:
                raise ValueError(
                    f"preconditioner must be one of {_PRECONDITIONERS}, None or your own, "
                    f"not {preconditioner!r}"
                )
        elif preconditioner is not None:
            UserPreconditioner(preconditioner)
        self._steps: StepSolver | None = None if isinstance(solver, str) else UserSolver(solver)
        if isinstance(solver, str) and solver not in _SOLVERS:
            raise ValueError(f"solver must be one of {_SOLVERS} or your own, not {solver!r}")
        self._solver = solver if isinstance(solver, str) else "auto"
        self._preconditioner, self._steps_are_systems = preconditioner, False

    def for_steps(self, problem: Subproblem) -> StepSolver:
        """The one solver of a run's steps."""
        if self._steps is None and (problem.psi is not None or self._solver == "prox"):
            from .composite import composite_solver  # smooth problems need none of its kernels

            self._steps = composite_solver(problem, self._solver, self._preconditioner)
        elif self._steps is None:
            self._steps, self._steps_are_systems = self.for_systems(problem), True
        return self._steps

    def for_systems(self, problem: Subproblem) -> StepSolver:
        """A solver for a model with no psi. Where the steps' own is one, its factors are reused."""
        if self._steps is not None and self._steps_are_systems:
            return self._steps
        solver = "auto" if self._solver == "prox" else self._solver
        return smooth_solver(problem, solver, self._preconditioner, self._kept)
