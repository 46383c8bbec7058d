import sys
from unittest.mock import patch

import numpy as np
import pytest
from scipy import io, sparse
from scipy.sparse.linalg import splu

from sn_sparse._kernels.minimum_degree import minimum_degree
from sn_sparse._linalg import sparse_cholesky
from sn_sparse._linalg.cholesky_backends import Cholmod, has_tuned_blas
from sn_sparse._linalg.sparse_cholesky import SparseCholesky
from tests.linalg import cholmod_05
from tests.linalg.matrices import grid_laplacian, laplacian, random_gram, random_graph, star


@pytest.fixture(params=["cholmod", "cholmod 0.5", "superlu"])
def backend(request, monkeypatch):
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    else:
        module = cholmod_05 if request.param == "cholmod 0.5" else None
        monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
    return request.param


def assert_solves(solve, matrix, tolerance=1e-11):
    rhs = matrix @ np.random.default_rng(1).standard_normal(matrix.shape[0])
    assert np.linalg.norm(matrix @ solve(rhs) - rhs) <= tolerance * np.linalg.norm(rhs)


@pytest.fixture
def analyze():
    real = SparseCholesky._analyze
    with patch.object(SparseCholesky, "_analyze", autospec=True, side_effect=real) as counted:
        yield counted


def test_one_analysis_serves_every_shift_and_old_factors_stay_valid(backend, analyze):
    matrix = laplacian(random_graph(60, 100))
    cholesky = SparseCholesky(matrix)
    shifts = [1e-3, 5.0, np.linspace(1, 2, 60)]
    solves = [cholesky.factor(matrix, shift) for shift in shifts]
    for solve, shift in zip(solves, shifts, strict=True):
        assert_solves(solve, matrix + sparse.diags(shift * np.ones(60)))
    assert analyze.call_count == 1


def test_pattern_may_change(backend):
    cholesky = SparseCholesky(sparse.csr_matrix((40, 40)))
    for seed in range(8):
        matrix = random_gram(40 + seed // 6, seed)
        assert_solves(cholesky.factor(matrix), matrix)


def test_entries_that_come_and_go_need_no_new_analysis(backend, analyze):
    full = grid_laplacian(8, 8)
    thinned = full.tolil()
    thinned[0, 1] = thinned[1, 0] = 0
    cholesky = SparseCholesky(thinned)
    for matrix in [thinned, full] * 3:
        assert_solves(cholesky.factor(matrix), matrix)
    assert analyze.call_count == 2


def test_unsorted_and_repeated_entries_are_summed_in_a_copy(backend):
    data, indices = [1.0, 2.0, 2.0, 3.0, 1.0], [1, 0, 0, 1, 0]
    matrix = sparse.csr_matrix((data, indices, [0, 3, 5]))
    assert_solves(SparseCholesky(matrix).factor(matrix), np.array([[4.0, 1], [1, 3]]))
    assert (matrix.data.tolist(), matrix.indices.tolist()) == (data, indices)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1.0, 2.0], [2.0, 1.0]],
        [[1.0, 1.0], [1.0, 1.0]],
        [[1.0, 1.0, 1.0], [1.0, 1.0, -1.0], [1.0, -1.0, 1.0]],
        [[0.0, 1.0], [1.0, 0.0]],
        [[1.0, np.nan], [np.nan, 1.0]],
        [[np.inf]],
        grid_laplacian(9, 9) - 0.25 * sparse.identity(81),
        np.eye(200) - 0.01,  # dense enough for the supernodal method
    ],
)
def test_what_is_not_definite_is_refused_and_the_analysis_survives(backend, matrix):
    matrix = sparse.csr_matrix(matrix)
    cholesky = SparseCholesky(matrix)
    with pytest.raises(np.linalg.LinAlgError):
        cholesky.factor(matrix)
    if np.isfinite(matrix.data).all():
        assert_solves(cholesky.factor(matrix, 3.0), matrix + 3 * sparse.identity(matrix.shape[0]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_nearly_singular_at_any_scale_without_a_warning(backend, scale):
    matrix = sparse.block_diag([[[1, 1], [1, 1 + 1e-14]], grid_laplacian(15, 15)], format="csr")
    solve = SparseCholesky(matrix).factor(scale * matrix)
    assert_solves(lambda rhs: scale * solve(rhs), matrix)


def test_a_huge_factor_gets_wide_indices(backend):
    if backend == "superlu":
        pytest.skip("SuperLU has none, and such a factor is said not to fit")
    matrix = grid_laplacian(6, 6) / 4
    wide = Cholmod(sparse_cholesky.find_cholmod(), matrix, fill=3e9, flops=1e14)
    assert wide._matrix(matrix.data).indices.dtype == np.int64
    assert_solves(wide.factor(matrix.data), matrix)


def test_a_factor_beyond_the_memory_is_refused(backend, monkeypatch):
    monkeypatch.setattr(sparse_cholesky, "factor_budget", lambda: 1e6)
    cholesky = SparseCholesky(sparse.identity(3000))
    assert cholesky.fits
    with pytest.raises(MemoryError, match="GiB"):
        cholesky.factor(laplacian(random_graph(3000, 12000), 1.0))


def superlu_fill(matrix, ordering):
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0, options=options).U.nnz


def ordered(matrix):
    order, fill, flops = minimum_degree(matrix.indptr.astype(np.int64), matrix.indices)
    assert np.array_equal(np.sort(order), np.arange(matrix.shape[0]))
    return matrix[order][:, order], fill, flops


@pytest.mark.parametrize(
    "matrix",
    [
        grid_laplacian(500),
        grid_laplacian(50, 50),
        grid_laplacian(12, 12, 12),
        laplacian(random_graph(1000, 3000), 1.0),
        laplacian(star(2000), 1.0),
    ],
)
def test_ordering_is_as_good_as_superlus_and_predicts_its_fill(matrix):
    permuted, fill, _ = ordered(matrix)
    assert 0.95 * fill <= superlu_fill(permuted, "NATURAL") <= fill
    assert fill <= 1.2 * superlu_fill(matrix, "MMD_AT_PLUS_A")


def test_estimates_bound_the_factor_of_random_patterns():
    rng = np.random.default_rng(0)
    for seed in range(200):
        n = rng.integers(1, 70)
        permuted, fill, flops = ordered(laplacian(random_graph(n, rng.integers(5 * n), seed), 1.0))
        lengths = np.count_nonzero(np.linalg.cholesky(permuted.toarray()), axis=0)
        assert lengths.sum() <= fill <= 1.2 * lengths.sum()
        assert lengths @ lengths <= flops


@pytest.mark.parametrize("name", ["1138_bus", "bcsstk13", "bcsstk21"])
def test_real_matrices(backend, shared_data, name):
    if backend == "cholmod 0.5":
        pytest.skip("the stand-in is dense")
    matrix = io.mmread(shared_data / "mtx" / f"{name}.mtx")
    assert_solves(SparseCholesky(matrix).factor(matrix), matrix)


def test_a_tuned_blas_is_told_by_what_the_extension_links_to(monkeypatch):
    assert not has_tuned_blas(None) and not has_tuned_blas(cholmod_05)
    assert not has_tuned_blas(sparse._sparsetools)  # though SciPy has loaded one for itself
    matrix, counted = grid_laplacian(14, 14, 14), []
    for tuned in (False, True):
        monkeypatch.setattr(sparse_cholesky, "has_tuned_blas", lambda _, tuned=tuned: tuned)
        counted.append(SparseCholesky(matrix).flops)
    assert counted[1] < counted[0] == ordered(matrix)[2]
