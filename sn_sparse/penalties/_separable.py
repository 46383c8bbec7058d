"""The family behind every penalty that treats each coordinate apart."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.penalty import reach
from .._inputs.shapes import Shape, shape_of
from .._kernels.jit import Array, Vector
from .._kernels.prox import NO_GROUPS, SEPARABLE
from .._kernels.separable import Terms, separable_gap, separable_subgradient, separable_value
from .._operators.user_penalty import is_built_in
from ._compiled import CompiledPenalty, numbers, weights

# By the convention of solvers, a bound from this size on stands for none.
_NO_BOUND = 1e20


class Separable(CompiledPenalty):
    """`sum(l1 * |x| + l2 * x**2 / 2)` on `lower <= x <= upper`.

    Each argument is a number, a vector, or an array with the shape of x. `a + b` adds the
    weights and intersects the bounds.
    """

    terms: Terms
    _shape: Shape | None = None

    def __init__(
        self,
        l1: ArrayLike = 0.0,
        l2: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        given = [np.asarray(part) for part in (l1, l2, lower, upper)]
        shapes = {shape_of(part, "each array") for part in given if part.ndim > 1}
        self._shape = _common(shapes)
        l1, l2, lower, upper = (part.ravel() if part.ndim else part[()] for part in given)
        parts = [weights(l1, "the L1 weight"), weights(l2, "the L2 weight")]
        parts += [numbers(lower, "lower"), numbers(upper, "upper")]
        sizes = sorted({part.size for part in parts if part.ndim})
        if len(sizes) > 1:
            raise ValueError(f"the arrays given to {type(self).__name__} differ in length: {sizes}")
        self._dim = sizes[0] if sizes else None
        l1, l2, lower, upper = map(np.atleast_1d, parts)
        empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
        if empty.size:
            raise ValueError(f"no number lies between lower and upper at index {empty[0]}")
        self.terms = (l1, l2, lower, upper)
        self.recipe = (SEPARABLE, self.terms, *NO_GROUPS)

    def __add__(self, other: Any) -> Any:
        if not (isinstance(other, Separable) and is_built_in(self) and is_built_in(other)):
            return super().__add__(other)
        if other._dim is not None:
            self.check_dimension(other._dim)
        joins = zip((np.add, np.add, np.maximum, np.minimum), self.terms, other.terms, strict=True)
        total = Separable(*(np.squeeze(join(mine, theirs)) for join, mine, theirs in joins))
        total._shape = _common({self._shape, other._shape})
        return total

    def check_dimension(self, dim: int) -> None:
        if self._dim not in (None, dim):
            name = type(self).__name__
            raise ValueError(f"{name} has {self._dim} entries, but there are {dim} unknowns")

    def value(self, x: ArrayLike) -> float:
        return separable_value(self.terms, self._vector(x))

    def project(self, x: Vector) -> Vector:
        return np.clip(self._vector(x), *self.terms[2:])

    def subgradient(self, x: Vector, gradient: Vector, scaling: Vector) -> Vector:
        x = self._vector(x)
        out = np.empty_like(x)
        separable_subgradient(self.terms, x, self._like(x, gradient, "gradient"), out)
        return out

    def ignores(self, dim: int, count: int) -> bool:
        l1, l2, lower, upper = (term[-count:] for term in self.terms)
        return bool(((l1 + l2 == 0) & (lower <= -_NO_BOUND) & (upper >= _NO_BOUND)).all())

    def loose(self, x: Vector) -> Array:
        l1, l2, lower, upper = self._within_reach(x)
        mask = (l1 == 0) & _spread(l2 == 0, l1) & _spread(np.isinf(lower) | np.isinf(upper), l1)
        return _spread(mask, x)

    def fenchel_gap(self, x: Vector, gradient: Vector) -> tuple[float, float] | None:
        x = self._vector(x)
        shrink, gap = separable_gap(self._within_reach(x), x, self._like(x, gradient, "gradient"))
        return (shrink, gap) if shrink > 0 else None

    def _within_reach(self, x: Vector) -> Terms:
        l1, l2, lower, upper = self.terms
        if np.isinf(lower).all() and np.isinf(upper).all():
            return self.terms
        far = reach(x)
        return l1, l2, np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)


def _common(shapes: set[Shape | None]) -> Shape | None:
    known = sorted(filter(None, shapes))
    if len(known) > 1:
        raise ValueError(f"the arrays of a penalty differ in shape: {known}")
    return known[0] if known else None


def _spread(mask: Array, like: Vector) -> Array:
    """NumPy is many times slower on masks that it has to broadcast."""
    return np.full(like.size, mask[0]) if mask.size < like.size else mask
