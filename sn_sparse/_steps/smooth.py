"""The step solver for a model with no psi, by the form of its Hessian."""

import math
from typing import Any

from .._operators.gram import GramHessian
from .augmented import AugmentedFactor, CheaperFactor, has_sparse_rows
from .cg import ConjugateGradients
from .dense import DenseCholesky
from .gram import RowSpaceCholesky, gram_candidates
from .preconditioner import Jacobi, MetricInverse, Preconditioner
from .rebuilding import RebuildPolicy
from .sparse import SparseFactor, named_preconditioner, sparse_candidates
from .subproblem import StepSolver, Subproblem
from .switching import SwitchingPolicy
from .user import UserPreconditioner

#: What a series of nearby problems passes on: a policy with its preconditioner, by order.
KeptPreconditioners = dict[int, RebuildPolicy]


def smooth_solver(
    subproblem: Subproblem,
    solver: str = "auto",
    preconditioner: Any = "auto",
    kept: KeptPreconditioners | None = None,
) -> StepSolver:
    """`solver` is "auto", "cholesky" or "cg". The result serves later models of the same order."""
    if solver == "cholesky":
        return ConjugateGradients(RebuildPolicy([_factor(subproblem)], reuse=False))
    if isinstance(preconditioner, str) and preconditioner == "auto":
        policy = _policy(subproblem, factors=solver == "auto")
        return ConjugateGradients(
            policy if kept is None else kept.setdefault(subproblem.x.size, policy)
        )
    return ConjugateGradients(
        SwitchingPolicy([_chosen(preconditioner, subproblem)]), shortcut=False
    )


def _policy(subproblem: Subproblem, *, factors: bool) -> RebuildPolicy:
    hessian = subproblem.hessian
    # Where rows come and go, a sparse Gram matrix would need a new analysis at every step.
    if isinstance(hessian, GramHessian) and not (
        hessian.form == "sparse" and hessian.weights.all()
    ):
        candidates = gram_candidates(hessian, factors=factors)
        if factors and has_sparse_rows(hessian):
            candidates[-1] = CheaperFactor(candidates[-1])
        # Here an exact step also saves outer iterations, each worth several products.
        return RebuildPolicy(candidates, cheap=12)
    if hessian.form != "dense" and hessian.approximation() is not None:
        return SwitchingPolicy(sparse_candidates(factors=factors))
    own = hessian.preconditioners() or [Jacobi()]
    return RebuildPolicy([*own, DenseCholesky()] if factors else own[:1])


def _factor(subproblem: Subproblem) -> Preconditioner:
    hessian = subproblem.hessian
    if hessian.form == "sparse":
        return SparseFactor()
    factors = [RowSpaceCholesky(), *([DenseCholesky()] if hessian.form else [])]
    factors += [AugmentedFactor()] if has_sparse_rows(hessian) else []
    cheapest = min(factors, key=lambda factor: factor.build_cost(subproblem))
    if cheapest.build_cost(subproblem) == math.inf:
        raise ValueError(
            f"solver='cholesky' needs an explicit Hessian, but this one, of order {hessian.dim}, "
            "is an operator or too large to form; use solver='cg' or 'auto'"
        )
    return cheapest


def _chosen(preconditioner: Any, subproblem: Subproblem) -> Preconditioner:
    if preconditioner is None:
        return MetricInverse()
    if not isinstance(preconditioner, str):
        return UserPreconditioner(preconditioner)
    return (
        Jacobi() if preconditioner == "jacobi" else named_preconditioner(preconditioner, subproblem)
    )
