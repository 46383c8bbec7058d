import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse.objectives import Logistic, Multinomial

WIDTH = 12_000


@pytest.mark.parametrize(("kind", "count"), [(Logistic, 1), (Multinomial, 3)])
@pytest.mark.parametrize(
    ("l1", "lower", "start"), [(0, None, 0), (1, -1, 0), (1, -1, 1), (1, 0.5, 0)]
)
def test_empty_columns_change_nothing(kind, count, l1, lower, start):
    rng = np.random.default_rng(0)
    narrow, y = (
        sp.random(200, 30, 0.3, "csr", random_state=0),
        rng.integers(max(count, 2), size=200),
    )
    used = np.sort(rng.choice(WIDTH, 30, replace=False))
    wide = sp.csr_matrix((narrow.data, used[narrow.indices], narrow.indptr), (200, WIDTH))
    weights, rows = rng.random((WIDTH + 1, count)), np.append(used, WIDTH)

    def fit(X, weights):
        psi = sn.penalties.BoundedL1(weights.ravel(), lower) if l1 else None
        f = kind(X, y, intercept=True)
        return f, sn.minimize(f, np.full(f.dim, start), psi=psi, rtol=1e-10)

    f, result = fit(wide, weights)
    expected = np.full(weights.shape, max(lower or 0.0, 0.0))
    expected[rows] = fit(narrow, weights[rows])[1].x.reshape(-1, count)
    np.testing.assert_allclose(result.x, expected.ravel(), atol=1e-5)
    np.testing.assert_allclose(result.jac, f.gradient(result.x), atol=1e-9)
