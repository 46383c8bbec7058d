"""Standard errors, laid out as an estimator's attributes are."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._glm.covariance import Inference, NoCovariance
from .._glm.problem import Problem
from .._kernels.jit import Array


class StandardErrors(NamedTuple):
    #: Shaped like `coef_`.
    coef: Array
    #: Shaped like `intercept_`.
    intercept: Any
    #: Of a row of `coef_` followed by its intercept. Rows that were fitted apart have a matrix
    #: each, and a multinomial model has one matrix for all of its rows, one after another.
    covariance: Array
    #: What multiplied the model's variance: Pearson's estimate, or 1. One for each matrix.
    dispersion: Any


def standard_errors(estimator: Any, problem: Problem, *, robust: bool, counts: bool) -> Any:
    table, samples, (alpha, l1_ratio) = estimator._table(), problem.samples, estimator._penalty()
    Cs = np.broadcast_to(estimator._scaling.invert(alpha, samples.weights), len(table))
    parts = [(problem, table)]
    if samples.y.ndim > 1:
        parts = [(_one_target(problem, k), table[k : k + 1]) for k in range(samples.y.shape[1])]
    if sum(own.model.classes.size for own, _ in parts) != len(table):
        raise ValueError("standard errors need the y of the fit, but this has other targets")
    found = []
    try:
        for (own, rows), C in zip(parts, Cs, strict=False):
            inference = Inference(own, rows, C, l1_ratio, counts=counts)
            firsts = range(0, len(rows), inference.height)
            found += [inference.covariance(first, robust=robust) for first in firsts]
    except NoCovariance as error:
        name = [*map(repr, estimator.get_feature_names_out()), "the intercept"][error.column]
        raise ValueError(f"this fit has no standard errors: {str(error).format(name)}") from None
    matrices, dispersions = map(np.array, zip(*found, strict=True))
    variances = np.maximum(matrices.diagonal(axis1=1, axis2=2), 0.0).reshape(table.shape)
    coef, intercept = problem.model.split(np.sqrt(variances))
    intercept = intercept if np.ndim(estimator.intercept_) else intercept[0]
    only = 0 if len(found) == 1 else slice(None)
    return StandardErrors(
        coef.reshape(estimator.coef_.shape), intercept, matrices[only], dispersions[only]
    )


def _one_target(problem: Problem, k: int) -> Problem:
    samples = problem.samples
    offset = None if samples.offset is None else samples.offset[:, k : k + 1]
    return replace(problem, samples=replace(samples, y=samples.y[:, k], offset=offset))
