"""The `constraints` argument: its forms, its checks, and its rows as one system."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._feasibility.system import Intervals
from .._inputs.checks import as_vector, is_operator, real_array
from .._kernels.jit import Vector
from .._operators.design import Design, StoredDesign
from .._operators.design_input import as_design

# By the convention of solvers, an end from this size on stands for none.
_NO_END = 1e20


class LinearConstraint:
    """`lb <= A @ x <= ub`, like SciPy's class of this name, but A may also be an operator.

    Each end is a number, or has one for each row. Equal ends make an equality.
    """

    def __init__(self, A: Any, lb: Any = -np.inf, ub: Any = np.inf) -> None:
        self.A = A if is_operator(A) or sp.issparse(A) else np.atleast_2d(real_array(A, "A"))
        if len(self.A.shape) != 2:
            raise ValueError(f"A must be a matrix, but has shape {self.A.shape}")
        self.lb = _ends(lb, "lb", self.A.shape[0], -np.inf)
        self.ub = _ends(ub, "ub", self.A.shape[0], np.inf)
        if (crossed := np.flatnonzero(self.lb > self.ub)).size:
            raise ValueError(f"lb is above ub in row {crossed[0]}, so no point meets it")


def _ends(given: Any, name: str, size: int, absent: float) -> Vector:
    ends = real_array(absent if given is None else given, name)
    ends = as_vector(
        np.full(size, ends.item()) if ends.size == 1 else ends, name, size, finite=False
    )
    if (wrong := np.flatnonzero(np.isnan(ends) | (ends == -absent))).size:
        raise ValueError(f"entry {wrong[0]} of {name} is {ends[wrong[0]]}; use {absent} for none")
    return np.where(ends * np.sign(absent) >= _NO_END, absent, ends)


class Rows(NamedTuple):
    design: Design
    ends: Intervals


def as_constraints(given: Any) -> list[LinearConstraint]:
    several = isinstance(given, list | tuple)
    return [_as_constraint(each) for each in (given if several else [given])]


def _as_constraint(given: Any) -> LinearConstraint:
    if isinstance(given, dict) or hasattr(given, "fun"):
        raise ValueError(
            "constraints must be linear, and given as LinearConstraint(A, lb, ub): a "
            f"{type(given).__name__} holds a function, which may be nonlinear. For a ball, a "
            "simplex or another simple set, give psi one of sn_sparse.penalties"
        )
    if not all(hasattr(given, name) for name in ("A", "lb", "ub")):
        raise TypeError(
            "constraints must be a LinearConstraint or a list of them, not "
            f"{type(given).__name__}; bounds on x go in psi, as sn_sparse.penalties.Box"
        )
    if np.any(getattr(given, "keep_feasible", False)):
        raise ValueError(
            "keep_feasible cannot be honoured, since iterates reach the constraints from outside. "
            "Bounds that are given as psi hold wherever your functions are called"
        )
    return LinearConstraint(given.A, given.lb, given.ub)


def rows_of(constraint: LinearConstraint, dim: int) -> Rows:
    design = as_design(constraint.A, "A")
    if design.shape[1] != dim:
        raise ValueError(f"a constraint's A has {design.shape[1]} columns, for {dim} unknowns")
    return Rows(design, Intervals(constraint.lb, constraint.ub))


def joined(parts: Sequence[Rows]) -> Rows:
    lower, upper = (np.concatenate(ends) for ends in zip(*(p.ends for p in parts), strict=True))
    return Rows(stacked([part.design for part in parts]), Intervals(lower, upper))


def stacked(designs: Sequence[Design]) -> Design:
    """The rows of all, in order."""
    if len(designs) == 1:
        return designs[0]
    matrices = [design.matrix() for design in designs if isinstance(design, StoredDesign)]
    if len(matrices) < len(designs):
        return _Stack(designs)
    if any(map(sp.issparse, matrices)):
        return as_design(sp.vstack([*map(sp.csr_matrix, matrices)], format="csr"), "A")
    return as_design(np.vstack(matrices), "A")


class _Stack(Design):
    def __init__(self, designs: Sequence[Design]) -> None:
        cuts = np.cumsum([0, *(design.shape[0] for design in designs)]).tolist()
        self._parts = [(d, slice(*cut)) for d, cut in zip(designs, pairwise(cuts), strict=True)]
        self.shape = (cuts[-1], designs[0].shape[1])
        self.pass_cost = sum(design.pass_cost for design in designs)

    def times(self, v: Vector) -> Vector:
        return np.concatenate([design.times(v) for design, _ in self._parts])

    def transposed_times(self, u: Vector) -> Vector:
        return np.sum([design.transposed_times(u[rows]) for design, rows in self._parts], axis=0)
