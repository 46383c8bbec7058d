"""The scales in which rho and sigma are pure numbers. Nothing is rescaled: they are weights."""

import math
from typing import NamedTuple

import numpy as np

from .._core.objective import Evaluation
from .._feasibility.scaling import equilibrate
from .._kernels.jit import Vector
from .._kernels.vectors import dot, weighted_dot
from .constraints import stacked
from .hessian import Curvatures
from .splitting import Splitting, unlimited

#: An end from this size on likely stands for none, and tells nothing of x.
FAR_END = 1e15
# Nor does one under this share of 1 and of the largest, which is likely a zero that was rounded.
_TINY_END = 1e-8


class Units(NamedTuple):
    """A curvature for each unknown that is typical of f, and for each block's rows, the weights
    with which they would add about as much.
    """

    columns: Vector
    rows: list[Vector]
    #: A guess at the solution's length in the metric of `columns`.
    length: float


def find_units(splitting: Splitting, start: Evaluation, curvatures: Curvatures) -> Units:
    diagonal = curvatures.of_f(start).diagonal
    is_curved = (diagonal > 0) & np.isfinite(diagonal)
    operators = [block.design for block in splitting.blocks if block.stored is None]
    design, columns = stacked([curvatures.coupling, *operators]), np.ones(start.x.size)
    if design.shape[0] and (splitting.has_constraints or not is_curved.all()):
        columns = equilibrate(unlimited(design)).columns
    typical = float(np.median((diagonal / columns)[is_curved])) if is_curved.any() else 0.0
    if typical and not splitting.has_constraints:  # a penalty's rows say little about x
        columns, typical = np.where(is_curved, diagonal, typical * columns), 1.0
    rows = _row_weights(splitting, columns)
    slope = math.sqrt(dot(start.gradient, start.gradient / columns))
    kept = [columns][: splitting.is_kept]
    length = _length(splitting.released(start.x.size), start.x, columns, rows + kept)
    unit = typical * is_curved.mean()
    if length or not unit:
        unit = max(unit, slope / (length or 1.0))
    unit = unit if 0 < unit < math.inf else 1.0
    length = math.sqrt(unit) * max(length, slope / unit)
    return Units(unit * columns, [unit * weights for weights in rows], length)


def _row_weights(splitting: Splitting, columns: Vector) -> list[Vector]:
    weights = []
    for block in splitting.blocks:
        squares = block.envelope.pooled(block.row_squares(1 / columns))
        weights.append(1 / np.where(squares > 0, squares, squares.max(initial=0.0) or 1.0))
    return weights


def _length(splitting: Splitting, x: Vector, columns: Vector, rows: list[Vector]) -> float:
    """A guess at the length of the solution: that of x and its violations, or of the ends."""
    squares, sizes, roots = weighted_dot(x, columns, x), [np.zeros(0)], [np.zeros(0)]
    for block, weights in zip(splitting.blocks, rows, strict=True):
        if (ends := block.envelope.ends) is not None:
            z = block.design.times(x)
            excess = z - block.envelope.project(z)
            squares += weighted_dot(excess, weights, excess)
            sizes += [np.broadcast_to(np.abs(end), weights.shape) for end in ends]
            roots += 2 * [np.sqrt(weights)]
    size = np.concatenate(sizes)
    size[size >= FAR_END] = 0.0
    away = (size * np.concatenate(roots))[size > _TINY_END * min(1.0, size.max(initial=0.0))]
    typical = np.median(away) ** 2 * min(x.size, away.size) if away.size else 0.0
    return math.sqrt(max(squares, typical))
