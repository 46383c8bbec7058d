"""A design of which each rank holds some rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from .._core.hessian import Hessian
from .._kernels.jit import Array, Vector
from .._operators.design import Design, StoredDesign
from .._operators.gram import GramHessian
from .._operators.team import Team
from ._hessian import ShardedHessian


class ShardedDesign(Design):
    """Vectors over rows stay with their rank. Every sum over rows is one all-reduce."""

    def __init__(self, own: Design, team: Team) -> None:
        self._own, self.team = own, team
        self.shape, [self.pass_cost] = own.shape, team.largest(own.pass_cost)
        self.all_rows = int(team.total(own.shape[0]))

    @property
    def own(self) -> Design:
        return self._own

    def times(self, v: Vector) -> Vector:
        return self.own.times(v)

    def transposed_times(self, u: Vector) -> Vector:
        return self.team.add_up(self.shape[1:], lambda: self.own.transposed_times(u))

    def gram_diagonal(self, weights: Vector) -> Vector:
        return self.team.add_up(self.shape[1:], lambda: self.own.gram_diagonal(weights))

    @cached_property
    def column_sizes(self) -> Array:
        return self.team.add_up((2, self.shape[1]), lambda: self.own.column_sizes)

    def stored_columns(self, chosen: Array) -> StoredDesign:
        return self.own.stored_columns(chosen)

    def completed(self, hessian: GramHessian) -> Hessian:
        return ShardedHessian(hessian)

    def rebuilt(self, change: Callable[[StoredDesign], StoredDesign]) -> Design:
        return ShardedDesign(self.own.rebuilt(change), self.team)
