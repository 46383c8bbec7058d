"""Levels of a Poisson model that have no events, and so no finite weight.

That shows in a ray which lowers some margins of rows with no event, and changes no others. Finding
every such ray is a linear program; the two searches here find those of single levels.
"""

import numpy as np

from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._operators.design import Design

# Up to this many indicator columns, their Gram matrix is cheap beside a fit.
_MOST_INDICATORS = 256
# Indicators are 0 or 1, so whatever is smaller than this among them is rounding error.
_NEGLIGIBLE = 1e-8
# A weight that may go this far is as good as unbounded.
_FAR = 1e6


def unbounded_columns(
    design: Design, free: Array, psi: Penalty | None, events: Vector, empty: Vector
) -> Array:
    """The columns of such a ray. `events` and `empty` hold a 1 for each row of their kind."""
    if psi is not None:
        free = free & psi.loose(np.ones(free.size)) & (psi.recipe is not None)
    if free.any() and design.column_sizes is not None:
        for search in (_single_columns, _reference_level):
            ray = search(design, free, events, empty)
            if psi is not None and psi.terms is not None:  # a bound on one side may stop it
                ray *= np.abs(psi.project(_FAR * ray)) >= _FAR * np.abs(ray)
            if ray.any():
                change = design.times(ray)
                wrong = events * np.abs(change) + empty * change > _NEGLIGIBLE
                if not design.total(np.array([wrong.sum()]))[0]:
                    return np.flatnonzero(ray)
    return np.zeros(0, dtype=int)


def _single_columns(design: Design, free: Array, events: Vector, empty: Vector) -> Vector:
    """Columns that have one sign, and are zero wherever there is an event."""
    ray = np.zeros(free.size)
    chosen = np.flatnonzero(free & (design.gram_diagonal(events) == 0))
    if chosen.size:
        block = design.stored_columns(chosen).matrix().T
        sums, sizes = design.total(np.array([block @ empty, abs(block) @ empty]))
        ray[chosen] = -np.sign(sums) * (np.abs(sums) == sizes)
    return ray


def _reference_level(design: Design, free: Array, events: Vector, empty: Vector) -> Vector:
    """Of the sums of indicators that vanish at the events, the one nearest to -1 elsewhere."""
    ray = np.zeros(free.size)
    chosen = np.flatnonzero(free & (design.mean_squares == 1))
    if 1 < chosen.size <= _MOST_INDICATORS:
        block = design.stored_columns(chosen)
        values, vectors = np.linalg.eigh(design.total(block.gram(events)))
        if (flat := vectors[:, values < _NEGLIGIBLE]).size:
            values, vectors = np.linalg.eigh(flat.T @ design.total(block.gram(empty)) @ flat)
            basis = flat @ vectors[:, values > _NEGLIGIBLE] / np.sqrt(values[values > _NEGLIGIBLE])
            ray[chosen] = -basis @ (design.total(block.transposed_times(empty)) @ basis)
    return ray * (np.abs(ray) > _NEGLIGIBLE)
