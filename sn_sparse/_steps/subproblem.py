"""The subproblem of one Newton iteration, and the interface of whatever solves it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Hessian
from .._core.metric import Metric
from .._core.penalty import Penalty
from .._core.work import NotFinite, Work
from .._kernels.jit import Array, Vector, simd_kernel
from .._kernels.threads import in_slices
from .._kernels.vectors import dot
from .._operators.hessians import PROBING_LIMIT, from_products
from .limited_memory import LimitedMemory

# Any kappa below 2 keeps the paper's rates. The rest of the 2 is left for the Taylor error.
KAPPA = 1.6
# The relative residual that stands for an exact solve.
ROUNDING = 1e-14


@dataclass
class Subproblem:
    """Minimize `<gradient, s> + <hessian s, s>/2 + lam <B s, s>/2 + psi(x + s)` over s."""

    x: Vector
    gradient: Vector
    hessian: Hessian
    metric: Metric
    psi: Penalty | None
    #: F'(x), which is the gradient where there is no psi, and its dual norm.
    subgradient: Vector
    grad_norm: float
    work: Work
    kappa: float = KAPPA
    forcing: float = ROUNDING
    #: For an operator: what is known of it, and the count of calls at which a solve must end.
    memory: LimitedMemory | None = None
    last_call: float = math.inf
    #: If this is a block of a larger subproblem: that one, and the block's coordinates in it.
    parent: "tuple[Subproblem, Array] | None" = None

    @property
    def is_exhausted(self) -> bool:
        return self.work.calls >= self.last_call

    def as_block(self, chosen: Array) -> dict[str, Any]:
        """The fields that a subproblem on these coordinates inherits."""
        return {"work": self.work, "last_call": self.last_call, "parent": (self, chosen)}

    def product(self, v: Vector) -> Vector:
        """The Hessian times v, counted, and only while there is time."""
        self.work.check_time()
        self.work.hessian_products += 1
        return self.hessian.product(v)

    def is_solved(self, lam: float, step: Vector, residual: Vector) -> bool:
        """Whether an inner solver may stop, given its residual d, a subgradient of the model.

        `d = gradient + hessian step + lam B step + psi'(x + step)`. Either the inexact rule
        `|d + lam B step| <= kappa lam |step|` must hold, or `|d| <= forcing * grad_norm`.
        """
        metric = self.metric
        if metric.is_diagonal:
            unit = 1 / self.grad_norm  # keeps the squares within range
            vectors = (step, residual, metric.diagonal, metric.inverse)
            parts = in_slices(_sums, lam * unit, unit, *vectors)
            pull, cross, square = (float(sum(sums)) for sums in zip(*parts, strict=True))
        else:
            pull = (lam * metric.norm(step) / self.grad_norm) ** 2
            cross = lam / self.grad_norm * dot(step, residual) / self.grad_norm
            square = (metric.dual_norm(residual) / self.grad_norm) ** 2
        return square <= self.forcing**2 or square + 2 * cross + pull <= self.kappa**2 * pull

    @property
    def iteration_cost(self) -> float:
        return costs.iteration(self.hessian.product_cost, self.hessian.dim)

    @property
    def dense_cost(self) -> float:
        """What `dense_hessian` costs; infinite where it is too large."""
        hessian = self.hessian
        if hessian.form == "dense" or (hessian.form and hessian.dim <= DENSE_LIMIT):
            return hessian.matrix_cost
        return hessian.dim * self.iteration_cost if hessian.dim <= PROBING_LIMIT else math.inf

    def dense_hessian(self) -> Array:
        """A new array."""
        return self.hessian.toarray() if self.hessian.form else self._probed.copy()

    @cached_property
    def _probed(self) -> Array:
        if not np.isfinite(matrix := from_products(self.product, self.hessian.dim)).all():
            raise NotFinite
        return matrix

    @property
    def has_explicit_metric(self) -> bool:
        return self.metric.is_diagonal or self.metric.matrix is not None

    @cached_property
    def gradient_curvature(self) -> float:
        """The Rayleigh quotient of the Hessian along the steepest direction, in units of lam."""
        direction = self.metric.solve(self.subgradient / self.grad_norm)
        return dot(direction, self.product(direction))

    @cached_property
    def curvature_scale(self) -> float:
        """The rough size of the Hessian, in units of lam."""
        diagonal = self.hessian.diagonal()
        if diagonal is None:
            return abs(self.gradient_curvature)
        return float(np.abs(diagonal / self.metric.diagonal).max())


@simd_kernel
def _sums(
    a: float, b: float, step: Vector, residual: Vector, diagonal: Vector, inverse: Vector
) -> tuple[float, float, float]:
    pull = cross = square = 0.0
    for i in range(step.size):
        s, d = a * step[i], b * residual[i]
        pull += s * diagonal[i] * s
        cross += s * d
        square += d * inverse[i] * d
    return pull, cross, square


@dataclass(frozen=True)
class Step:
    """A solution of the model. The solver must not change these arrays afterwards."""

    direction: Vector
    #: With a psi: `x + direction` with its zeros and bounds exact, and a true subgradient there.
    point: Vector | None = None
    psi_subgradient: Vector | None = None

    @property
    def psi_slope(self) -> float:
        return 0.0 if self.psi_subgradient is None else dot(self.psi_subgradient, self.direction)


class StepSolver(Protocol):
    """Prepare once for each point, then solve for one lambda after another."""

    #: What computed the latest step, for the trace.
    name: str

    def prepare(self, problem: Subproblem) -> None: ...

    def solve(self, lam: float) -> Step:
        """Raises `numpy.linalg.LinAlgError` if `hessian + lam B` is not positive definite."""
