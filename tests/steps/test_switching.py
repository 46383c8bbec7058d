"""The automatic choice for sparse Hessians."""

from itertools import cycle

import numpy as np
import pytest
from scipy import io, sparse
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from sn_sparse._linalg import sparse_cholesky
from sn_sparse._linalg.multigrid import Multigrid
from sn_sparse._linalg.sparse_cholesky import SparseCholesky
from sn_sparse.gallery import GraphPLaplacian, NonlinearDiffusion
from tests.linalg.matrices import grid_laplacian, random_graph


def used(result):
    assert result.success, result.message
    return [record.solver.removeprefix("cg+") for record in result.trace]


def quadratic(matrix):
    load = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return sn.Oracle(
        lambda x: x @ (matrix @ x / 2 - load),
        lambda x: matrix @ x - load,
        hessian=lambda x: matrix,
        dim=len(load),
    )


def plate(side):
    """A fourth-order problem, on which only a factor does well."""
    return quadratic(grid_laplacian(side, side) @ grid_laplacian(side, side))


def test_a_fine_grid_ends_on_multigrid_and_reuses_it(monkeypatch):
    builds, build = [], Multigrid.__init__
    monkeypatch.setattr(Multigrid, "__init__", lambda *a: builds.append(build(*a)))
    result = sn.minimize(NonlinearDiffusion((150, 150)), line_search=False)
    assert used(result)[-1] == "amg" and result.nfactor == 0
    assert 1 < len(builds) <= result.nit / 2


def test_a_random_graph_gets_nothing_expensive():
    assert set(used(sn.minimize(GraphPLaplacian(random_graph(5000, 15000))))) <= {"jacobi", "ic"}


def test_it_changes_its_mind_for_a_factor_when_cg_is_slow():
    solvers = used(sn.minimize(plate(60)))
    assert solvers[0] != "cholesky" and solvers[-1] == "cholesky"


def test_a_cheap_factor_is_not_given_up_when_it_goes_stale(shared_data):
    roads = GraphPLaplacian(io.mmread(shared_data / "mtx" / "luxembourg_osm.mtx"))
    solvers = used(sn.minimize(roads, rtol=1e-6))
    assert set(solvers[solvers.index("cholesky") :]) == {"cholesky"}


def test_it_goes_back_from_a_multigrid_that_does_not_suit():
    signs = sparse.diags(np.random.default_rng(0).choice([-1.0, 1.0], 150**2))
    oracle = quadratic(sparse.csr_matrix(signs @ grid_laplacian(150, 150) @ signs))
    solvers = used(sn.minimize(oracle, solver="cg", line_search=False))
    assert "ic" in solvers[solvers.index("amg") :]


def test_a_factor_that_does_not_fit_is_never_begun(monkeypatch):
    monkeypatch.setattr(sparse_cholesky, "factor_budget", lambda: 1e5)
    result = sn.minimize(plate(60))
    assert "cholesky" not in used(result) and result.nfactor == 0
    with pytest.raises(MemoryError, match="solver='auto'"):
        sn.minimize(plate(60), solver="cholesky")


@pytest.mark.parametrize("successes", [0, 1])
def test_running_out_of_memory_after_all_is_survived(monkeypatch, successes):
    calls, factor = [], SparseCholesky.factor

    def failing(*arguments):
        calls.append(None)
        if len(calls) > successes:
            raise MemoryError
        return factor(*arguments)

    monkeypatch.setattr(SparseCholesky, "factor", failing)
    chain = GraphPLaplacian(grid_laplacian(2000), mass=1e-6)
    assert used(sn.minimize(chain))[-1] != "cholesky"
    assert len(calls) == successes + 1


def test_the_hessian_may_change_its_form():
    problem, forms = (
        NonlinearDiffusion((100, 100)),
        cycle([sparse.csr_array] * 2 + [aslinearoperator]),
    )
    oracle = sn.Oracle(
        problem.value, problem.gradient, hessian=lambda x: next(forms)(problem.hessian(x))
    )
    assert {"amg", "jacobi"} <= set(used(sn.minimize(oracle, np.zeros(problem.dim))))


def test_the_same_input_gives_the_same_bits():
    first, second = (sn.minimize(NonlinearDiffusion((100, 100))) for _ in range(2))
    assert np.array_equal(first.x, second.x)
