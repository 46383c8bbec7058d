"""The step solver for a model with no psi, by the form of its Hessian."""

import math
from typing import Any

from .. import _costs as costs
from .cg import ConjugateGradients
from .dense import DenseCholesky
from .gram import AugmentedFactor, CheaperFactor, RowSpaceCholesky, SampledCholesky
from .preconditioner import Jacobi, MetricInverse, Preconditioner, QuasiNewtonInverse
from .rebuilding import RebuildPolicy
from .sparse import SparseFactor, named_preconditioner, sparse_candidates
from .subproblem import StepSolver, Subproblem
from .switching import SwitchingPolicy
from .user import UserPreconditioner

#: What a series of nearby problems passes on: a policy with its preconditioner, by order.
KeptPreconditioners = dict[int, RebuildPolicy]


def smooth_solver(
    problem: Subproblem,
    solver: str = "auto",
    preconditioner: Any = "auto",
    kept: KeptPreconditioners | None = None,
) -> StepSolver:
    """`solver` is "auto", "cholesky" or "cg". The result serves later models of the same order."""
    if solver == "cholesky":
        return ConjugateGradients(RebuildPolicy([_factor(problem)], reuse=False))
    if isinstance(preconditioner, str) and preconditioner == "auto":
        policy = _policy(problem, factors=solver == "auto")
        return ConjugateGradients(
            policy if kept is None else kept.setdefault(problem.x.size, policy)
        )
    return ConjugateGradients(SwitchingPolicy([_chosen(preconditioner, problem)]), shortcut=False)


def _policy(problem: Subproblem, *, factors: bool) -> RebuildPolicy:
    hessian = problem.hessian
    first, *stronger = hessian.preconditioners() or [Jacobi(halfway=hessian.is_wide)]
    # Where rows come and go, a sparse Gram matrix would need a new analysis at every step.
    if hessian.gram is not None and not (hessian.form == "sparse" and hessian.gram.weights.all()):
        height, width = hessian.gram.design.shape
        factor = CheaperFactor(RowSpaceCholesky() if height < width / 2 else DenseCholesky())
        candidates = [first, SampledCholesky(), factor] if factors else [first]
        return RebuildPolicy(candidates, cheap=costs.CHEAP_GRAM_FACTOR)
    if hessian.form == "sparse" or (not hessian.form and hessian.approximation() is not None):
        return SwitchingPolicy(sparse_candidates(factors=factors, halfway=hessian.is_wide))
    if (problem.parent or [problem])[0].memory is not None:
        first = QuasiNewtonInverse()
    return RebuildPolicy([first, *stronger, DenseCholesky()] if factors else [first])


def _factor(problem: Subproblem) -> Preconditioner:
    hessian = problem.hessian
    if hessian.form == "sparse":
        return SparseFactor()
    factors = [RowSpaceCholesky(), *([DenseCholesky()] if hessian.form else []), AugmentedFactor()]
    cheapest = min(factors, key=lambda factor: factor.build_cost(problem))
    if cheapest.build_cost(problem) == math.inf:
        raise ValueError(
            f"solver='cholesky' needs an explicit Hessian, but this one, of order {hessian.dim}, "
            "is an operator or too large to form; use solver='cg' or 'auto'"
        )
    return cheapest


def _chosen(preconditioner: Any, problem: Subproblem) -> Preconditioner:
    if preconditioner is None:
        return MetricInverse()
    if not isinstance(preconditioner, str):
        return UserPreconditioner(preconditioner)
    return Jacobi() if preconditioner == "jacobi" else named_preconditioner(preconditioner, problem)
