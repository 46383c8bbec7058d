import numpy as np
import pytest

import sn_sparse as sn
from sn_sparse.objectives import PowerChain


@pytest.mark.parametrize(("n", "q"), [(1, 3), (2, 2), (9, 2.5), (9, 4)])
def test_derivatives(n, q):
    assert sn.check_derivatives(PowerChain(n, q))


def test_value():
    assert PowerChain(3, 3).value([1, 3, -1]) == pytest.approx((8 + 64 + 1) / 3)


def test_algorithm_2_takes_as_many_iterations_as_the_authors_program():
    values = []
    sn.minimize(
        PowerChain(500, 3),
        np.ones(500),
        method="exact",
        h0=48**0.5,
        rtol=0,
        max_iter=510,
        callback=lambda state: values.append(state.fun),
    )
    assert 1 + np.argmax(np.array(values) < 1e-8) == pytest.approx(506, abs=2)


@pytest.mark.parametrize("q", [2, 3, 4])
def test_default_settings_reach_the_degenerate_minimum(q):
    result = sn.minimize(PowerChain(60, q), np.ones(60))
    assert result.success and result.fun < 1e-9


@pytest.mark.parametrize(("n", "q"), [(0, 3), (2.5, 3), (5, 1.5), (5, np.nan)])
def test_bad_arguments(n, q):
    with pytest.raises(ValueError, match="must be"):
        PowerChain(n, q)
