"""Judging fits on the samples that they have not seen."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.jit import Array, Vector
from .path import fit_path
from .problem import Fit, Problem


def held_out_margins(
    problem: Problem, fold_of_sample: Array, folds: int, fit: Callable[[Problem, int], Fit]
) -> Array:
    """Each sample's margins under `fit(problem without its fold, fold)`. No data are copied."""
    samples, rows = problem.samples, range(problem.model.classes.size)
    margins = np.empty((samples.y.size, len(rows)))
    for fold in range(folds):
        held_out, certain = fold_of_sample == fold, {}
        rest = replace(problem, samples=replace(samples, weights=samples.weights * ~held_out))
        for row in () if problem.model.scheme in ("regression", "multinomial") else rows:
            if not (sides := rest.sides(row)).all():  # the other folds hold only one side
                certain[row] = math.inf if sides[0] else -math.inf
        for row, weights in enumerate(fit(replace(rest, skipped=certain), fold).table):
            margins[held_out, row] = certain.get(row) or samples.X.times(weights)[held_out]
    return margins


def on_rows(problem: Problem, rows: Array) -> Problem:
    """The problem on a copy of a fold's samples."""
    own = problem.samples.take(rows)
    if not own.weights.any():
        raise ValueError("a fold leaves no sample with a weight above zero to fit")
    return replace(problem, samples=own, skipped=problem.model.certain_rows(own))


def search_grid(
    problem: Problem,
    folds: Iterable[tuple[Array, Array]],
    Cs: Vector,
    l1_ratios: Vector,
    rate: Callable[[list[Fit], Array], list[float]],
    map_folds: Callable[..., Any] = map,
) -> tuple[list[Fit], Array, Array]:
    """All fits, and their tables and scores by fold, ratio and C.

    A fold is the samples to fit, which are copied, and those on which to `rate` the fits.
    """

    def search(fold: tuple[Array, Array]) -> tuple[list[Fit], list[float]]:
        rest = on_rows(problem, fold[0]).prepared()
        fits = [fit for ratio in l1_ratios for fit in fit_path(rest, Cs, ratio)]
        return fits, rate(fits, fold[1])

    by_fold, scores = zip(*map_folds(search, folds), strict=True)
    fits, shape = [fit for own in by_fold for fit in own], (-1, l1_ratios.size, Cs.size)
    tables = np.reshape([fit.table for fit in fits], shape + fits[0].table.shape)
    return fits, tables, np.reshape(scores, shape)


def best_of(scores: Array) -> tuple[Array, ...]:
    """Each fold's best C and ratio, as positions. A tie goes to the earlier C; NaN never wins."""
    by_C = np.where(np.isnan(scores), -np.inf, scores).swapaxes(1, 2)
    return np.unravel_index(by_C.reshape(len(scores), -1).argmax(axis=1), by_C.shape[1:])


def one_standard_error(scores: Array) -> tuple[Vector, int, int]:
    """From scores by fold and increasing C: the standard errors of their means, the position of
    the best mean, and the first whose mean is within the best one's standard error of it.
    """
    means, folds = scores.mean(axis=0), len(scores)
    with np.errstate(invalid="ignore"):  # a score may be infinite
        errors = np.sqrt(((scores - means) ** 2).sum(axis=0) / (folds * max(folds - 1, 1)))
    best = int(np.where(np.isnan(means), -np.inf, means).argmax())
    close = np.flatnonzero(means >= means[best] - errors[best])
    return errors, best, int(close.min(initial=best))
