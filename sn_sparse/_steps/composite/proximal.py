"""The proximal step solver, which asks only for Hessian products and a prox."""

import math
from typing import Any

import numpy as np

from ... import _costs as costs
from ..._kernels import accelerated as fast
from ..._kernels.jit import Array
from ..._kernels.prox import NO_PENALTY, apply_prox
from ..._kernels.vectors import dot
from ..._operators.design import thread_share
from ..._operators.user_penalty import require_in_domain
from ..dense import add_metric
from ..subproblem import ROUNDING, Step, Subproblem
from .entries import matrix_rows
from .iterate import InnerIterate, overflow, shifted_diagonal, shifted_product
from .lagrangian import FACTORIZATIONS, solve_by_multipliers

# Give up after this many iterations without progress, on top of as many as came before them.
_PATIENCE = 1000
# Down a flat valley the residual stands still. For this long, a growing step counts as progress.
# After that a searched step, which is held to no rule, ends as soon as it descends.
_LONGEST_SLIDE = 20_000
# The least relative error allowed to a product.
_PRODUCT_NOISE = 1e-7
# The factors on the residual that count as progress, and as far nearer to the solution.
_PROGRESS, _FAR_NEARER = 0.99, 1e3
# Looks at the stopping rule while the iterations double, and the most between two from Python.
_LOOKS, _PYTHON_BURST = 8, 10
# A matrix that costs no more than this many products is formed for the compiled loop.
_CHEAP_MATRIX = 10


