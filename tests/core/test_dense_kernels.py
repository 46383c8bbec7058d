import numpy as np
import pytest
import scipy.sparse as sp

from sn_sparse._operators.design import StoredDesign
from sn_sparse._operators.design_input import as_design
from sn_sparse._steps.dense import cholesky


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 17, 200, 201])
def test_a_dense_gram_matrix_agrees_with_numpy(width, dtype):
    rng = np.random.default_rng(width)
    A = rng.standard_normal((701, width)).astype(dtype)
    weights = rng.random(701) * (rng.random(701) < 0.8)
    gram = StoredDesign.from_dense(A).gram(weights)
    np.testing.assert_allclose(gram, (A.T * weights) @ A, atol=1e-10)


@pytest.mark.parametrize("nonzeros", [0, 1, 40])
def test_a_dense_matrix_of_ones_needs_no_values(nonzeros):
    ones, v = StoredDesign(np.arange(0, 160, 40, dtype=np.uint64), None, None, 40), np.zeros(40)
    v[:nonzeros] = 2
    assert ones.times(v).tolist() == [2 * nonzeros] * 3


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 6, 63, 400, 401])
def test_cholesky_solves_and_refuses_an_indefinite_matrix(order):
    rng = np.random.default_rng(order)
    A, b = rng.standard_normal((order, order)), rng.standard_normal(order)
    matrix = A @ A.T + np.eye(order)
    np.testing.assert_allclose(matrix @ cholesky(matrix.copy())(b), b, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(matrix - 1.001 * np.linalg.eigvalsh(matrix)[0] * np.eye(order))


@pytest.mark.parametrize("height", [1, 3, 6, 600])
@pytest.mark.parametrize("density", [0.5, 1.0])
def test_passes_skip_rows_without_weight_wherever_those_are(height, density):
    rng = np.random.default_rng(height)
    A = rng.standard_normal((height, 37)) * (rng.random((height, 37)) < density)
    u, v = rng.random(height) * (rng.random(height) < 0.7), rng.standard_normal(37)
    for design in as_design(A, "A"), as_design(sp.csr_matrix(A), "A"):
        np.testing.assert_allclose(design.transposed_times(u), u @ A, atol=1e-12)
        np.testing.assert_allclose(design.gram_times(u, v), (u * (A @ v)) @ A, atol=1e-11)
        np.testing.assert_allclose(design.gram(u), (A.T * u) @ A, atol=1e-11)
        np.testing.assert_allclose(design.sizes_of_columns(u), [u @ (A != 0), u @ A**2])
