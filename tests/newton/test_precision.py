"""Oracles in single precision, and oracles that are defined only within bounds."""

import math

import numpy as np
import pytest
from scipy import optimize

import sn_sparse as sn
from sn_sparse.penalties import BoundedL1, Box, NonNegative, Simplex
from tests.problems import PlainLogistic, classification

# What the oracle does to its single-precision results before the solver sees them.
DISGUISES = {
    "as they are": lambda result, x: result,
    "converted": lambda result, x: np.float64(result),
    "with a double term": lambda result, x: np.float64(result) * (1 + 1e-9),
}


def single_logistic(seed, form, disguise):
    X, y = classification(seed, rows=300, columns=20, density=1)
    single = PlainLogistic(np.float32(X), np.float32(y))

    def wrap(function):
        return lambda x, *more: DISGUISES[disguise](function(*map(np.float32, (x, *more))), x)

    second = {
        "dense": {"hessian": wrap(single.hessian)},
        "hessp": {"hessp": wrap(lambda x, v: np.float32(single.hessian(x)) @ v)},
        "gradients": {},
    }[form]
    return sn.Oracle(wrap(single.value), wrap(single.gradient), dim=20, **second), PlainLogistic(
        X, y
    )


every_kind = pytest.mark.parametrize(
    ("form", "disguise"), [(f, d) for f in ("dense", "hessp", "gradients") for d in DISGUISES]
)


@every_kind
@pytest.mark.parametrize("seed", range(3))
def test_single_precision_succeeds_at_its_own_accuracy(seed, form, disguise):
    oracle, exact = single_logistic(seed, form, disguise)
    result = sn.minimize(oracle)
    assert result.success and result.convex, result.message
    assert result.njev < 600
    np.testing.assert_allclose(result.x, exact.minimizer(), atol=1e-4)


@every_kind
def test_check_derivatives_knows_single_precision(form, disguise):
    oracle, _ = single_logistic(0, form, disguise)
    assert (report := sn.check_derivatives(oracle)), report.message
    wrong = sn.Oracle(oracle.value, lambda x: oracle.gradient(x) * np.float32(1.1), dim=20)
    assert "disagrees" in sn.check_derivatives(wrong).message


def test_single_precision_values_alone():
    oracle, exact = single_logistic(0, "gradients", "as they are")
    result = optimize.minimize(oracle.value, np.zeros(20), method=sn.scipy_method)
    assert result.success, result.message
    assert exact.value(result.x) == pytest.approx(exact.value(exact.minimizer()), rel=1e-5)


def test_round_numbers_are_not_taken_for_single_precision():
    centre = np.array([1 / 3, 2.0, np.pi])
    oracle = sn.Oracle(lambda x: np.sum(np.cosh(x - centre)), lambda x: np.sinh(x - centre), dim=3)
    np.testing.assert_allclose(sn.minimize(oracle).x, centre, rtol=1e-10)


class OwnOrthant:
    def value(self, x):
        return 0.0 if x.min() >= 0 else math.inf

    def prox(self, x, step):
        return np.maximum(x, 0)


NARROW = np.array([1e-9, 0.3, 0, 2, 2, 2])


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize(
    ("psi", "upper"),
    [
        (NonNegative(), np.inf),
        (OwnOrthant(), np.inf),
        (Box(0, NARROW), NARROW),
        (BoundedL1(0.0, 0, 0.5), 0.5),
        (Simplex(), np.inf),
    ],
)
def test_functions_are_called_only_within_the_bounds(psi, upper, summed):
    tilt, seen = np.array([-1.0, -2, -1, 3, -0.5, 1]), []

    def gradient(x):
        seen.append(x)
        return 2.5 * x**1.5 + tilt

    def value(x):
        seen.append(x)
        return np.sum(x**2.5 + tilt * x)

    oracle = sn.Oracle(value, gradient, dim=6)
    result = sn.minimize(sn.objectives.Sum(oracle) if summed else oracle, psi=psi)
    assert result.success, result.message
    assert (np.array(seen) >= 0).all() and (np.array(seen) <= upper).all()
    level = -gradient(result.x)[1] if isinstance(psi, Simplex) else 0.0
    answer = np.minimum((np.maximum(-tilt - level, 0) / 2.5) ** (2 / 3), upper)
    np.testing.assert_allclose(result.x, answer, atol=1e-7)
