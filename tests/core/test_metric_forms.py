import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sn_sparse._operators import metrics
from sn_sparse._operators.metrics import as_metric
from tests.linalg.matrices import grid_laplacian

MATRIX = grid_laplacian(35, 35)


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("form", ["factor", "multigrid", "operator"])
def test_dual_norm_of_a_large_metric(form, scale, monkeypatch):
    if form == "multigrid":
        monkeypatch.setattr(metrics, "_FLOPS_PER_ENTRY", 0)
    given = aslinearoperator(scale * MATRIX) if form == "operator" else scale * MATRIX
    metric, v = as_metric(given, 35**2), np.sin(np.arange(35**2))
    assert metric.dual_norm(scale * (MATRIX @ v)) / metric.norm(v) == pytest.approx(1, rel=1e-9)
    assert metric.dual_norm(0 * v) == 0


@pytest.mark.parametrize("form", [sparse.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("matrix", [MATRIX - sparse.identity(35**2), sparse.tril(MATRIX)])
def test_indefinite_or_unsymmetric_is_refused(form, matrix):
    with pytest.raises(ValueError, match="symmetric and positive definite"):
        as_metric(form(matrix), 35**2).dual_norm(np.ones(35**2))
