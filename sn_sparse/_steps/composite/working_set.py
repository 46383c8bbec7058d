"""The fast path for a separable psi: solve on the coordinates that can move, then check them all."""

import math
from typing import Any

import numpy as np

from ..._core.design import StoredDesign
from ..._core.gram import GramHessian
from ..._core.hessian import DENSE_LIMIT, Hessian, MatrixHessian
from ..._kernels.jit import Array, Vector
from ..._kernels.separable import Terms
from ..dense import factor_cost
from ..model import ROUNDING, Model, Step
from .block import Block, classify, rounding_floor, scaled_norm, select_terms
from .faces import FaceNewton
from .guess import Guess, overflow, shifted_product
from .lines import Columns, Lines, matrix_lines
from .sweeps import Sweeps

T = dict(first=200, grow=1.0, sparse=400, cols=60, eta=1.0)
_IDLE_ROUNDS = 4


class WorkingSet:
    """Sweeps of coordinate descent where the Hessian has entries, and Newton steps on the free
    coordinates where it has none, where sweeps are slow, or where the caller named their solver.
    """

    def __init__(self, solver: str, preconditioner: Any) -> None:
        self.name = "coordinates"
        self._named = (solver, preconditioner) != ("auto", "auto")
        self._faces = FaceNewton(solver, preconditioner)
        self._columns: Columns | None = None
        self._passes = 0  # over the block, in the latest round: a forecast for the next

    def prepare(self, model: Model) -> None:
        assert model.psi is not None and model.psi.terms is not None
        self._model = model
        self._terms: Terms = model.psi.terms
        self._block: Block | None = None
        self._previous: tuple[float, Guess] | None = None

    def solve(self, lam: float) -> Step:
        model, guess = self._model, self._start(lam)
        # A searched step is held to no rule, and the next gradient checks all coordinates anyway.
        searched = model.forcing > ROUNDING
        best, idle = math.inf, 0
        while idle < _IDLE_ROUNDS:
            residual = guess.residual
            norm = model.metric.dual_norm(residual)
            if not math.isfinite(norm):
                raise overflow(model)
            if norm == 0 or (guess.step.any() and guess.solves(model, lam)):
                break
            before = self._block
            block = self._cover(guess.point, residual)
            idle = 0 if norm < 0.9 * best or block is not before else idle + 1
            best = min(best, norm)
            reduction = self._reduction(lam, guess, norm)
            point, slope = guess.point.copy(), guess.slope.copy()
            chosen = block.chosen
            point[chosen], slope[chosen], solved = self._improve(
                block, lam, point[chosen], slope[chosen], reduction
            )
            if searched and solved and (rough := Guess.at(model, point, slope)).descends(model):
                return rough.as_step()
            if np.array_equal(point, guess.point):
                break
            slope = model.gradient + shifted_product(model, lam, point - model.x)
            guess = Guess.at(model, point, slope)
        self._previous = lam, guess
        return guess.as_step()

    def _start(self, lam: float) -> Guess:
        """The step for the last lambda, which costs no product, if that beats zero."""
        model = self._model
        if self._previous is not None:
            last_lam, last = self._previous
            slope = last.slope.copy()
            model.metric.add_applied(lam - last_lam, last.step, slope)
            if (guess := Guess.at(model, last.point, slope)).descends(model):
                return guess
        return Guess.at(model, model.x, model.gradient)

    def _reduction(self, lam: float, guess: Guess, norm: float) -> float:
        """How far to shrink a residual of this norm before the next check."""
        model = self._model
        allowed = model.forcing * model.grad_norm * T["eta"]
        if model.kappa > 1:
            if model.forcing <= ROUNDING and not guess.step.any():
                return 0.1
            allowed = max(allowed, (model.kappa - 1) * lam * model.metric.norm(guess.step))
        return min(max(allowed / norm, 1e-6), 0.5)

    def _cover(self, point: Vector, residual: Vector) -> Block:
        """A block with the free coordinates, and the held ones that most want to leave."""
        model, block = self._model, self._block
        hessian = model.hessian
        if block is not None and block.chosen.size == hessian.dim:
            return block
        if self._is_worth_forming(hessian):
            chosen = np.arange(hessian.dim)
        else:
            chosen, leaving = classify(self._terms, point, residual)
            room = int(max(T["first"], T["grow"] * chosen.size))
            if leaving.size > room:
                urge = np.abs(residual[leaving]) / np.sqrt(model.metric.diagonal[leaving])
                leaving = leaving[np.argpartition(urge, -room)[-room:]]
            if block is not None:
                if np.isin(leaving, block.chosen).all() and np.isin(chosen, block.chosen).all():
                    return block
                chosen = np.union1d(chosen, block.chosen)
            chosen = np.union1d(chosen, leaving)
        self._block = Block(
            model, chosen, select_terms(self._terms, chosen), *self._entries(chosen)
        )
        return self._block

    def _is_worth_forming(self, hessian: Hessian) -> bool:
        budget = max(4, 2 * self._passes) * hessian.product_cost + 1e5
        return hessian.form is not None and hessian.matrix_cost <= budget

    def _entries(self, chosen: Array) -> tuple[Hessian | None, Lines | None]:
        """The block as a matrix if that is cheap enough, else as columns, else as an operator."""
        hessian = self._model.hessian
        whole = chosen.size == hessian.dim
        if (
            isinstance(hessian, GramHessian)
            and isinstance(hessian.design, StoredDesign)
            and not (whole and self._is_worth_forming(hessian))
        ):
            if self._columns is None or self._columns.design is not hessian.design:
                self._columns = Columns(hessian.design)
            lines = self._columns.lines(hessian, chosen)
            if _gram_cost(lines) > max(2, self._passes) * lines.sweep_cost:
                return None, lines
        part = hessian if whole else hessian.restrict(chosen)
        if not self._is_worth_forming(part):
            return part, None
        formed = MatrixHessian(part.matrix())
        formed.near_null_space = part.near_null_space
        return formed, matrix_lines(formed.matrix())

    def _improve(
        self, block: Block, lam: float, point: Vector, slope: Vector, reduction: float
    ) -> tuple[Vector, Vector, bool]:
        """A better point on the block, about the slope there, and whether the aim was met."""
        work, lines, diagonal = block.model.work, block.lines, block.diagonal(lam)
        origin, origin_slope, started = point, slope, work.inner_iterations
        norm = scaled_norm(block.residual(point, slope), diagonal)
        target = max(reduction * norm, rounding_floor(point, diagonal))
        solved = False
        if lines is not None:
            limit = 2 if self._named else _sweep_limit(lines)
            sweeps = Sweeps(block, lines, lam, point, slope)
            while target < (latest := sweeps.run(target, limit)) < norm / 3 and not self._named:
                norm = latest
            point, slope, solved = sweeps.point, sweeps.slope, latest <= target
            self.name = "coordinates"
            if not solved and lines.weights is not None:
                step = point - origin
                work.hessian_products += 1
                slope = origin_slope + block.hessian.product(step) + lam * block.metric * step
        if not solved:
            point, slope = self._faces.descend(block, lam, point, slope, target)
            solved = scaled_norm(block.residual(point, slope), diagonal) <= target
            self.name = f"free+{self._faces.name}"
        self._passes = work.inner_iterations - started
        return point, slope, solved


def _gram_cost(lines: Lines) -> float:
    """Roughly what it costs to turn columns into a dense matrix."""
    assert lines.weights is not None
    size, entries = len(lines.spans), float((lines.spans[:, 1] - lines.spans[:, 0]).sum())
    if size > DENSE_LIMIT:
        return math.inf
    pairs = entries * size / 24 if lines.indices is None else entries**2 / lines.weights.size
    return pairs + 3 * entries + 10.0 * size**2


def _sweep_limit(lines: Lines) -> int:
    """As many sweeps as cost what a few Newton steps on the free coordinates would."""
    if lines.weights is not None:
        return T["cols"]
    if lines.indices is not None:
        return T["sparse"]
    return 20 + int(3 * (factor_cost(len(lines.spans)) + 3e5) / lines.sweep_cost)
