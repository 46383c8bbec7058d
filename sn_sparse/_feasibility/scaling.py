"""Equilibration. A is never rescaled: rows get weights, and columns a metric."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.jit import Vector
from .._operators.design import StoredDesign
from .system import System

_MAX_SWEEPS = 8
_SETTLED = 0.5  # the change of a logarithm that no longer matters
_PROBES = 8
# Lengths that precondition the dual are worth more. The variance of their logarithms follows.
_LENGTH_PROBES = 24
_LENGTH_NOISE = 1.7 / _LENGTH_PROBES
# Bounds that give way easily cut fewer steps short.
_BOUND_WEIGHT = 0.03
_STRESS = 1e4


@dataclass(frozen=True)
class Scaling:
    """`diag(rows)^(1/2) A diag(columns)^(-1/2)` has rows of length about 1.

    `rows` and `bounds` are the weights of squared violations.
    """

    rows: Vector
    columns: Vector
    bounds: Vector

    def stressing(self, system: System, x: Vector, tol: float) -> Scaling:
        """More weight on what x still violates, which rounding error in the rest may be hiding."""
        rows = system.rows.violations(system.design.times(x)) > tol
        bounds = system.bounds.violations(x) > tol
        stressed = (
            self.rows * np.where(rows, _STRESS, 1),
            self.bounds * np.where(bounds, _STRESS, 1),
        )
        return Scaling(stressed[0], self.columns, stressed[1])


def equilibrate(system: System, *, geometric: bool = True) -> Scaling:
    """Balance the entries' geometric means if asked, and then their sums of squares.

    Geometric means tend to find the units in which a model was meant, but tiny entries upset them.
    """
    stored, columns = system.stored, np.ones(system.design.shape[1])
    if stored is not None and stored.values is not None and geometric:
        columns = _usable(np.exp(2 * _column_logarithms(system, stored)))
    rows = 1 / _usable(_weighted_row_squares(system, 1 / columns))
    columns = _usable(column_squares(system, rows))
    return Scaling(
        1 / _usable(_weighted_row_squares(system, 1 / columns)), columns, _BOUND_WEIGHT * columns
    )


def unit_scaling(system: System) -> Scaling:
    height, width = system.design.shape
    return Scaling(np.ones(height), np.ones(width), np.ones(width))


def normalize_rows(system: System) -> Scaling:
    """What two passes over A can do."""
    stored, ones = system.stored, np.ones(system.design.shape[1])
    rows = 1 / _usable(
        _weighted_row_squares(system, ones) if stored is None else stored.row_squares
    )
    columns = _usable(column_squares(system, rows))
    return Scaling(rows, columns, columns)


def row_squares(system: System, pause: Callable[[], None]) -> Vector:
    """For an operator they take a product for each row, or each column if those are fewer."""
    if (stored := system.stored) is not None:
        return stored.row_squares
    design, (height, width) = system.design, system.design.shape
    squares = np.zeros(height)
    for k in range(min(height, width)):
        pause()
        if width <= height:
            squares += np.square(design.times(np.eye(1, width, k)[0]))
        else:
            squares[k] = np.square(design.transposed_times(np.eye(1, height, k)[0])).sum()
    return squares


def row_weights(system: System, pause: Callable[[], None]) -> Vector:
    """The rows' inverse squared lengths. Estimates keep only the spread that is not their noise."""
    design, generator = system.design, np.random.default_rng(0)
    if system.stored or min(design.shape) <= _LENGTH_PROBES:
        return 1 / _usable(row_squares(system, pause))
    squares = np.zeros(design.shape[0])
    for _ in range(_LENGTH_PROBES):
        pause()
        squares += np.square(design.times(2.0 * generator.integers(2, size=design.shape[1]) - 1))
    logarithms = np.log(_usable(squares / _LENGTH_PROBES))
    mean, kept = logarithms.mean(), 1 - _LENGTH_NOISE / max(logarithms.var(), _LENGTH_NOISE)
    return np.exp(-mean - kept * (logarithms - mean))


def column_squares(system: System, weights: Vector) -> Vector:
    """`sum_i weights_i a_ij^2`, estimated for an operator."""
    design = system.design
    if (squares := design.gram_diagonal(weights)) is not None:
        return squares
    return _mean_square(design.transposed_times, weights)


def _weighted_row_squares(system: System, weights: Vector) -> Vector:
    if (stored := system.stored) is None:
        return _mean_square(system.design.times, weights)
    squares = None if stored.values is None else np.square(stored.values, dtype=np.float64)
    return with_values(stored, squares).times(weights)


def _mean_square(product: Callable[[Vector], Vector], weights: Vector) -> Vector:
    generator, roots = np.random.default_rng(0), np.sqrt(weights)
    probes = (product(roots * generator.standard_normal(roots.size)) for _ in range(_PROBES))
    return sum(map(np.square, probes), start=np.zeros(1)) / _PROBES


def _column_logarithms(system: System, stored: StoredDesign) -> Vector:
    """Fit `log |a_ij|` by a term for the row plus one for the column, each in turn."""
    magnitudes = np.abs(stored.values, dtype=np.float64)
    present = magnitudes > 0
    pattern = with_values(stored, None if present.all() else present.astype(np.float64))
    logarithms = with_values(stored, np.log(magnitudes, out=magnitudes, where=present))
    across, down = np.ones(stored.shape[1]), np.ones(stored.shape[0])
    row_sums, row_counts = logarithms.times(across), np.maximum(pattern.times(across), 1)
    sums, counts = system.total([logarithms.transposed_times(down), pattern.transposed_times(down)])
    columns = np.zeros(stored.shape[1])
    for _ in range(_MAX_SWEEPS):
        rows = (row_sums - pattern.times(columns)) / row_counts
        before = columns
        columns = (sums - system.total(pattern.transposed_times(rows))) / np.maximum(counts, 1)
        if np.abs(columns - before).max() <= _SETTLED:
            break
    return columns


def with_values(stored: StoredDesign, values: Vector | None) -> StoredDesign:
    return StoredDesign(stored.starts, stored.columns, values, stored.shape[1])


def _usable(squares: Vector) -> Vector:
    """Empty rows and columns keep their units."""
    return np.where(squares > 0, np.clip(squares, 1e-290, 1e290), 1.0)
