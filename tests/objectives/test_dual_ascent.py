"""The first step by dual coordinate ascent, and the gap that its dual point proves."""

import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn

KINDS = ["Logistic", "SquaredHinge", "LeastSquares", "SquaredEpsilonInsensitive"]


def text_like(seed, rows=600, columns=3000):
    rng = np.random.default_rng(seed)
    indices = (columns * rng.random((rows, 30)) ** 3).astype(int)
    X = sp.csr_matrix((rng.random(rows * 30) / 3, indices.ravel(), np.arange(rows + 1) * 30))
    X.sum_duplicates()
    return X, np.sign(X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(rows) - 1), rng


@pytest.mark.parametrize("seed", range(16))
def test_every_gap_bounds_the_error(seed):
    X, y, rng = text_like(seed)
    f = getattr(sn.objectives, KINDS[seed % 4])(
        *(X, y),
        C=10.0 ** rng.uniform(-2, 2),
        l2=rng.uniform(0.1, 3),
        intercept=[False, True, 5.0][seed % 3],
        sample_weight=rng.integers(3, size=y.size),
        offset=rng.standard_normal(y.size) / 2,
    )
    best = sn.minimize(f, solver="cg", ftol=1e-13)
    assert best.success and best.trace[0].solver != "dual"
    for ftol in (1e-2, 1e-7, 1e-12):
        result = sn.minimize(f, ftol=ftol)
        assert result.success and result.trace[0].solver == "dual"
        assert f.value(result.x) - best.fun <= ftol * result.fun
        for step in result.trace:
            assert step.gap is None or step.fun - best.fun <= step.gap + 1e-14 * best.fun


def test_it_needs_far_fewer_passes_than_newton_steps():
    f = sn.objectives.Logistic(*text_like(0)[:2], C=30)
    result, newton = sn.minimize(f), sn.minimize(f, solver="cg")
    passes = [r.trace[0].inner_iterations + r.nhessp + 2 * r.nit for r in (result, newton)]
    assert passes[0] < 0.6 * passes[1]


def test_slow_sweeps_are_given_up():
    X, y, _ = text_like(1)
    X = sp.vstack([X[:200]] * 3, format="csr")  # equal rows with different labels
    result = sn.minimize(sn.objectives.Logistic(X, y, C=1e5))
    assert result.success and result.trace[0].inner_iterations < 15


def test_a_time_limit_is_heeded():
    result = sn.minimize(sn.objectives.Logistic(*text_like(0)[:2]), max_time=0)
    assert result.status == sn.Status.MAX_TIME and result.nit == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_sum_begins_as_one_model_of_all_its_rows_does(kind):
    X, y, rng = text_like(2)
    model, offset = getattr(sn.objectives, kind), rng.standard_normal(y.size) / 2
    cuts = slice(100), slice(100, 350), slice(350, None)
    parts = sum(model(X[cut], y[cut], l2=1 / 3, offset=offset[cut]) for cut in cuts)
    together, single = sn.minimize(parts), sn.minimize(model(X, y, l2=1, offset=offset))
    assert together.success and together.trace[0].solver == "dual"
    assert together.trace[0].fun == pytest.approx(single.trace[0].fun, rel=1e-9)


def test_a_sum_that_is_no_single_model_still_ends_at_its_minimum():
    X, y, rng = text_like(3)
    center, unit = rng.standard_normal(X.shape[1]), sp.identity(X.shape[1], format="csr")
    pull = sn.Oracle(lambda x: x @ (x / 2 - center), lambda x: x - center, hessian=lambda x: unit)
    for other in pull, sn.objectives.LeastSquares(X, y):
        f = sn.objectives.Logistic(X, y) + other
        result = sn.minimize(f)
        assert result.success and result.fun == pytest.approx(sn.minimize(f, solver="cg").fun)