class ProximalGradient:
    """Accelerated, with restarts, an adaptive step size, and the Hessian's diagonal as scaling."""

    name = "prox"

    def __init__(self, *, scaled: bool = True, factors: bool = False) -> None:
        """With `factors`, Newton's method takes over a small problem once that is cheaper."""
        self._scaled, self._factors = scaled, factors
        self._pace = np.array([1.0, 0.0, 0.0])

    def prepare(self, problem: Subproblem) -> None:
        self._problem, self._rows = problem, _compiled_form(problem)
        self._recipe = NO_PENALTY if problem.psi is None else problem.psi.recipe
        self._vectors = np.zeros((fast.VECTOR_COUNT, problem.x.size))
        self._vectors[fast.GRADIENT] = problem.gradient
        if problem.psi is not None:  # otherwise x would only add its rounding to the step
            self._vectors[fast.ORIGIN] = problem.x
        self._last_lam: float | None = None

    def solve(self, lam: float) -> Step:
        problem = self._problem
        patience = 0 if self.name == "multipliers" else self._newton_iterations()
        self.name = "prox"
        self._start(lam)
        done = progress_at = 0
        least, longest = math.inf, 0.0
        while True:
            verdict, count = self._advance(lam, done)
            done += count
            problem.work.inner_iterations += count
            if verdict == fast.NEGATIVE_CURVATURE:
                raise np.linalg.LinAlgError("a direction has negative curvature")
            if verdict == fast.NOT_FINITE:
                raise overflow(problem)
            inner = self._iterate_now()
            if verdict == fast.AT_ROUNDING or inner.solves(problem, lam):
                break
            norm, length = (
                problem.metric.dual_norm(inner.residual),
                problem.metric.norm(inner.step),
            )
            if done > patience:
                patience, newton = math.inf, self._newton_iterate(lam)
                if newton.solves(problem, lam) or _is_lower(newton, inner, problem):
                    self.name, inner = "multipliers", newton
                    break
            if norm < _PROGRESS * least and length > 0:
                least, progress_at = norm, done
            if length > 2 * longest and done < _LONGEST_SLIDE:
                longest, progress_at = length, done
            is_long = problem.is_exhausted or (done > _LONGEST_SLIDE and problem.forcing > ROUNDING)
            if done > 2 * progress_at + _PATIENCE or (is_long and inner.descends(problem)):
                break
        self._last_lam = lam
        if problem.psi is None:
            return Step(inner.step)
        if self._recipe is None:
            require_in_domain(problem.psi, inner.point)
        return inner.as_step()

    def _newton_iterations(self) -> float:
        """How many iterations cost what a solve by Newton's method would."""
        problem = self._problem
        if not (self._factors and problem.psi is not None and problem.has_explicit_metric):
            return math.inf
        iteration = problem.iteration_cost
        each = costs.envelope_step(problem.x.size, iteration, differences=self._recipe is None)
        return (problem.dense_cost + FACTORIZATIONS * each) / iteration

    def _newton_iterate(self, lam: float) -> InnerIterate:
        matrix = add_metric(self._problem.dense_hessian(), lam, self._problem.metric)
        return solve_by_multipliers(self._problem, matrix, lam)

    def _start(self, lam: float) -> None:
        """Begin at the step for the last lambda, which costs no product, if that beats zero."""
        problem, vectors, psi = self._problem, self._vectors, self._problem.psi
        last_lam, self._last_lam = self._last_lam, None
        if last_lam is not None:
            problem.metric.add_applied(lam - last_lam, vectors[fast.STEP], vectors[fast.IMAGE])
        if last_lam is None or not self._iterate_now().descends(problem):
            vectors[fast.POINT :] = 0.0
            vectors[fast.POINT] = vectors[fast.ORIGIN]
            vectors[fast.SUBGRADIENT] = problem.subgradient - problem.gradient
        if self._scaled:
            scaling = shifted_diagonal(problem, lam)
        else:
            scaling = (problem.curvature_scale + lam) * problem.metric.diagonal
        vectors[fast.SCALING] = scaling if psi is None else psi.usable_scaling(scaling)
        noise = max(_PRODUCT_NOISE, 10 * problem.hessian.noise)
        self._pace[:] = max(1.0, self._pace[fast.LIPSCHITZ] / 2), 0.0, noise

    def _iterate_now(self) -> InnerIterate:
        problem, vectors = self._problem, self._vectors
        point, slope = vectors[fast.POINT].copy(), problem.gradient + vectors[fast.IMAGE]
        if problem.psi is None:
            return InnerIterate(point, point, slope, np.zeros_like(point))
        if self._recipe is None:
            return InnerIterate(point, point - problem.x, slope, vectors[fast.SUBGRADIENT].copy())
        return InnerIterate.at(problem, point, slope)

    def _advance(self, lam: float, done: int) -> tuple[int, int]:
        """Iterate until the stopping rule is worth another look; return the verdict and count."""
        problem, vectors, pace = self._problem, self._vectors, self._pace
        limit = 2 + done // _LOOKS
        if self._rows is not None and self._recipe is not None:
            problem.work.check_time()
            limit = min(limit + 2, 1 + int(costs.BURST / problem.iteration_cost))
            starts, columns, values, weights, ridge = self._rows
            shift = ridge + lam * problem.metric.diagonal
            verdict, count = fast.iterate(
                starts, columns, values, weights, shift, self._recipe, vectors, pace, limit
            )
            problem.work.hessian_products += count
            return verdict, count
        count, verdict = 0, fast.GOING
        while count < min(limit, _PYTHON_BURST) and verdict == fast.GOING:
            fast.propose(vectors, pace)
            self._prox(vectors)
            np.subtract(vectors[fast.TRIAL], vectors[fast.ORIGIN], out=vectors[fast.TRIAL_STEP])
            vectors[fast.TRIAL_IMAGE] = shifted_product(problem, lam, vectors[fast.TRIAL_STEP])
            count, verdict = count + 1, fast.judge(vectors, pace)
        return verdict, count

    def _prox(self, vectors: Array) -> None:
        target, sizes = vectors[fast.TARGET], vectors[fast.STEP_SIZES]
        if not np.isfinite(target).all():
            raise overflow(self._problem)
        if self._recipe is not None:
            apply_prox(self._recipe, target, sizes, vectors[fast.TRIAL])
        elif self._problem.psi is not None:
            vectors[fast.TRIAL] = self._problem.psi.prox(target, sizes)


def _is_lower(inner: InnerIterate, other: InnerIterate, problem: Subproblem) -> bool:
    """Whether it is far nearer to the solution, by its residual or by the model's value."""
    norms = [problem.metric.dual_norm(each.residual) for each in (inner, other)]
    falls = [-dot(each.residual + problem.subgradient, each.step) for each in (inner, other)]
    return norms[0] < norms[1] / _FAR_NEARER or _PROGRESS * falls[0] > falls[1]


def _compiled_form(problem: Subproblem) -> tuple[Any, ...] | None:
    """The Hessian as `iterate` takes it. One worth several threads keeps its own product."""
    hessian = problem.hessian
    if not problem.metric.is_diagonal:
        return None
    if hessian.form and hessian.matrix_cost <= _CHEAP_MATRIX * hessian.product_cost:
        return *matrix_rows(hessian.matrix()), None, 0.0
    if hessian.gram is None or thread_share(hessian.gram.design.pass_cost) > 1:
        return None
    design, weights, ridge = hessian.gram
    return design.starts, design.columns, design.values, weights, ridge
