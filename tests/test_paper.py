"""The paper's experiments: our counts beside those of its authors' program."""

from itertools import islice

import numpy as np
import pytest

import sn_sparse as sn
from benchmarks.baselines import cubic_newton, fast_gradient_method, gradient_method
from benchmarks.paper_problems import RESIDUAL, dense_experiments
from tests.problems import PlainLogistic, classification


def to_the_residual(experiment, **settings):
    def stop(state):
        if state.fun - experiment.optimum <= RESIDUAL:
            raise StopIteration

    result = sn.minimize(experiment.oracle, experiment.x0, rtol=0, callback=stop, **settings)
    assert abs(result.fun - experiment.optimum) <= RESIDUAL
    return result


@pytest.mark.parametrize("experiment", dense_experiments(), ids=lambda experiment: experiment.name)
def test_exact_counts_are_within_a_tenth_of_the_authors(experiment):
    exact = to_the_residual(experiment, method="exact", h0=experiment.h0, metric=experiment.metric)
    assert (exact.nit, exact.njev) == pytest.approx(experiment.published, rel=0.1)
    assert to_the_residual(experiment).nit <= 1.05 * exact.nit


@pytest.mark.parametrize(
    ("method", "iterations"),
    [(cubic_newton, 11), (gradient_method, 60), (fast_gradient_method, 60)],
)
def test_baselines_converge(method, iterations):
    X, y = classification(0)
    *_, x = islice(method(sn.objectives.Logistic(X, y), np.ones(15), X.T @ X), iterations)
    np.testing.assert_allclose(x, PlainLogistic(X, y).minimizer(), atol=1e-3)
