"""The fast path for a separable psi: solve on the coordinates that can move, then check all."""

import math
from typing import Any

from ..._kernels.jit import Vector
from ..._kernels.vectors import dot
from ..model import ROUNDING, Model, Step
from .block import Block, rounding_floor, scaled_norm
from .faces import FaceNewton
from .guess import Guess, overflow, shifted_product
from .selection import Selection
from .sweeps import Sweeps

# Give up after this many rounds on one block that leave the residual as it was.
_IDLE_ROUNDS = 4


class WorkingSet:
    """Coordinate descent on a block, then Newton steps on its free coordinates if need be.

    Those take over where the Hessian offers no entries, where sweeps are slow, and where the
    caller has named a linear solver or a preconditioner.
    """

    def __init__(self, solver: str, preconditioner: Any) -> None:
        self.name = "coordinates"
        self._named = (solver, preconditioner) != ("auto", "auto")
        self._selection = Selection()
        self._faces = FaceNewton(solver, preconditioner)
        self._passes = 0  # over the block, in the latest round: a forecast for the next

    def prepare(self, model: Model) -> None:
        self._model = model
        self._block: Block | None = None
        self._previous: tuple[float, Guess] | None = None

    def solve(self, lam: float) -> Step:
        model, guess = self._model, self._warm_start(lam)
        best, idle = math.inf, 0
        while idle < _IDLE_ROUNDS and not (guess and guess.solves(model, lam)):
            if guess is None:
                point, slope, residual = model.x, model.gradient, model.subgradient
            else:
                point, slope, residual = guess.point, guess.slope, guess.residual
            norm = model.metric.dual_norm(residual)
            if not math.isfinite(norm):
                raise overflow(model)
            if norm == 0:
                break
            block = self._selection.cover(model, self._block, point, residual, self._passes)
            idle = idle + 1 if block is self._block and norm > 0.9 * best else 0
            self._block, best, chosen = block, min(best, norm), block.chosen
            reduction = self._reduction(lam, guess, norm)
            point = point.copy()
            point[chosen], estimate, solved = self._improve(
                block, lam, point[chosen], slope[chosen], reduction
            )
            # A searched step is held to no rule, and the next gradient checks all coordinates.
            if solved and guess is None and model.forcing > ROUNDING:  # noqa: SIM102
                if step := self._unchecked_step(block, point, estimate):
                    return step
            slope = model.gradient + shifted_product(model, lam, point - model.x)
            guess = Guess.at(model, point, slope)
        assert guess is not None
        self._previous = lam, guess
        return guess.as_step()

    def _warm_start(self, lam: float) -> Guess | None:
        """The step for the last lambda, which costs no product, if that beats zero."""
        if self._previous is None:
            return None
        last_lam, last = self._previous
        slope = last.slope.copy()
        self._model.metric.add_applied(lam - last_lam, last.step, slope)
        guess = Guess.at(self._model, last.point, slope)
        return guess if guess.descends(self._model) else None

    def _reduction(self, lam: float, guess: Guess | None, norm: float) -> float:
        """How far to shrink a residual of this norm before the next check."""
        model = self._model
        allowed = model.forcing * model.grad_norm
        if model.kappa > 1 and guess is not None:  # this much is enough for the inexact rule
            allowed = max(allowed, (model.kappa - 1) * lam * model.metric.norm(guess.step))
        elif model.kappa > 1 and model.forcing <= ROUNDING:
            return 0.1  # to learn the length of the step
        return min(max(allowed / norm, 1e-6), 0.3)

    def _improve(
        self, block: Block, lam: float, point: Vector, slope: Vector, reduction: float
    ) -> tuple[Vector, Vector, bool]:
        """A better point of the block, roughly the slope there, and whether the aim was met."""
        work, lines, diagonal = block.model.work, block.lines, block.diagonal(lam)
        norm, started = block.reachable_norm(point, slope, diagonal), work.inner_iterations
        target = max(reduction * norm, rounding_floor(point, diagonal))
        solved = False
        if lines is not None:
            sweeps = Sweeps(block, lines, lam, point, slope)
            solved = sweeps.run(target, 2) <= target if self._named else sweeps.solve(target, norm)
            point, slope, self.name = sweeps.point, sweeps.slope(exact=not solved), "coordinates"
        if not solved:
            point, slope = self._faces.descend(block, lam, point, slope, target)
            solved = scaled_norm(block.residual(point, slope), diagonal) <= target
            self.name = f"free+{self._faces.name}"
        self._passes = work.inner_iterations - started
        return point, slope, solved

    def _unchecked_step(self, block: Block, point: Vector, slope: Vector) -> Step | None:
        """The step to a point, without a pass over the Hessian, if it is seen to descend."""
        model, chosen = self._model, block.chosen
        assert model.psi is not None
        own = block.subgradient(point[chosen], slope)
        if not dot(model.gradient[chosen] + own, point[chosen] - model.x[chosen]) < 0:
            return None
        subgradient = model.psi.subgradient(point, model.gradient, model.metric.diagonal)
        assert subgradient is not None
        subgradient[chosen] = own
        return Step(point - model.x, point, subgradient)
