from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Array, Vector
from .._kernels.prox import GROUPS, group_subgradient, make_recipe
from ._compiled import CompiledPenalty, weights


class GroupLasso(CompiledPenalty):
    """`sum(weight[g] * |x[groups[g]]|)` in the Euclidean norm, which zeroes whole groups.

    `groups` holds disjoint lists of indices; a coordinate in none of them is free. `weight` is a
    number, or one per group.
    """

    def __init__(self, groups: Iterable[ArrayLike], weight: ArrayLike = 1.0) -> None:
        members, sizes = _members_and_sizes(groups)
        indices, counts = np.unique(members, return_counts=True)
        if counts.max() > 1:
            raise ValueError(
                f"groups must not overlap, but {indices[counts.argmax()]} is repeated; for groups "
                "that do, use Composed with a D that copies the shared entries"
            )
        self._hold(members, np.array(sizes), weight)

    @classmethod
    def _of_runs(cls, sizes: Array, weight: ArrayLike) -> "GroupLasso":
        """Groups of these sizes, one after another, without a list for each."""
        penalty = cls.__new__(cls)
        penalty._hold(np.arange(sizes.sum(), dtype=np.int64), sizes, weight)
        return penalty

    def _hold(self, members: Array, sizes: Array, weight: ArrayLike) -> None:
        self._members, self._last = members, members.max()
        self._starts = np.append(0, np.cumsum(sizes)).astype(np.int64)
        given = weights(weight, "weight")
        if given.ndim and given.size != sizes.size:
            raise ValueError(f"weight has {given.size} entries, but there are {sizes.size} groups")
        self._weights = np.full(sizes.size, given)
        self.recipe = make_recipe(GROUPS, self._weights, self._starts, self._members)

    def check_dimension(self, dim: int) -> None:
        if self._last >= dim:
            raise ValueError(f"a group holds index {self._last}, but there are {dim} unknowns")

    def value(self, x: ArrayLike) -> float:
        return float(np.sum(self._weights * self._norms(self._vector(x))))

    def subgradient(self, x: Vector, gradient: Vector, scaling: Vector) -> Vector:
        x = self._vector(x)
        gradient, scaling = self._like(x, gradient, "gradient"), self._like(x, scaling, "scaling")
        out = np.zeros_like(x)
        group_subgradient(self._weights, self._starts, self._members, x, gradient, scaling, out)
        return out

    def ignores(self, dim: int, count: int) -> bool:
        return bool(self.loose(np.zeros(dim))[-count:].all())

    def loose(self, x: Vector) -> Array:
        mask = np.ones(x.size, dtype=bool)
        mask[self._members] = np.repeat(self._weights == 0, np.diff(self._starts))
        return mask

    def fenchel_gap(self, x: Vector, gradient: Vector) -> tuple[float, float] | None:
        pulls = self._norms(gradient)
        over = pulls > self._weights
        shrink = float(np.min(self._weights[over] / pulls[over], initial=1.0))
        if shrink == 0 or np.delete(gradient, self._members).any():
            return None
        return shrink, max(self.value(x) + shrink * float(np.sum(gradient * x)), 0.0)

    def _norms(self, x: Vector) -> Vector:
        return np.sqrt(np.add.reduceat(x[self._members] ** 2, self._starts[:-1]))


def _members_and_sizes(groups: Iterable[ArrayLike]) -> tuple[Array, list[int]]:
    lists = [np.asarray(group) for group in groups] if np.iterable(groups) else []
    if not lists or any(group.ndim != 1 or group.size == 0 for group in lists):
        raise ValueError("groups must hold non-empty lists of indices, such as [[0, 1], [2, 3]]")
    if any(group.dtype.kind not in "iu" for group in lists):
        raise TypeError("the indices in groups must be integers")
    members = np.concatenate(lists, dtype=np.int64, casting="unsafe")
    if members.min() < 0:
        raise ValueError("the indices in groups must not be negative")
    return members, [group.size for group in lists]
