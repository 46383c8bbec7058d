"""Newton's method for a small subproblem with groups, a simplex, a ball or a user's prox.

Proximal gradients need about the root of the condition number in iterations. Here the method of
multipliers replaces psi by its Moreau envelope, whose Hessian is known.
"""

import math
from typing import cast

import numpy as np

from ..._core.objective import DOUBLE
from ..._core.penalty import Penalty
from ..._kernels.jit import Array, Vector
from ..._kernels.prox import GROUPS, SIMPLEX, Recipe
from ..._kernels.vectors import dot
from ..dense import cholesky
from ..preconditioner import require_positive
from ..subproblem import Subproblem
from .iterate import InnerIterate, overflow

# The envelope's curvature over the Hessian's diagonal. Each round gains about as many digits, and
# the factor loses as many.
_STIFFNESS, _SOFTENING, _ROUNDS = 1e4, 100.0, 8
_NEWTON_STEPS, _SEARCH_STEPS = 30, 25
# A round ends once the Newton decrement has fallen by this factor, and a search once its slope has.
_SOLVED, _FLAT_SLOPE = 1e-8, 0.1
# The share of the diagonal that keeps rounding from breaking definiteness.
_LEAST_SHIFT = 4e-15
# The step of differences of a prox, over the size of its argument.
_DIFFERENCE = 1e-8
#: About how many factorizations a solve takes.
FACTORIZATIONS = 15


def solve_by_multipliers(problem: Subproblem, matrix: Array, lam: float) -> InnerIterate:
    """`matrix` is `hessian + lam B`."""
    psi, x = problem.psi, problem.x
    assert psi is not None
    stiffness = stiffest = _STIFFNESS if psi.recipe else math.sqrt(_STIFFNESS)
    scaling = psi.usable_scaling(require_positive(matrix.diagonal()))
    if not ((scaling > 1e-290) & (scaling < 1e290)).all():
        raise overflow(problem)
    step, multipliers = np.zeros(x.size), problem.subgradient - problem.gradient
    for _ in range(_ROUNDS):
        envelope = _Envelope(psi, x, multipliers, 1 / (stiffness * scaling))
        before, (step, solved) = step, _minimize(problem, matrix, envelope, step)
        point, multipliers = envelope.at(step)
        slope = problem.gradient + matrix @ (point - x)
        inner = InnerIterate(point, point - x, slope, multipliers)
        inner = InnerIterate.at(problem, point, slope) if psi.recipe else inner
        if inner.solves(problem, lam) or (step is before and stiffness == stiffest):
            break
        # A softer envelope has gentler kinks.
        stiffness = min(_SOFTENING * stiffness, stiffest) if solved else stiffness / _SOFTENING
    return inner


class _Envelope:
    def __init__(self, psi: Penalty, x: Vector, multipliers: Vector, steps: Vector) -> None:
        self.psi, self.steps, self._centre = psi, steps, x + steps * multipliers

    def at(self, step: Vector) -> tuple[Vector, Vector]:
        """The proximal point, and the envelope's gradient, which is a subgradient there."""
        target = self._centre + step
        point = self.psi.prox(target, self.steps)
        pull = (target - point) / self.steps
        if self.psi.recipe:  # the difference has lost digits, which a true subgradient gets back
            pull = cast(Vector, self.psi.subgradient(point, -pull, 1 / self.steps))
        return point, pull

    def hessian(self, step: Vector, point: Vector, pull: Vector) -> Array:
        """`(I - prox') / steps`."""
        if self.psi.recipe:
            return _known_hessian(self.psi.recipe, point, pull, self.steps)
        target, roots = self._centre + step, np.sqrt(self.steps)
        length = _DIFFERENCE * (np.abs(target / roots).max() or 1.0)
        moved = [self.psi.prox(target + move, self.steps) for move in np.diag(length * roots)]
        scaled = np.eye(point.size) - (np.array(moved) - point) / roots / length
        scaled[np.abs(scaled) < 100 * DOUBLE / _DIFFERENCE] = 0.0
        curvatures, axes = np.linalg.eigh((scaled + scaled.T) / 2)
        return (axes * np.maximum(curvatures, 0.0)) @ axes.T / np.outer(roots, roots)


def _minimize(
    problem: Subproblem, matrix: Array, envelope: _Envelope, step: Vector
) -> tuple[Vector, bool]:
    """The step, and whether Newton's method got as far as it can."""
    first = 0.0
    for _ in range(_NEWTON_STEPS):
        problem.work.check_time()
        point, pull = envelope.at(step)
        smooth_slope = problem.gradient + matrix @ step
        system = matrix + envelope.hessian(step, point, pull)
        system.flat[:: step.size + 1] *= 1 + _LEAST_SHIFT
        problem.work.factorizations += 1
        problem.work.inner_iterations += 1
        direction = -cholesky(system)(smooth_slope + pull)
        decrement = -dot(smooth_slope + pull, direction)
        first = first or decrement
        # What rounding the prox's argument adds to the envelope.
        noise = 100 * DOUBLE**2 * dot(point, point / envelope.steps + point * matrix.diagonal())
        if not decrement > max(_SOLVED * first, noise):
            break
        slope, curvature = dot(smooth_slope, direction), dot(direction, matrix @ direction)
        if not (length := _search(envelope, step, direction, slope, curvature, decrement)):
            return step, False
        step = step + length * direction
    else:
        return step, False
    return step, True


def _search(
    envelope: _Envelope,
    step: Vector,
    direction: Vector,
    slope: float,
    curvature: float,
    fall: float,
) -> float:
    """A length of at most 1 at which the slope has all but vanished, by the Illinois method."""
    ends, length, last = [[0.0, -fall], [1.0, 0.0]], 1.0, -1
    for _ in range(_SEARCH_STEPS):
        there = (
            slope + length * curvature + dot(envelope.at(step + length * direction)[1], direction)
        )
        if abs(there) <= _FLAT_SLOPE * fall or (there < 0 and length == 1):
            return length
        side = int(there > 0)
        ends[side], ends[1 - side][1] = (
            [length, there],
            ends[1 - side][1] / (1 + 3 * (side == last)),
        )
        (low, falling), (high, rising), last = *ends, side
        length = low - falling * (high - low) / (rising - falling)
    return ends[0][0]


def _known_hessian(recipe: Recipe, point: Vector, pull: Vector, steps: Vector) -> Array:
    kind, terms, starts, members = recipe
    if kind == SIMPLEX:
        support = point > 0
        return np.diag(~support / steps) + np.outer(support, support) / steps[support].sum()
    hessian = np.zeros((point.size, point.size))
    groups = np.split(members, starts[1:-1]) if kind == GROUPS else [np.arange(point.size)]
    for weight, own in zip(terms[0], groups, strict=True):
        z, step = point[own], steps[own]
        if dot(z, z) == 0:
            hessian[own, own] = (kind == GROUPS and weight > 0) / step
            continue
        # In a group, and on the ball's surface, the pull is this multiple of the point.
        ratio = weight / np.sqrt(dot(z, z)) if kind == GROUPS else dot(pull, z) / dot(z, z)
        if ratio > 0:
            normal = z / (1 + ratio * step)
            along = -ratio / dot(z, normal) if kind == GROUPS else 1 / dot(step * z, normal)
            block = np.diag(ratio / (1 + ratio * step)) + along * np.outer(normal, normal)
            hessian[np.ix_(own, own)] = block
    return hessian
