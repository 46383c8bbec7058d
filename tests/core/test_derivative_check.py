import numpy as np
import pytest

import sn_sparse as sn
from sn_sparse.gallery import NonlinearDiffusion

PROBLEM = NonlinearDiffusion((12, 12))
X = np.random.default_rng(1).standard_normal(PROBLEM.dim)


def oracle(scale=1.0, offset=0.0, gradient=PROBLEM.gradient, hessian=PROBLEM.hessian):
    return sn.Oracle(
        lambda x: scale * PROBLEM.value(x) + offset,
        lambda x: scale * gradient(x),
        hessian=lambda x: scale * hessian(x),
        dim=PROBLEM.dim,
    )


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e12)])
def test_right_derivatives_pass_and_wrong_ones_are_named(scale, offset):
    report = sn.check_derivatives(oracle(scale, offset))
    assert report and report.gradient_error < 1e-4 and report.hessian_error < 1e-6

    report = sn.check_derivatives(oracle(scale, offset, lambda x: 1.05 * PROBLEM.gradient(x)), X)
    assert not report and "gradient disagrees" in str(report)

    report = sn.check_derivatives(
        oracle(scale, offset, hessian=lambda x: PROBLEM.hessian(1.01 * x))
    )
    assert not report and "Hessian disagrees" in report.message


def test_one_wrong_entry_is_found():
    def gradient(x):
        result = PROBLEM.gradient(x)
        result[70] *= -1
        return result

    assert "gradient disagrees" in sn.check_derivatives(oracle(gradient=gradient), X).message


@pytest.mark.parametrize(
    ("value", "gradient", "curvature", "x"),
    [
        (lambda x: x**2, lambda x: 2 * x, lambda x: 2 + 0 * x, 0.0),
        (lambda x: x**4, lambda x: 4 * x**3, lambda x: 12 * x**2, 0.0),
        (lambda x: x**4 - 4 * x, lambda x: 4 * x**3 - 4, lambda x: 12 * x**2, 0.0),
        (lambda x: x**4 - 4 * x, lambda x: 4 * x**3 - 4, lambda x: 12 * x**2, 1.0),
        (lambda x: 3 * x, lambda x: 3 + 0 * x, lambda x: 0 * x, 1.0),
        (lambda x: -np.log(x - 1), lambda x: 1 / (1 - x), lambda x: (1 - x) ** -2, 1.0001),
    ],
)
def test_no_false_alarm_at_flat_points_or_near_the_edge(value, gradient, curvature, x):
    assert sn.check_derivatives(
        sn.Oracle(value, gradient, hessp=lambda x, v: curvature(x) * v), [x]
    )


def test_zero_or_nan_for_a_hessian_is_wrong():
    for factor in (0.0, np.nan):
        wrong = sn.Oracle(PROBLEM.value, PROBLEM.gradient, hessp=lambda x, v, f=factor: f * v)
        assert "Hessian disagrees" in sn.check_derivatives(wrong, X).message


def test_a_value_drowned_in_rounding_is_not_passed():
    assert not sn.check_derivatives(oracle(offset=1e40))


def test_bad_points():
    barrier = sn.Oracle(lambda x: np.inf, lambda x: x)
    with pytest.raises(ValueError, match="no dim"):
        sn.check_derivatives(barrier)
    with pytest.raises(ValueError, match="domain"):
        sn.check_derivatives(barrier, [1.0])
