"""A data matrix of which each rank holds some rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.design import Design
from .._kernels.jit import Array, Vector
from ._team import Team


def all_reduce_cost(numbers: float) -> float:
    """In multiply-adds of a sparse pass."""
    return 20_000.0 + 4.0 * numbers


def add_up_symmetric(team: Team, order: int, compute: Callable[[], Array]) -> Array:
    """The sum over ranks of a symmetric matrix, of which only one triangle is sent."""
    lower = np.tri(order, dtype=bool)
    half = team.add_up((order * (order + 1) // 2,), lambda: compute()[lower])
    full = np.empty((order, order))
    full[lower] = full.T[lower] = half
    return full


class ShardedDesign(Design):
    """Vectors over rows stay with their rank. Every sum over rows is one all-reduce.

    Costs are those of the slowest rank, so that all ranks choose the same solver.
    """

    def __init__(self, own: Design, team: Team) -> None:
        self._own, self._team = own, team
        self.shape = own.shape
        width = own.shape[1]
        pass_cost, gram_cost = np.max(team.gather((own.pass_cost, own.gram_cost)), axis=0).tolist()
        self.pass_cost = pass_cost + all_reduce_cost(width)
        self.gram_cost = gram_cost + all_reduce_cost(width**2 / 2)

    def times(self, v: Vector) -> Vector:
        return self._own.times(v)

    def transposed_times(self, u: Vector) -> Vector:
        return self._team.add_up(self.shape[1:], lambda: self._own.transposed_times(u))

    def gram_times(self, weights: Vector, v: Vector) -> Vector:
        return self._team.add_up(self.shape[1:], lambda: self._own.gram_times(weights, v), v)

    def gram_diagonal(self, weights: Vector) -> Vector:
        return self._team.add_up(self.shape[1:], lambda: self._own.gram_diagonal(weights))

    def gram(self, weights: Vector) -> Array:
        return add_up_symmetric(self._team, self.shape[1], lambda: self._own.gram(weights))

    @cached_property
    def column_sizes(self) -> Array:
        return self._team.add_up((self.shape[1], 2), lambda: self._own.column_sizes)

    def select_columns(self, chosen: Array) -> ShardedDesign:
        return ShardedDesign(self._own.select_columns(chosen), self._team)

    def total(self, sums: Array) -> Array:
        return self._team.total(sums)
