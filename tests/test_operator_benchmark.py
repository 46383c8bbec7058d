"""The operator benchmark's problems are what they claim, and its counts are as defined."""

import numpy as np
import pytest

from benchmarks.operator_parts import Problem, squares
from benchmarks.operator_peers import Counter
from benchmarks.operator_problems import SETS, make


@pytest.mark.parametrize("name", [name for names in SETS.values() for name in names])
def test_derivatives_match_differences(name):
    problem, rng = make(name), np.random.default_rng(0)
    u, v, shake = rng.normal(size=(3, problem.start.size))
    x, h = problem.start + 1e-3 * shake, 1e-7
    (above, ahead), (below, behind) = (problem.value_and_gradient(x + t * v) for t in (h, -h))
    (value, gradient), product = problem.value_and_gradient(x), problem.hessp(x, v)
    slope = pytest.approx(gradient @ v, rel=1e-4, abs=1e-15 * abs(value) / h)
    assert (above - below) / (2 * h) == slope
    assert np.linalg.norm((ahead - behind) / (2 * h) - product) < 1e-4 * np.linalg.norm(product)
    assert v @ product > 0 and u @ product == pytest.approx(v @ problem.hessp(x, u))


def test_a_point_counts_once_and_must_be_within_the_bounds():
    counter = Counter(Problem(squares(), np.full(1, 3.0), lower=1.0, l1=1.0), target=2.0)
    for x in (2.0, 0.0, 2.0, 1.0):
        counter.value(np.array([x]))
        counter.gradient(np.array([x]))
    counter.hessp(np.ones(1), np.ones(1))
    assert (counter.reached, counter.calls) == (3, 4)
