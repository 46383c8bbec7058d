"""Unknowns with several axes."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import sn_sparse as sn
from sn_sparse.penalties import L1, Box, Elementwise

SHAPE = (2, 3, 4)
TARGET = np.random.default_rng(0).uniform(0.3, 3, SHAPE)
START = np.zeros(SHAPE, order="F")


def shaped(function):
    def checked(*arrays):
        assert all(array.shape == SHAPE for array in arrays)
        return function(*arrays)

    return checked


value = shaped(lambda x: np.sum(np.exp(x) - TARGET * x))
gradient = shaped(lambda x: np.asfortranarray(np.exp(x) - TARGET))
hessp = shaped(lambda x, v: np.exp(x) * v)
matrix = shaped(lambda x: sparse.diags(np.exp(x).ravel()))


@pytest.mark.parametrize(
    "extras",
    [
        {},
        {"hessp": hessp},
        {"hessp": hessp, "hessian_diagonal": shaped(np.exp)},
        {"hessp": hessp, "hessian_approximation": matrix},
        {"hessian": matrix, "near_null_space": np.ones(SHAPE)},
        {"hessian": lambda x: matrix(x).toarray().reshape(2 * SHAPE)},
    ],
)
def test_every_form_of_the_hessian(extras):
    oracle = sn.Oracle(value, gradient, **extras)
    result = sn.minimize(
        oracle,
        START,
        metric=TARGET,
        preconditioner="jacobi" if "hessian_diagonal" in extras else "auto",
    )
    np.testing.assert_allclose(result.x, np.log(TARGET), atol=1e-3)
    np.testing.assert_array_equal(result.jac, gradient(result.x))
    assert result.success and sn.check_derivatives(oracle, START)
    assert not sn.check_derivatives(sn.Oracle(value, np.exp, **extras), START)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_run_is_that_of_the_flat_problem(dtype):
    """So the precision is seen, and differences are counted and kept within the bounds."""

    def run(shape):
        target = TARGET.reshape(shape)
        oracle = sn.Oracle(
            lambda x: dtype(np.sum(np.exp(x) - target * x)), lambda x: dtype(np.exp(x) - target)
        )
        return sn.minimize(oracle, np.zeros(shape), psi=Box(-target / 4, target / 4))

    ours, flat = run(SHAPE), run((24,))
    assert ours.success and ours.njev == flat.njev and ours.x.ravel().tolist() == flat.x.tolist()


def test_optional_methods_callbacks_and_rules():
    used = set()

    def along_line(x, s):
        used.add("line")
        return lambda t: (value(x + t * s), np.sum(gradient(x + t * s) * s))

    def error_bound(x, subgradient):
        return used.add((x.shape, subgradient.shape))

    def callback(state):
        used.add((state.x.shape, state.previous_x.shape, state.subgradient.shape))

    oracle = SimpleNamespace(value=value, gradient=gradient, hessian=matrix)
    oracle.along_line, oracle.error_bound = shaped(along_line), error_bound
    assert sn.minimize(oracle, START - 3, callback=callback).success
    assert used == {"line", (SHAPE,) * 2, (SHAPE,) * 3}

    def rule(point):
        return abs(gradient(point.x)).max() < 1e-9 and point.subgradient.shape == SHAPE

    oracle.error_bound = lambda x: value(x) - value(np.log(TARGET))
    for given in (rule, SimpleNamespace(is_met=rule)):
        result = sn.minimize(oracle, START, stopping_rule=given)
        assert result.success and result.gap < 1e-12


class Positive(Elementwise):
    value = staticmethod(shaped(lambda x: 0.0 if x.min() >= 0 else np.inf))
    prox = staticmethod(shaped(lambda x, step: np.maximum(x, 0)))
    slopes = staticmethod(shaped(lambda x: (np.where(x > 0, 0, -np.inf), 0 * x)))


def test_penalties():
    oracle = sn.Oracle(value, gradient, hessp=hessp)
    plain = SimpleNamespace(value=Positive.value, prox=lambda x, t: Positive.prox(x, x).ravel())
    for psi, scale in [(Positive(), 1), (plain, 1), (L1(TARGET / 4) + Box(START), 0.75)]:
        result = sn.minimize(oracle, START - 1, psi=psi)
        np.testing.assert_allclose(result.x, np.maximum(np.log(scale * TARGET), 0), atol=1e-3)
        assert result.fun == pytest.approx(value(result.x) + psi.value(result.x))
    np.testing.assert_allclose(L1(TARGET).prox(TARGET, 0.25), 0.75 * TARGET)


def test_a_sum_with_a_built_in_objective():
    squares = sn.objectives.LeastSquares(np.eye(24), TARGET.ravel())
    total = squares + sn.Oracle(value, gradient)
    x = sn.minimize(total, START, rtol=1e-9).x
    np.testing.assert_allclose(squares.gradient(x.ravel()), -gradient(x).ravel(), atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 1), (1, 3), (1, 3, 1)])
def test_a_row_or_a_column_is_a_vector(shape):
    oracle = sn.Oracle(lambda x: x @ x - x[2], lambda x: 2 * x - [0, 0, 1])
    np.testing.assert_allclose(sn.minimize(oracle, np.ones(shape)).x, [0, 0, 0.5], atol=1e-4)


def test_a_transposed_array_is_refused():
    for oracle, psi in [
        (sn.Oracle(value, lambda x: gradient(x).T), None),
        (sn.Oracle(value, gradient, hessp=lambda x, v: v.T), None),
        (sn.Oracle(value, gradient), L1() + Box(upper=TARGET.T)),
        (sn.Oracle(value, gradient), SimpleNamespace(value=np.sum, prox=lambda x, t: x.T)),
    ]:
        with pytest.raises(ValueError, match=r"shape \(4, 3, 2\), but x has shape \(2, 3, 4\)"):
            sn.minimize(oracle, START, psi=psi)
