"""The step solver for a model with no psi, by the form of its Hessian."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .._core.gram import GramHessian
from .augmented import AugmentedFactor, CheaperFactor, has_sparse_rows
from .cg import ConjugateGradients
from .contest import Contest
from .dense import DenseCholesky
from .gram import RowSpaceCholesky, gram_rungs
from .ladder import Ladder
from .model import Model, StepSolver
from .preconditioner import Jacobi, MetricInverse, Preconditioner
from .sparse import SparseFactor, named_preconditioner, sparse_rungs
from .user import UserPreconditioner

_kept: ContextVar[dict[int, Ladder] | None] = ContextVar("sn_sparse_ladders", default=None)


@contextmanager
def keeping_preconditioners() -> Iterator[None]:
    """Let each run inherit the last one's preconditioner, for a series of nearby problems."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def smooth_solver(model: Model, solver: str = "auto", preconditioner: Any = "auto") -> StepSolver:
    """`solver` is "auto", "cholesky" or "cg". The result serves later models of the same order."""
    if solver == "cholesky":
        return ConjugateGradients(Ladder([_factor(model)], reuse=False))
    if isinstance(preconditioner, str) and preconditioner == "auto":
        ladder, kept = _ladder(model, factors=solver == "auto"), _kept.get()
        return ConjugateGradients(ladder if kept is None else kept.setdefault(model.x.size, ladder))
    return ConjugateGradients(Contest([_chosen(preconditioner, model)]), shortcut=False)


def _ladder(model: Model, *, factors: bool) -> Ladder:
    hessian = model.hessian
    # Where rows come and go, a sparse Gram matrix would need a new analysis at every step.
    if isinstance(hessian, GramHessian) and not (
        hessian.form == "sparse" and hessian.weights.all()
    ):
        rungs = gram_rungs(hessian, factors=factors)
        if factors and has_sparse_rows(hessian):
            rungs[-1] = CheaperFactor(rungs[-1])
        # Here an exact step also saves outer iterations, each worth several products.
        return Ladder(rungs, cheap=12)
    if hessian.form != "dense" and hessian.approximation() is not None:
        return Contest(sparse_rungs(factors=factors))
    own = hessian.preconditioners() or [Jacobi()]
    return Ladder([*own, DenseCholesky()] if factors else own[:1])


def _factor(model: Model) -> Preconditioner:
    hessian = model.hessian
    if hessian.form == "sparse":
        return SparseFactor()
    factors = [RowSpaceCholesky(), *([DenseCholesky()] if hessian.form else [])]
    factors += [AugmentedFactor()] if has_sparse_rows(hessian) else []
    cheapest = min(factors, key=lambda factor: factor.build_cost(model))
    if cheapest.build_cost(model) == math.inf:
        raise ValueError(
            f"solver='cholesky' needs an explicit Hessian, but this one, of order {hessian.dim}, "
            "is an operator or too large to form; use solver='cg' or 'auto'"
        )
    return cheapest


def _chosen(preconditioner: Any, model: Model) -> Preconditioner:
    if preconditioner is None:
        return MetricInverse()
    if not isinstance(preconditioner, str):
        return UserPreconditioner(preconditioner)
    return Jacobi() if preconditioner == "jacobi" else named_preconditioner(preconditioner, model)
