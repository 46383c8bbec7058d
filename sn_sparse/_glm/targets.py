"""Several targets on one copy of the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._kernels.jit import Array
from .problem import Problem


def prepared_by_rows(problem: Problem, *, all_columns: bool = False) -> tuple[Problem, Array]:
    """`prepared` for the features alone, with no samples merged, and the rows that it kept."""
    numbered = replace(problem.samples, y=np.arange(problem.samples.weights.size), offset=None)
    ready = replace(problem, samples=numbered).prepared(all_columns=all_columns)
    return ready, ready.samples.y


def each_target(problem: Problem) -> Iterator[Problem]:
    """A prepared problem for each column of y, or for y if it is a vector."""
    y, offset = problem.samples.y, problem.samples.offset
    if y.ndim == 1:
        yield problem.prepared()
        return
    shared, rows = prepared_by_rows(problem)
    for k in range(y.shape[1]):
        own = None if offset is None else offset[rows, k : k + 1]
        yield replace(shared, samples=replace(shared.samples, y=y[rows, k], offset=own))
