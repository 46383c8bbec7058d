import warnings

import numpy as np
import pytest
from scipy import io, sparse

from sn_sparse._linalg.incomplete_cholesky import IncompleteCholesky
from sn_sparse._linalg.multigrid import Multigrid
from sn_sparse.gallery import NonlinearDiffusion
from tests.linalg.matrices import grid_laplacian, laplacian, random_gram, random_graph, star


def incomplete(matrix, shift=0.0):
    return IncompleteCholesky().factor(matrix, shift)


def iterations(matrix, precondition):
    """How many steps of plain preconditioned CG cut the true residual by 1e8."""
    rhs = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
    x, direction, previous = np.zeros_like(rhs), 0.0, 1.0
    for count in range(2000):
        residual = rhs - matrix @ x
        if np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(rhs):
            return count
        z = precondition(residual)
        direction, previous = z + (residual @ z) / previous * direction, residual @ z
        x += previous / (direction @ (matrix @ direction)) * direction
    return np.inf


def assert_symmetric_definite(precondition, n):
    inverse = np.array([precondition(column) for column in np.eye(n)])
    assert abs(inverse - inverse.T).max() <= 1e-9 * abs(inverse).max()
    assert np.linalg.eigvalsh(inverse).min() > 0


@pytest.mark.parametrize("build", [incomplete, Multigrid])
@pytest.mark.parametrize(
    "matrix",
    [
        grid_laplacian(1),
        grid_laplacian(32, 30),
        laplacian(random_graph(400, 900)),
        laplacian(star(200)),
        random_gram(300, 0),
        sparse.csr_matrix((150, 150)),
    ],
)
def test_symmetric_definite_and_free_of_scale(build, matrix):
    n = matrix.shape[0]
    precondition = build(matrix, 1e-4)
    assert_symmetric_definite(precondition, n)
    rhs = np.sin(np.arange(n) + 1.0)
    for scale in (2.0**-200, 2.0**200):
        scaled = build(scale * matrix, scale * 1e-4)(scale * rhs)
        np.testing.assert_allclose(scaled, precondition(rhs), rtol=1e-9)


@pytest.mark.parametrize("build", [incomplete, Multigrid])
@pytest.mark.parametrize("entry", [-1.0, np.nan, np.inf])
def test_bad_diagonal_is_refused(build, entry):
    with pytest.raises(np.linalg.LinAlgError):
        build(sparse.diags([1.0, entry]))


def test_incomplete_factor_is_exact_when_nothing_is_dropped():
    assert iterations(grid_laplacian(100), incomplete(grid_laplacian(100))) == 1


def test_incomplete_factor_beats_the_diagonal():
    matrix = grid_laplacian(40, 40)
    assert 4 * iterations(matrix, incomplete(matrix)) < iterations(matrix, lambda r: r)


def test_incomplete_factor_survives_breakdown():
    line = grid_laplacian(16, 16)
    matrix, factorization = line @ line @ line, IncompleteCholesky()
    precondition = factorization.factor(matrix)
    assert factorization.boost > 0
    assert_symmetric_definite(precondition, 256)
    assert iterations(matrix, precondition) < iterations(matrix, lambda r: r)


def test_a_hub_does_not_make_the_incomplete_factor_quadratic():
    matrix, factorization = laplacian(star(5000), 1e-3), IncompleteCholesky()
    assert iterations(matrix, factorization.factor(matrix)) < 30
    assert factorization.flops < 10 * matrix.nnz


def test_incomplete_factor_of_a_stiffness_matrix(shared_data):
    matrix = sparse.csr_matrix(io.mmread(shared_data / "mtx" / "bcsstk13.mtx"))
    assert iterations(matrix, incomplete(matrix)) < 150


def test_multigrid_counts_stay_flat_across_jumps():
    counts = []
    for side in (32, 256):
        matrix = NonlinearDiffusion((side, side), contrast=1e6).hessian(np.zeros(side**2))
        counts.append(iterations(matrix, Multigrid(matrix)))
    assert counts[1] <= min(counts[0] + 5, 16)


def test_multigrid_stays_sparse_on_a_random_graph():
    matrix = laplacian(random_graph(20000, 60000), 1e-6)
    cycle = Multigrid(matrix)
    assert cycle.cycle_work < 7 * matrix.nnz
    assert iterations(matrix, cycle) < 15


def test_near_null_space_helps_elasticity():
    from pyamg.gallery import linear_elasticity

    matrix, rigid_motions = linear_elasticity((50, 50), format="csr")
    helped = iterations(matrix, Multigrid(matrix, near_null_space=rigid_motions))
    assert helped < min(25, iterations(matrix, Multigrid(matrix)) / 2)


def test_refreshed_cycle_stays_definite_for_any_new_matrix():
    cycle = Multigrid(grid_laplacian(15, 20))
    cycle.refresh(1e3 * random_gram(300, 1), 0.5)
    assert_symmetric_definite(cycle, 300)


def test_multigrid_leaves_its_input_and_global_state_alone():
    matrix = grid_laplacian(30, 30)
    rhs, modes = np.ones(900), np.ones((900, 1))
    first = Multigrid(matrix, 0.1, modes)(rhs)
    state, filters = np.random.get_state(), list(warnings.filters)  # noqa: NPY002
    assert np.array_equal(Multigrid(matrix, 0.1, modes)(rhs), first)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert warnings.filters == filters
    assert (matrix != grid_laplacian(30, 30)).nnz == 0
    assert (rhs == 1).all() and (modes == 1).all()
