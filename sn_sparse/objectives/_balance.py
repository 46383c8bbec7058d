"""A change of the slopes u that makes `A^T u` take given values in a few unknowns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._core.objective import DOUBLE
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .._operators.design import StoredDesign
from ._margins import MarginEvaluation

# Curvatures, where each column's own is 1. A Hessian resolves those above the first, and products
# with the columns those above the second. Below the third, columns repeat each other to rounding.
_STRONG, _WEAK, _FLAT = 1e-10, 1e-20, 1e-27
# Each round of iterative refinement gains two digits or more.
_REFINEMENTS = 6
# A gap does not count the rounding of f itself, nor an effect of the data's that is as small.
_VALUE_ROUNDING = 16 * DOUBLE


def balance(
    blocks: Sequence[Block], chosen: Array, ridge: Vector, residual: Vector, pulled: Array
) -> tuple[Vector, float] | None:
    """Newton's step in the chosen unknowns, which the blocks' slopes follow, if it leaves only
    rounding; and the square root of what that may be worth. `pulled` marks the penalized ones.
    """

    def bend(step: Vector) -> tuple[Vector, float]:
        sums = np.sum([block.bend(step) for block in blocks], axis=0)
        return sums[:-1] + ridge * step, sums[-1]

    hessian = np.diag(ridge) + sum(block.hessian() for block in blocks)
    if not np.isfinite(hessian).all() or (root := _inverse_root(hessian, bend)) is None:
        return None
    step, left, noise = np.zeros(chosen.size), residual, None
    for _ in range(_REFINEMENTS):
        correction = -root @ (left @ root)
        step = step + correction
        left = left + ridge * correction + sum(block.move(correction) for block in blocks)
        if noise is None:
            noise = np.sum([block.rounding() for block in blocks], axis=0)
        if (np.abs(left) <= noise + DOUBLE * np.abs(residual)).all():
            doubt = float(np.linalg.norm(noise[:, None] * root))
            # Where the loss is flat, noise hides a slope: a penalty's, or that of the data's last
            # digits, which counts for as far as x has gone that way.
            if root.shape[1] < chosen.size:
                x = blocks[0].part.x[chosen]
                adrift = blocks[0].less_class_means(x - root @ (bend(x)[0] @ root))
                hidden = dot(noise * ~pulled, np.abs(adrift))
                hidden *= hidden > _VALUE_ROUNDING * abs(blocks[0].part.value)
                doubt += math.sqrt(hidden + dot(noise * pulled, np.abs(x)))
            return step, doubt
    return None


class Block:
    """The columns of one linear model that hold the chosen unknowns, and its change of slopes."""

    def __init__(self, part: MarginEvaluation, chosen: Array) -> None:
        self.part, self._model, count = part, part.objective, part.objective._classes
        self._indices, self._position = np.unique(chosen // count, return_inverse=True)
        self._places, self._size = (
            self._position * count + chosen % count,
            self._indices.size * count,
        )
        self._total = self._model._design.total
        self._shift: Array | float = 0.0

    @cached_property
    def _columns(self) -> StoredDesign:
        return self._model._block(self._indices)

    def hessian(self) -> Array:
        whole = self.part.loss_hessian(self._columns)
        return self._total(whole[np.ix_(self._places, self._places)])

    def less_class_means(self, step: Vector) -> Vector:
        """Along those the loss is flat whatever the data are."""
        if (count := self._model._classes) == 1:
            return step
        return step - np.bincount(self._position, step)[self._position] / count

    def _padded(self, step: Vector) -> Vector:
        padded = np.zeros(self._size)
        padded[self._places] = step
        return padded

    def _follow(self, step: Vector) -> tuple[Array, Vector]:
        change = self._model._times(self._columns, self._padded(step))
        shift, curvature = self.part.slope_change(change)
        product = self._model._transposed_times(self._columns, shift)[self._places]
        return shift, self._total(np.append(product, curvature))

    def bend(self, step: Vector) -> Vector:
        """`H s`, with `s^T H s` appended."""
        return self._follow(step)[1]

    def move(self, step: Vector) -> Vector:
        """Let the slopes follow a step, and return `H s`."""
        more, sums = self._follow(step)
        self._shift += more
        return sums[:-1]

    def gradient_change(self) -> Vector:
        return self._model._transposed_times(self._model._design, np.asarray(self._shift))

    def loss_gap(self, scale: float) -> float:
        """The loss's Fenchel-Young gap over all rows, at this multiple of the shifted slopes."""
        own = self.part.loss_gap(scale * self._shift - (1 - scale) * self.part.slopes)
        return self._model._total(own)[0]

    def _sizes(self) -> Vector:
        """Of each row's slopes and their change."""
        sizes = np.abs(self.part.slopes) + np.abs(self._shift)
        return sizes if sizes.ndim == 1 else np.einsum("ic->i", sizes)

    def rounding(self) -> Vector:
        """The rounding error in each unknown's sum over the shifted slopes."""
        sizes = self._sizes()
        own = np.append(self._columns.gram_diagonal(sizes), [sizes.sum(), sizes.size])
        sums = np.sqrt(self._total(own))
        return (_VALUE_ROUNDING + DOUBLE * sums[-1]) * sums[-2] * sums[self._position]


def _inverse_root(hessian: Array, bend: Callable[[Vector], tuple[Vector, float]]) -> Array | None:
    """R with `R R^T` the inverse of H on its range, or None if rounding hides that range.

    `bend(v)` gives `H v` and the loss's `v^T H v` from the columns, which keep the digits of weak
    directions: a far-off column differs from the intercept's by less than the Hessian can show.
    """
    sizes = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))[:, None]
    values, vectors = np.linalg.eigh(hessian / sizes / sizes.T)
    strong, vectors = values > _STRONG, vectors / sizes
    root, weak = vectors[:, strong] / np.sqrt(values[strong]), vectors[:, ~strong]
    if weak.size == 0:
        return root
    for _ in range(2):  # first to part them from the strong ones, then to measure them
        bent = [bend(vector) for vector in weak.T]
        if max(curvature for _, curvature in bent) <= _FLAT:
            return root
        products = np.column_stack([product for product, _ in bent])
        weak, curvatures = weak - root @ (root.T @ products), weak.T @ products
    values, vectors = np.linalg.eigh(curvatures)
    resolved, weak = values > _WEAK, weak @ vectors
    flat = weak[:, ~resolved] @ np.cos(np.arange(np.count_nonzero(~resolved)))  # a mix of all
    if not bend(flat)[1] <= _FLAT * len(hessian):
        return None
    return np.hstack([root, weak[:, resolved] / np.sqrt(values[resolved])])
