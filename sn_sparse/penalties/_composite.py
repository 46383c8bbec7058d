"""Penalties with no cheap proximal map, which are sums of terms `h(D x)` that have one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.penalty import Part, Penalty
from .._inputs.checks import as_vector
from .._inputs.shapes import Shape
from .._kernels.jit import Vector
from .._operators.design import Design, StoredDesign
from .._operators.design_input import as_design
from .._operators.shapes import flat_penalty
from .._operators.user_penalty import as_penalty, is_built_in


class Addable(Penalty):
    """`a + b` is a penalty, also if one of the two is a user's own."""

    def __add__(self, other: Any) -> Any:
        return _Sum([self, other]) if hasattr(other, "prox") else NotImplemented

    def __radd__(self, other: Any) -> Any:
        if isinstance(other, int) and other == 0:  # where `sum` starts
            return self
        return _Sum([other, self]) if hasattr(other, "prox") else NotImplemented


class Composite(Addable):
    _parts: Sequence[Part]

    def parts(self) -> Sequence[Part]:
        return self._parts

    def check_dimension(self, dim: int) -> None:
        for h, design in self._parts:
            if design is None:
                h.check_dimension(dim)
            elif design.shape[1] != dim:
                raise ValueError(f"psi acts on {design.shape[1]} unknowns, but there are {dim}")

    def value(self, x: ArrayLike) -> float:
        point = as_vector(np.ravel(x), "x", finite=False)
        self.check_dimension(point.size)
        return sum(h.value(point if D is None else D.times(point)) for h, D in self._parts)

    def prox(self, x: Vector, step: float | Vector) -> Vector:
        raise TypeError(
            "a composed penalty or a sum has no proximal map in closed form; give it to "
            "sn_sparse.minimize as psi, with a Quadratic for the squared distance"
        )

    def fenchel_gap(self, x: Vector, gradient: Vector) -> None:
        """The method of multipliers has a gap of its own."""


class Composed(Composite):
    """`h(D @ x)`, for any penalty h. D is a dense or sparse matrix, or an operator."""

    def __init__(self, h: Any, D: Any) -> None:
        inner, design = as_penalty(h), as_design(D, "D")
        try:
            inner.check_dimension(design.shape[0])
        except ValueError as error:
            raise ValueError(f"h must act on the {design.shape[0]} rows of D: {error}") from None
        self._parts = [Part(own, _product(outer, design)) for own, outer in inner.parts()]


class _Sum(Composite):
    def __init__(self, terms: Sequence[Any]) -> None:
        self._terms: list[Any] = []
        separable = None  # these merge, so that all their zeros and bounds are exact
        for term in terms:
            for own in term._terms if isinstance(term, _Sum) else [term]:
                if is_built_in(own) and own.terms is not None:
                    separable = own if separable is None else separable + own
                else:
                    self._terms.append(own)
        self._terms += [] if separable is None else [separable]
        self._parts = [part for term in self._terms for part in as_penalty(term).parts()]

    def for_shape(self, shape: Shape) -> Penalty:
        return _Sum([flat_penalty(term, shape) for term in self._terms])


def _product(outer: Design | None, inner: Design) -> Design:
    if outer is None:
        return inner
    if isinstance(outer, StoredDesign) and isinstance(inner, StoredDesign):
        return as_design(outer.matrix() @ inner.matrix(), "D")
    return _Product(outer, inner)


class _Product(Design):
    def __init__(self, outer: Design, inner: Design) -> None:
        self._outer, self._inner = outer, inner
        self.shape = outer.shape[0], inner.shape[1]
        self.pass_cost = outer.pass_cost + inner.pass_cost

    def times(self, v: Vector) -> Vector:
        return self._outer.times(self._inner.times(v))

    def transposed_times(self, u: Vector) -> Vector:
        return self._inner.transposed_times(self._outer.transposed_times(u))
