"""The group lasso on a linear model: working sets of groups, minimized over one by one."""

import math
from dataclasses import dataclass

import numpy as np

from ... import _costs as costs
from ..._core.objective import DOUBLE
from ..._kernels import coordinates as cd
from ..._kernels.groups import Groups, group_grams, group_sweeps
from ..._kernels.jit import Array, Vector
from ..._kernels.prox import GROUPS, NO_PENALTY, group_subgradient
from ..subproblem import Step, StepSolver, Subproblem
from .block import Block
from .columns import Columns
from .iterate import overflow
from .working_set import WorkingSet

# Below this many unknowns the whole Hessian is cheap. Larger groups cost too much to diagonalize.
_LEAST_DIM, _LARGEST_GROUP = 500, 100
# A block takes in this many more coordinates, or as many as are nonzero,
_LEAST_ROOM = 300
# from the groups that this factor on their slope would free.
_WELCOME = 1.1
# Sweeps are slow when this many fail to halve the residual.
_PATIENCE = 100


def suits_group_descent(problem: Subproblem) -> bool:
    recipe = problem.psi and problem.psi.recipe
    if not (recipe and recipe[0] == GROUPS and problem.hessian.gram and problem.metric.is_diagonal):
        return False
    return problem.x.size >= _LEAST_DIM and np.diff(recipe[2]).max() <= _LARGEST_GROUP


@dataclass(kw_only=True)
class _GroupBlock(Block):
    starts: Array
    weights: Vector

    def subgradient(self, point: Vector, slope: Vector) -> Vector:
        out, members = np.zeros_like(point), np.arange(point.size)
        group_subgradient(self.weights, self.starts, members, point, slope, self.metric, out)
        return out


class GroupDescent(WorkingSet):
    def __init__(self, problem: Subproblem, fallback: StepSolver) -> None:
        """`fallback` takes the rest of the run once sweeps have been slow."""
        super().__init__("auto", "auto")
        assert problem.psi is not None and problem.psi.recipe is not None
        _, (weights, *_), starts, members = problem.psi.recipe
        lone = np.delete(np.arange(problem.x.size), members)  # each is a group with no weight
        self._members, self._weights = np.append(members, lone), np.append(weights, 0.0 * lone)
        self._starts = np.append(starts[:-1], members.size + np.arange(lone.size))
        self._sizes = np.diff(self._starts, append=problem.x.size)
        self._fallback, self._is_slow = fallback, False
        self._columns: Columns | None = None

    def prepare(self, problem: Subproblem) -> None:
        super().prepare(problem)
        self._is_held = self._weights == 0
        self._has_left = self._is_slow or problem.hessian.gram is None
        if self._has_left:
            self._fallback.prepare(problem)

    def solve(self, lam: float) -> Step:
        step = self._fallback.solve(lam) if self._has_left else super().solve(lam)
        self.name = self._fallback.name if self._has_left else "groups"
        return step

    def _cover(self, point: Vector, slope: Vector, residual: Vector) -> Block:
        problem, members, sizes = self._problem, self._members, self._sizes
        is_nonzero = np.logical_or.reduceat(point[members] != 0, self._starts)
        pulls = np.sqrt(np.add.reduceat(slope[members] ** 2, self._starts)) / self._weights
        pulls[self._is_held | is_nonzero] = 0.0
        if self._block is not None and not (pulls > 1).any():
            return self._block
        near = np.flatnonzero(_WELCOME * pulls > 1)
        near = near[np.argsort(-pulls[near], kind="stable")]
        room = max(_LEAST_ROOM, sizes[is_nonzero].sum())
        self._is_held[near[np.cumsum(sizes[near]) <= room]] = True
        self._is_held |= is_nonzero
        chosen, gram = members[np.repeat(self._is_held, sizes)], problem.hessian.gram
        assert gram is not None
        self._columns = Columns.of(gram.design, self._columns)
        entries = self._columns.entries(gram, chosen)
        starts = np.append(0, np.cumsum(sizes[self._is_held]))
        weights = self._weights[self._is_held]
        return _GroupBlock(
            problem, chosen, NO_PENALTY[1], None, entries, starts=starts, weights=weights
        )

    def _improve(
        self, block: Block, lam: float, point: Vector, slope: Vector, reduction: float
    ) -> tuple[Vector, Vector, bool]:
        entries, work = block.entries, block.problem.work
        assert isinstance(block, _GroupBlock) and entries is not None
        vectors, images = np.zeros((cd.VECTOR_COUNT, point.size)), np.zeros((2, entries.length))
        vectors[cd.ORIGIN], vectors[cd.GRADIENT] = point, slope
        vectors[cd.SHIFT] = entries.ridge + lam * block.metric
        groups = _diagonalized(block, vectors[cd.SHIFT], vectors[cd.DIAGONAL])
        order, counters = np.arange(block.weights.size), np.array([0, work.inner_iterations])

        def run(target: float, limit: int) -> float:
            least = math.inf
            while limit > 0 and least > target:
                work.check_time()
                burst = min(limit, 1 + int(costs.BURST / entries.sweep_cost))
                state = order, vectors, images, counters
                count, residual = group_sweeps(*entries[:4], groups, *state, target, burst)
                limit, least = limit - count, min(least, residual)
                work.inner_iterations += count
            return least

        norm = run(0.0, 1)
        if not math.isfinite(norm):
            raise overflow(block.problem)
        rounding = (
            DOUBLE * math.sqrt(vectors[cd.DIAGONAL].max()) * np.linalg.norm(vectors[cd.POINT])
        )
        wanted = reduction * norm
        target = max(wanted, float(rounding))
        while target < (latest := run(target, _PATIENCE)) < norm / 2:
            norm = latest
        self._is_slow |= latest > wanted
        return vectors[cd.KEPT_POINT], vectors[cd.SLOPE], latest <= target


def _diagonalized(block: _GroupBlock, shift: Vector, eigenvalues: Vector) -> Groups:
    assert block.entries is not None
    sizes = np.diff(block.starts)
    corners = np.append(0, np.cumsum(sizes**2))
    axes = np.zeros(corners[-1])
    groups = block.starts, corners, block.weights, axes
    group_grams(*block.entries[:4], groups, np.zeros(block.entries.length))
    if not np.isfinite(axes).all():
        raise overflow(block.problem)
    for size in np.unique(sizes):
        alike, diagonal = np.flatnonzero(sizes == size), np.arange(size)
        members = block.starts[alike, None] + diagonal
        places = corners[alike, None, None] + np.arange(size**2).reshape(size, size)
        matrices = axes[places]
        matrices[:, diagonal, diagonal] += shift[members]
        values, columns = np.linalg.eigh(matrices)
        axes[places] = columns.transpose(0, 2, 1)
        eigenvalues[members] = np.maximum(values, 0) + size * DOUBLE * values[:, -1:]
    return groups
