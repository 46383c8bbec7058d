"""From the `solver` and `preconditioner` arguments to a step solver."""

from typing import Any

from .._core.hessian import Hessian
from .._core.metric import Metric
from .._core.objective import Evaluation
from .limited_memory import LimitedMemory
from .operator_hessians import OperatorHessians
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
        self._own = None if isinstance(solver, str) else UserSolver(solver)
        if isinstance(solver, str) and solver not in _SOLVERS:
            raise ValueError(f"solver must be one of {_SOLVERS} or your own, not {solver!r}")
        self._solver = solver if isinstance(solver, str) else "auto"
        self._preconditioner = preconditioner
        is_auto = isinstance(preconditioner, str) and preconditioner == "auto"
        self._learns = is_auto and self._own is None and self._solver in ("auto", "cg")
        self.operators = OperatorHessians(seeks_matrix=self._learns)
        self.memory: LimitedMemory | None = None
        # Each with whether it was made for a Hessian that has entries.
        self._steps: tuple[bool, StepSolver] | None = None
        self._systems: tuple[bool, StepSolver] | None = None

    @property
    def is_automatic(self) -> bool:
        """Whether the caller has named neither a solver nor a preconditioner."""
        return self._solver == "auto" and self._learns

    def hessian_at(self, smooth: Evaluation, *, rough: bool = False) -> Hessian:
        return self.operators.at(smooth, rough=rough)

    def memory_for(self, hessian: Hessian, metric: Metric) -> LimitedMemory | None:
        """The run's limited memory, if there is nothing better to precondition this Hessian."""
        if not (self._learns and hessian.is_opaque and metric.is_diagonal):
            return None
        self.memory = self.memory or LimitedMemory(metric.inverse)
        return self.memory if hessian.approximation() is None else None

    def for_steps(self, problem: Subproblem) -> StepSolver:
        """The solver of a run's steps, which is kept until an operator turns out to be a matrix."""
        if self._own is not None:
            return self._own
        if problem.psi is None and self._solver != "prox":
            return self.for_systems(problem)
        from .composite import composite_solver  # smooth problems need none of its kernels

        if self._steps is None or self._steps[0] != (problem.memory is None):
            solver = composite_solver(problem, self._solver, self._preconditioner)
            self._steps = problem.memory is None, solver
        return self._steps[1]

    def for_systems(self, problem: Subproblem) -> StepSolver:
        """A solver for a subproblem with no psi. That of whole ones is kept, with its factors."""
        name = "auto" if self._solver == "prox" else self._solver
        if problem.parent is not None:
            return smooth_solver(problem, name, self._preconditioner)
        if self._systems is None or self._systems[0] != (problem.memory is None):
            solver = smooth_solver(problem, name, self._preconditioner, self._kept)
            self._systems = problem.memory is None, solver
        return self._systems[1]
