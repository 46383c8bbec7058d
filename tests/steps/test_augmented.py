import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse._linalg import augmented
from sn_sparse._linalg.augmented import AugmentedSystem


def chain_with_a_dense_row_and_column(n):
    chain = sp.diags([1.0, -1.0], [0, 1], shape=(n, n + 1))
    return sp.bmat([[chain, np.ones((n, 1))], [np.ones((1, n + 1)), None]], format="csr")


@pytest.mark.parametrize("shape", [(60, 25), (25, 60), (1, 5), (5, 1)])
@pytest.mark.parametrize("density", [0.0, 0.1, 0.9])
def test_against_a_dense_solve(shape, density, monkeypatch):
    monkeypatch.setattr(augmented, "_MULTIPLICATIONS_BETWEEN_PAUSES", 50.0)
    generator = np.random.default_rng(0)
    A = generator.normal(size=shape) * (generator.random(shape) < density)
    system, pauses = AugmentedSystem(sp.csr_matrix(A)), []
    for share in (0.5, 1.0, 0.0):
        weights = generator.random(shape[0]) * (generator.random(shape[0]) < share)
        diagonal, b = 10 ** generator.uniform(-4, 0, shape[1]), generator.normal(size=shape[1])
        x = system.factor(weights, diagonal, lambda: pauses.append(1))(b)
        expected = np.linalg.solve(A.T @ (weights[:, None] * A) + np.diag(diagonal), b)
        np.testing.assert_allclose(x, expected, rtol=1e-6, atol=1e-8)
    assert len(pauses) > 3 or np.count_nonzero(A) < 100


def test_dense_rows_and_columns_cause_no_fill():
    A = chain_with_a_dense_row_and_column(3000)
    assert AugmentedSystem(A).fill < 3 * A.nnz


@pytest.mark.parametrize("solver", ["auto", "cholesky"])
def test_least_squares_with_a_dense_row_and_column(solver):
    A = chain_with_a_dense_row_and_column(7000)
    y = np.random.default_rng(0).normal(size=A.shape[0])
    result = sn.minimize(sn.objectives.LeastSquares(A, y), solver=solver, rtol=1e-10)
    assert np.abs(A @ result.x - y).max() < 1e-4
    assert any("augmented" in record.solver for record in result.trace)


def test_polytope_with_a_dense_row_and_column():
    A = chain_with_a_dense_row_and_column(3000)
    b = np.random.default_rng(0).normal(size=A.shape[0])
    A, b = sp.vstack([A, -A]), np.append(b, 1e-3 - b)
    result = sn.minimize(sn.objectives.PolytopeFeasibility(A, b), rtol=1e-10)
    assert (A @ result.x - b).max() < 1e-5
    assert any("augmented" in record.solver for record in result.trace)


def test_no_order_is_sought_beside_a_cheaper_dense_factor(monkeypatch):
    monkeypatch.setattr(augmented, "minimum_degree", lambda *graph: pytest.fail("ordered"))
    generator = np.random.default_rng(0)
    X = sp.random(3000, 60, density=0.1, format="csr", random_state=generator)
    objective = sn.objectives.Logistic(X, generator.choice([-1, 1], 3000))
    result = sn.minimize(objective, method="fixed", q=3, m_q=1e6, max_iter=300)
    assert result.nfactor == 300
