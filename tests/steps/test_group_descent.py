import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn


def random_problem(seed):
    """Groups of uneven sizes in any order, with some unweighted and some columns in none."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((80, 600))
    X[:, 1::2] += X[:, ::2]
    X *= 10 ** rng.uniform(-1, 1, 600) if seed % 2 else 1.0
    X[:, rng.choice(600, 5)] = 0.0
    if seed % 3 == 0:
        X = sp.csr_matrix(X * (rng.random(X.shape) < 0.2))
    scores = X[:, :8] @ rng.standard_normal(8) + rng.standard_normal(80)
    groups = np.split(rng.permutation(600)[3:], np.sort(rng.choice(np.arange(1, 597), 90, False)))
    settings = {"l2": 0.1 * (seed % 5 == 0), "intercept": seed % 4 < 2}
    if seed % 2:
        f = sn.objectives.LeastSquares(X, scores, **settings)
    else:
        f = sn.objectives.Logistic(X, np.sign(scores), **settings)
    pull = f.gradient(np.zeros(f.dim))
    weights = np.full(len(groups), 0.05 * max(np.linalg.norm(pull[own]) for own in groups))
    weights[np.argmin([own.size for own in groups])] = 0.0
    return f, groups, weights


@pytest.mark.parametrize("seed", range(12))
def test_the_result_meets_the_optimality_conditions(seed):
    f, groups, weights = random_problem(seed)
    result = sn.minimize(f, psi=sn.penalties.GroupLasso(groups, weights))
    assert result.success and result.trace[0].solver == "groups"
    gradient, slack = f.gradient(result.x), 1e-3 * weights.max()
    for own, weight in zip(groups, weights, strict=True):
        if size := np.linalg.norm(result.x[own]):
            assert np.linalg.norm(gradient[own] + weight * result.x[own] / size) < slack
        else:
            assert np.linalg.norm(gradient[own]) < weight + slack
    assert np.abs(np.delete(gradient, np.concatenate(groups))).max() < slack
    assert np.count_nonzero(result.x) < 0.8 * f.dim


@pytest.mark.parametrize("method", ["inexact", "exact"])
def test_it_agrees_with_proximal_gradients_in_fewer_passes(method):
    f, groups, weights = random_problem(2)
    psi = sn.penalties.GroupLasso(groups, weights)
    ours, theirs = (sn.minimize(f, psi=psi, solver=s, method=method) for s in ("auto", "prox"))
    assert ours.success and ours.fun == pytest.approx(theirs.fun, rel=1e-7)
    assert ours.nhessp < 0.7 * theirs.nhessp
