"""A problem as f, a psi that the Newton method keeps, and blocks `h(D x)` that get multipliers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.penalty import Part, Penalty
from .._feasibility.scaling import column_squares
from .._feasibility.system import Intervals, System
from .._kernels.jit import Array, Vector
from .._kernels.prox import GROUPS
from .._operators.design import Design, StoredDesign
from .constraints import Rows, joined
from .envelopes import Envelope, PiecewiseEnvelope, ProxEnvelope
from .groups import GroupEnvelope


@dataclass(frozen=True)
class Block:
    design: Design
    envelope: Envelope

    @property
    def stored(self) -> StoredDesign | None:
        return self.design if isinstance(self.design, StoredDesign) else None

    def column_squares(self, weights: Vector) -> Vector:
        """`sum_i weights_i d_ij^2`, estimated for an operator."""
        return column_squares(self._system, weights)

    @cached_property
    def _system(self) -> System:
        return unlimited(self.design)

    def row_squares(self, weights: Vector) -> Vector:
        """`sum_j weights_j d_ij^2`, estimated for an operator."""
        return column_squares(unlimited(_Transposed(self.design)), weights)


class _Transposed(Design):
    def __init__(self, design: Design) -> None:
        self._design, self.shape = design, design.shape[::-1]

    def times(self, v: Vector) -> Vector:
        return self._design.transposed_times(v)

    def transposed_times(self, u: Vector) -> Vector:
        return self._design.times(u)

    def gram_diagonal(self, weights: Vector) -> Vector | None:
        if not isinstance(design := self._design, StoredDesign):
            return None
        squares = None if design.values is None else np.square(design.values, dtype=np.float64)
        return StoredDesign(design.starts, design.columns, squares, design.shape[1]).times(weights)


def violation_of(z: Vector, inside: Vector) -> float:
    """The farthest that an entry is from its nearest allowed value, over 1 + |that value|."""
    return float(np.max(np.abs(z - inside) / (1 + np.abs(inside)), initial=0.0))


def identity(dim: int) -> StoredDesign:
    return StoredDesign(
        np.arange(dim + 1, dtype=np.uint64), np.arange(dim, dtype=np.uint32), None, dim
    )


def everywhere(size: int) -> Intervals:
    return Intervals(np.full(size, -np.inf), np.full(size, np.inf))


def unlimited(design: Design) -> System:
    return System(design, *map(everywhere, design.shape))


@dataclass(frozen=True)
class Splitting:
    """The constraints' blocks come first, in the caller's order."""

    blocks: Sequence[Block]
    #: The penalty whose zeros and bounds the result has exactly, if any. Either the Newton method
    #: keeps it, or it is the last block, and the result is that block's proximal point.
    exact: Penalty | None = None
    is_kept: bool = False

    @property
    def kept(self) -> Penalty | None:
        return self.exact if self.is_kept else None

    @property
    def ends_with_exact(self) -> bool:
        return self.exact is not None and not self.is_kept

    @property
    def is_piecewise(self) -> bool:
        """Whether every block has stored rows, each with kinks of its own."""
        return (self.kept is None or self.kept.terms is not None) and all(
            block.stored and isinstance(block.envelope, PiecewiseEnvelope) for block in self.blocks
        )

    def table(self) -> Array:
        """The lines of all rows, if it `is_piecewise`."""
        blocks: Any = self.blocks
        return np.concatenate([block.envelope.table(block.design.shape[0]) for block in blocks])

    def released(self, dim: int) -> Splitting:
        """With a kept psi as the last block."""
        kept = self.kept
        return self if kept is None else Splitting([*self.blocks, _block(Part(kept), dim)], kept)

    @cached_property
    def has_constraints(self) -> bool:
        others = self.blocks[: -1 if self.ends_with_exact else None]
        return any(block.envelope.ends is not None for block in others)

    def linear_system(self) -> tuple[Rows, Intervals] | None:
        """The rows and the bounds on x that are known to hold wherever F is finite."""
        rows = [
            Rows(
                block.design, Intervals(*(np.broadcast_to(e, block.design.shape[0]) for e in ends))
            )
            for block in self.blocks[: -1 if self.ends_with_exact else None]
            if (ends := block.envelope.ends) is not None
        ]
        if not rows:
            return None
        dim = rows[0].design.shape[1]
        bounds = everywhere(dim)
        if self.exact is not None and self.exact.terms is not None:
            bounds = Intervals(*(np.full(dim, end) for end in self.exact.terms[2:]))
        return joined(rows), bounds


def split(
    given: Sequence[Block], psi: Penalty | None, dim: int, *, is_total: bool = True
) -> Splitting:
    """`is_total` tells that f is finite everywhere, so that iterates may leave psi's domain."""
    blocks = list(given)
    parts = [] if psi is None else list(psi.parts())
    direct = [part for part in parts if part.design is None]
    exact = max(direct, key=lambda part: _has_domain(part.h, dim), default=None)
    blocks += [_block(part, dim) for part in parts if part is not exact]
    if exact is None:
        return Splitting(blocks)
    # Under a large rho, an envelope's steps cost far less than those of a composite model.
    last = _block(exact, dim)
    if isinstance(last.envelope, ProxEnvelope) or (_has_domain(exact.h, dim) and not is_total):
        return Splitting(blocks, exact.h, is_kept=True)
    return Splitting([*blocks, last], exact.h)


def _has_domain(h: Penalty, dim: int) -> bool:
    return not all(np.isfinite(h.value(np.full(dim, far))) for far in (-1e19, 1e19))


def _block(part: Part, dim: int) -> Block:
    design = part.design or identity(dim)
    return Block(design, envelope_of(part.h, design.shape[0]))


def envelope_of(h: Penalty, size: int) -> Envelope:
    if h.terms is not None:
        l1, l2, lower, upper = h.terms
        return PiecewiseEnvelope(l1, l2=l2, lower=lower, upper=upper)
    return GroupEnvelope(h) if h.recipe and h.recipe[0] == GROUPS else ProxEnvelope(h)
