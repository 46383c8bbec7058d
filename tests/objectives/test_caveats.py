"""Warnings that the model is not the one that was meant."""

import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse.objectives import LeastSquares, Multinomial, Poisson
from sn_sparse.penalties import L1, Ball, Box, ElasticNet, NonNegative

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
LEVEL, X = np.arange(90) % 3, RNG.normal(size=(90, 2))
COUNTS, LEVELS = RNG.poisson(2, 90), np.eye(3)[LEVEL]


@pytest.mark.parametrize(("kind", "advice"), [(LeastSquares, "2, 1"), (Multinomial, "6, 3")])
@pytest.mark.parametrize("psi", [L1(0.5), ElasticNet(0.5, 1)])
def test_one_l1_weight_shrinks_the_intercept(kind, advice, psi):
    with pytest.warns(UserWarning, match=rf"intercept.*\[0.5, 0\], \[{advice}\]"):
        sn.minimize(kind(X, LEVEL, intercept=True), psi=psi)


def test_a_penalty_that_was_meant_passes_in_silence():
    for psi in (L1([1, 1, 0]), L1([1, 1, 1]), NonNegative(), None):
        assert sn.minimize(LeastSquares(X, LEVEL, intercept=True), psi=psi).success
    assert sn.minimize(LeastSquares(X, LEVEL), psi=L1()).success
    assert sn.minimize(LeastSquares(X, LEVEL, l2=[1, 1, 1], intercept=True), psi=L1()).success


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    ("level", "scale", "named"), [(1, 1, "2"), (2, -1e-9, "3"), (0, 1, "2, 3, 4")]
)
def test_a_level_with_no_events(form, level, scale, named):
    A = form(np.c_[X, scale * LEVELS[:, 1:]])
    for counts, weights in (
        (COUNTS * (level != LEVEL), None),
        (COUNTS, (level != LEVEL) | (COUNTS == 0)),
    ):
        with pytest.warns(UserWarning, match=rf"\[{named}\] have no finite optimum"):
            sn.minimize(Poisson(A, counts, intercept=True, sample_weight=weights))


def test_levels_with_a_finite_optimum_pass_in_silence():
    A, counts = np.c_[X, LEVELS], COUNTS * (LEVEL != 1)
    assert sn.minimize(Poisson(np.c_[A, 0 * X], COUNTS, intercept=True)).success
    assert sn.minimize(Poisson(A, counts, l2=1)).success
    assert sn.minimize(Poisson(X * LEVELS[:, 1:], counts)).success  # a column of both signs
    for psi in (L1(), NonNegative(), Ball(5)):
        assert sn.minimize(Poisson(A, counts), psi=psi).success
    with pytest.warns(UserWarning, match="no finite optimum"):
        sn.minimize(Poisson(A, counts), psi=Box(upper=3))
