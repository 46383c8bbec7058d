"""The proximal step solver, which asks only for Hessian products and a prox."""

import math
from typing import Any

import numpy as np

from ..._kernels import accelerated as fast
from ..._kernels.jit import Array
from ..._kernels.prox import NO_PENALTY, apply_prox
from ..._kernels.vectors import dot
from ..._operators.design import StoredDesign, thread_share
from ..._operators.gram import GramHessian
from ..._operators.user_penalty import require_in_domain
from ..dense import DenseCholesky, add_metric, factor_cost
from ..subproblem import Step, Subproblem
from .entries import BURST_COST, matrix_rows
from .iterate import InnerIterate, overflow, shifted_diagonal, shifted_product
from .lagrangian import FACTORIZATIONS, solve_by_multipliers

# Give up after this many iterations without progress, on top of as many as came before them.
_PATIENCE = 1000
# Down a flat valley the residual stands still. For this long, a growing step counts as progress.
_LONGEST_SLIDE = 20_000
# The least relative error allowed to a product.
_PRODUCT_NOISE = 1e-7


class ProximalGradient:
    """Accelerated, with restarts, an adaptive step size, and the Hessian's diagonal as scaling."""

    name = "prox"

    def __init__(self, *, scaled: bool = True, factors: bool = False) -> None:
        """With `factors`, Newton's method takes over a small problem once that is cheaper."""
        self._scaled, self._factors = scaled, factors
        self._pace, self._dense = np.array([1.0, 0.0, 0.0]), DenseCholesky()

    def prepare(self, subproblem: Subproblem) -> None:
        self._subproblem, self._rows = subproblem, _compiled_form(subproblem)
        self._recipe = NO_PENALTY if subproblem.psi is None else subproblem.psi.recipe
        self._vectors = np.zeros((fast.VECTOR_COUNT, subproblem.x.size))
        self._vectors[fast.GRADIENT] = subproblem.gradient
        if subproblem.psi is not None:  # otherwise x would only add its rounding to the step
            self._vectors[fast.ORIGIN] = subproblem.x
        self._last_lam: float | None = None

    def solve(self, lam: float) -> Step:
        subproblem = self._subproblem
        patience = 0 if self.name == "multipliers" else self._newton_iterations()
        self.name = "prox"
        self._start(lam)
        done = progress_at = 0
        least, longest = math.inf, 0.0
        while True:
            verdict, count = self._advance(lam, done)
            done += count
            subproblem.work.inner_iterations += count
            if verdict == fast.NEGATIVE_CURVATURE:
                raise np.linalg.LinAlgError("a direction has negative curvature")
            if verdict == fast.NOT_FINITE:
                raise overflow(subproblem)
            inner = self._iterate_now()
            if verdict == fast.AT_ROUNDING or inner.solves(subproblem, lam):
                break
            norm, length = (
                subproblem.metric.dual_norm(inner.residual),
                subproblem.metric.norm(inner.step),
            )
            if done > patience:
                patience, newton = math.inf, self._newton_iterate(lam)
                if newton.solves(subproblem, lam) or _is_lower(newton, inner, subproblem):
                    self.name, inner = "multipliers", newton
                    break
            if norm < 0.99 * least and length > 0:
                least, progress_at = norm, done
            if length > 2 * longest and done < _LONGEST_SLIDE:
                longest, progress_at = length, done
            if done > 2 * progress_at + _PATIENCE:
                break
        self._last_lam = lam
        if subproblem.psi is None:
            return Step(inner.step)
        if self._recipe is None:
            require_in_domain(subproblem.psi, inner.point)
        return inner.as_step()

    def _newton_iterations(self) -> float:
        """How many iterations cost what a solve by Newton's method would."""
        subproblem = self._subproblem
        if not self._factors or subproblem.psi is None:
            return math.inf
        if subproblem.metric.matrix is None and not subproblem.metric.is_diagonal:
            return math.inf
        each = factor_cost(subproblem.x.size) + 10 * subproblem.iteration_cost
        if self._recipe is None:  # a prox for each unknown, and an eigendecomposition
            each += subproblem.x.size * subproblem.iteration_cost / 4 + 20 * factor_cost(
                subproblem.x.size
            )
        return (
            self._dense.build_cost(subproblem) + FACTORIZATIONS * each
        ) / subproblem.iteration_cost

    def _newton_iterate(self, lam: float) -> InnerIterate:
        matrix = add_metric(
            self._dense.hessian_array(self._subproblem), lam, self._subproblem.metric
        )
        return solve_by_multipliers(self._subproblem, matrix, lam)

    def _start(self, lam: float) -> None:
        """Begin at the step for the last lambda, which costs no product, if that beats zero."""
        subproblem, vectors, psi = self._subproblem, self._vectors, self._subproblem.psi
        last_lam, self._last_lam = self._last_lam, None
        if last_lam is not None:
            subproblem.metric.add_applied(lam - last_lam, vectors[fast.STEP], vectors[fast.IMAGE])
        if last_lam is None or not self._iterate_now().descends(subproblem):
            vectors[fast.POINT :] = 0.0
            vectors[fast.POINT] = vectors[fast.ORIGIN]
            vectors[fast.SUBGRADIENT] = subproblem.subgradient - subproblem.gradient
        if self._scaled:
            scaling = shifted_diagonal(subproblem, lam)
        else:
            scaling = (subproblem.curvature_scale + lam) * subproblem.metric.diagonal
        vectors[fast.SCALING] = scaling if psi is None else psi.usable_scaling(scaling)
        noise = max(_PRODUCT_NOISE, 10 * subproblem.hessian.noise)
        self._pace[:] = max(1.0, self._pace[fast.LIPSCHITZ] / 2), 0.0, noise

    def _iterate_now(self) -> InnerIterate:
        subproblem, vectors = self._subproblem, self._vectors
        point, slope = vectors[fast.POINT].copy(), subproblem.gradient + vectors[fast.IMAGE]
        if subproblem.psi is None:
            return InnerIterate(point, point, slope, np.zeros_like(point))
        if self._recipe is None:
            return InnerIterate(
                point, point - subproblem.x, slope, vectors[fast.SUBGRADIENT].copy()
            )
        return InnerIterate.at(subproblem, point, slope)

    def _advance(self, lam: float, done: int) -> tuple[int, int]:
        """Iterate until the stopping rule is worth another look; return the verdict and count."""
        subproblem, vectors, pace = self._subproblem, self._vectors, self._pace
        limit = 2 + done // 8
        if self._rows is not None and self._recipe is not None:
            subproblem.work.check_time()
            limit = min(limit + 2, 1 + int(BURST_COST / subproblem.iteration_cost))
            starts, columns, values, weights, ridge = self._rows
            shift = ridge + lam * subproblem.metric.diagonal
            verdict, count = fast.iterate(
                starts, columns, values, weights, shift, self._recipe, vectors, pace, limit
            )
            subproblem.work.hessian_products += count
            return verdict, count
        count, verdict = 0, fast.GOING
        while count < min(limit, 10) and verdict == fast.GOING:
            fast.propose(vectors, pace)
            self._prox(vectors)
            np.subtract(vectors[fast.TRIAL], vectors[fast.ORIGIN], out=vectors[fast.TRIAL_STEP])
            vectors[fast.TRIAL_IMAGE] = shifted_product(subproblem, lam, vectors[fast.TRIAL_STEP])
            count, verdict = count + 1, fast.judge(vectors, pace)
        return verdict, count

    def _prox(self, vectors: Array) -> None:
        target, sizes = vectors[fast.TARGET], vectors[fast.STEP_SIZES]
        if not np.isfinite(target).all():
            raise overflow(self._subproblem)
        if self._recipe is not None:
            apply_prox(self._recipe, target, sizes, vectors[fast.TRIAL])
        elif self._subproblem.psi is not None:
            vectors[fast.TRIAL] = self._subproblem.psi.prox(target, sizes)


def _is_lower(inner: InnerIterate, other: InnerIterate, subproblem: Subproblem) -> bool:
    """Whether it is far nearer to the solution, by its residual or by the model's value."""
    norms = [subproblem.metric.dual_norm(each.residual) for each in (inner, other)]
    falls = [-dot(each.residual + subproblem.subgradient, each.step) for each in (inner, other)]
    return norms[0] < norms[1] / 1e3 or falls[0] > 1.01 * falls[1]


def _compiled_form(subproblem: Subproblem) -> tuple[Any, ...] | None:
    """The Hessian as `iterate` takes it. One worth several threads keeps its own product."""
    hessian = subproblem.hessian
    if not subproblem.metric.is_diagonal:
        return None
    if hessian.form and hessian.matrix_cost <= 10 * hessian.product_cost:
        return *matrix_rows(hessian.matrix()), None, 0.0
    if not isinstance(hessian, GramHessian) or not isinstance(hessian.design, StoredDesign):
        return None
    design = hessian.design
    if thread_share(design.pass_cost) > 1:
        return None
    return design.starts, design.columns, design.values, hessian.weights, hessian.ridge
