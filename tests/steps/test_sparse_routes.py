"""Every route through a sparse problem leads to the same answer."""

import sys
from functools import cache

import numpy as np
import pytest
from scipy import io, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

import sn_sparse as sn
from sn_sparse.gallery import GraphPLaplacian, NonlinearDiffusion
from tests.linalg.matrices import grid_laplacian, laplacian, random_graph, star


class OwnPreconditioner:
    def build(self, hessian, lam, metric):
        return lambda residual: residual / (hessian.diagonal() + lam * metric.diagonal())


class OwnSolver:
    def prepare(self, x, gradient, hessian, metric):
        self.parts = gradient, hessian, metric

    def solve(self, lam):
        gradient, hessian, metric = self.parts
        return -spsolve(sparse.csc_matrix(hessian + lam * metric), gradient)


BUILT_IN = {
    "auto": {},
    "cholesky": {"solver": "cholesky"},
    **{
        f"cg+{p}": {"solver": "cg", "preconditioner": p}
        for p in ("auto", "amg", "ic", "jacobi", None)
    },
}
ROUTES = {
    **BUILT_IN,
    "own preconditioner": {"preconditioner": OwnPreconditioner()},
    "own solver": {"solver": OwnSolver()},
}
GALLERY = {
    "2d": NonlinearDiffusion((24, 24)),
    "2d, p < 2": NonlinearDiffusion((20, 24), p=1.5, source=100),
    "3d": NonlinearDiffusion((8, 8, 8)),
    "graph": GraphPLaplacian(random_graph(400, 900), mass=1e-3),
    "arrowhead": GraphPLaplacian(star(600), mass=1e-3),
}


@cache
def minimizer(name):
    """By damped Newton steps that share no code with the library."""
    problem = GALLERY[name]
    x = np.zeros(problem.dim)
    for _ in range(40):
        step = spsolve(problem.hessian(x).tocsc(), -problem.gradient(x))
        while problem.gradient(x + step) @ step > -0.1 * problem.gradient(x) @ step > 0:
            step /= 2
        x += step
    assert np.linalg.norm(problem.gradient(x)) < 1e-11 * np.linalg.norm(problem.gradient(0 * x))
    return x


def assert_reaches(name, result):
    assert result.success, result.message
    assert abs(result.x - minimizer(name)).max() <= 1e-6 * abs(minimizer(name)).max()


@pytest.mark.parametrize("settings", [{}, {"line_search": False, "rtol": 1e-11}])
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", GALLERY)
def test_gallery(name, route, settings):
    assert_reaches(name, sn.minimize(GALLERY[name], **settings, **ROUTES[route]))


@pytest.mark.parametrize("name", GALLERY)
def test_cholesky_without_cholmod(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    assert_reaches(name, sn.minimize(GALLERY[name], solver="cholesky"))


@pytest.mark.parametrize("form", ["dense", "coo", "operator", "hessp", "gradients", "diagonal"])
def test_every_form_of_oracle(form):
    problem = GALLERY["2d"]
    keywords = {
        "dense": {"hessian": lambda x: problem.hessian(x).toarray()},
        "coo": {"hessian": lambda x: sparse.coo_matrix(problem.hessian(x))},
        "operator": {"hessian": lambda x: aslinearoperator(problem.hessian(x))},
        "hessp": {"hessp": problem.hessp},
        "gradients": {},
        "diagonal": {
            "hessp": problem.hessp,
            "hessian_diagonal": lambda x: problem.hessian(x).diagonal(),
        },
    }[form]
    oracle = sn.Oracle(problem.value, problem.gradient, dim=problem.dim, **keywords)
    assert_reaches("2d", sn.minimize(oracle))


@pytest.mark.parametrize("preconditioner", ["auto", "amg", "ic"])
def test_a_sparse_approximation_preconditions_an_operator(preconditioner):
    problem = NonlinearDiffusion((64, 64), p=2.5)
    linear = problem.hessian(np.zeros(problem.dim))
    plain = sn.Oracle(problem.value, problem.gradient, hessp=problem.hessp, dim=problem.dim)
    alone = sn.minimize(plain, preconditioner=None)
    if preconditioner != "auto":
        with pytest.raises(ValueError, match="hessian_approximation"):
            sn.minimize(plain, preconditioner=preconditioner)
    plain.hessian_approximation = lambda x: linear
    helped = sn.minimize(plain, preconditioner=preconditioner)
    assert helped.success and helped.fun == pytest.approx(alone.fun, rel=1e-10)
    assert helped.nhessp < alone.nhessp / 5


def metric_as(form, matrix):
    if form == "solvable":
        operator = LinearOperator(matrix.shape, matrix.dot, dtype=float)
        operator.solve = sparse.linalg.factorized(matrix.tocsc())
        return operator
    forms = {"diagonal": lambda m: m.diagonal(), "dense": lambda m: m.toarray()}
    return {**forms, "sparse": sparse.coo_array, "operator": aslinearoperator}[form](matrix)


@pytest.mark.parametrize("route", BUILT_IN)
@pytest.mark.parametrize("form", ["diagonal", "dense", "sparse", "operator", "solvable"])
def test_every_metric_in_every_solver_gives_the_papers_step(form, route):
    problem, x0 = NonlinearDiffusion((11, 11), contrast=10), np.zeros(121)
    matrix = grid_laplacian(11, 11) + sparse.diags(np.linspace(0, 3, 121))
    dense = np.diag(matrix.diagonal()) if form == "diagonal" else matrix.toarray()
    settings = {"metric": metric_as(form, matrix), **BUILT_IN[route]}

    first = sn.minimize(problem, method="exact", max_iter=1, **settings)
    system = problem.hessian(x0).toarray() + first.trace[0].lam * dense
    np.testing.assert_allclose(first.x, -np.linalg.solve(system, problem.gradient(x0)), rtol=1e-7)
    gradient = problem.gradient(first.x)
    assert first.grad_norm**2 == pytest.approx(gradient @ np.linalg.solve(dense, gradient))

    result = sn.minimize(problem, **settings)
    assert result.success and abs(problem.gradient(result.x)).max() < 1e-5


def test_multigrid_counts_stay_flat_as_the_grid_is_refined():
    def products_a_step(side):
        result = sn.minimize(NonlinearDiffusion((side, side)), preconditioner="amg", rtol=1e-8)
        assert result.success
        return result.nhessp / result.nit

    assert products_a_step(200) < min(1.5 * products_a_step(50), 7)


def test_the_oracles_near_null_space_reaches_multigrid():
    from pyamg.gallery import linear_elasticity

    matrix, rigid_motions = linear_elasticity((60, 60), format="csr")
    oracle = with_quartic(matrix, weight=0)
    plain = sn.minimize(oracle, preconditioner="amg")
    oracle.near_null_space = rigid_motions
    helped = sn.minimize(oracle, preconditioner="amg")
    assert helped.success and helped.nhessp < 0.7 * plain.nhessp


def with_quartic(matrix, weight=1e-3):
    matrix = sparse.csr_matrix(matrix)
    load, weight = matrix.diagonal() / 100, weight * np.median(matrix.diagonal())
    return sn.Oracle(
        lambda x: x @ (matrix @ x / 2 - load + weight * x**3 / 4),
        lambda x: matrix @ x - load + weight * x**3,
        hessian=lambda x: matrix + sparse.diags(3 * weight * x**2),
        dim=len(load),
    )


@pytest.mark.parametrize("route", ["auto", "cholesky", "cg+ic"])
@pytest.mark.parametrize("name", ["1138_bus", "bcsstk13", "bcsstk21"])
def test_ill_conditioned_matrices(shared_data, name, route):
    matrix = io.mmread(shared_data / "mtx" / f"{name}.mtx").tocsc()
    best = spsolve(matrix, matrix.diagonal() / 100)
    result = sn.minimize(with_quartic(matrix, weight=0), **ROUTES[route])
    assert result.success and abs(result.x - best).max() <= 1e-5 * abs(best).max()


@pytest.mark.parametrize("name", ["fe_4elt2", "bcsstk13", "luxembourg_osm"])
def test_real_graphs(shared_data, name):
    problem = GraphPLaplacian(io.mmread(shared_data / "mtx" / f"{name}.mtx"))
    result = sn.minimize(problem)
    assert result.success and abs(problem.gradient(result.x)).max() < 1e-4


@pytest.mark.parametrize("route", BUILT_IN)
@pytest.mark.parametrize(("p", "eps"), [(3, 0.1), (4, 0)])
def test_singular_hessians(route, p, eps):
    """Many components, some of one node; with eps = 0 the first Hessian is zero."""
    problem = GraphPLaplacian(random_graph(500, 500), p=p, eps=eps)
    result = sn.minimize(problem, **ROUTES[route])
    assert result.success and result.convex
    assert abs(problem.gradient(result.x)).max() < 1e-5


def test_x_does_not_drift_along_a_null_space():
    for seed in range(6):
        problem = GraphPLaplacian(random_graph(500, 500, seed), p=4, eps=0)
        for route in ("auto", "cholesky", "cg+amg"):
            result = sn.minimize(problem, **ROUTES[route])
            assert result.success and abs(result.x).max() < 1e3


@pytest.mark.parametrize("route", BUILT_IN)
def test_changing_pattern(route):
    """Springs that act only when stretched."""
    rng = np.random.default_rng(0)
    links = sparse.csr_matrix(
        (np.tile([1.0, -1.0], 1500), rng.integers(500, size=3000), 2 * np.arange(1501))
    )
    load, patterns = rng.standard_normal(500), set()

    def hessian(x):
        taut = links[links @ x > 1]
        patterns.add(taut.nnz)
        return taut.T @ taut + 0.01 * sparse.identity(500)

    def stretch(x):
        return np.maximum(links @ x - 1, 0)

    oracle = sn.Oracle(
        lambda x: stretch(x) @ stretch(x) / 2 + x @ (0.005 * x - load),
        lambda x: links.T @ stretch(x) + 0.01 * x - load,
        hessian=hessian,
    )
    result = sn.minimize(oracle, np.zeros(500), **ROUTES[route])
    assert result.success and abs(oracle.gradient(result.x)).max() < 1e-6
    assert len(patterns) > 3


@pytest.mark.parametrize("route", BUILT_IN)
def test_negative_curvature_is_reported_and_overcome(route):
    oracle = with_quartic(grid_laplacian(20, 20) - 0.5 * sparse.identity(400), weight=0.1)
    result = sn.minimize(oracle, **ROUTES[route])
    assert result.success and not result.convex
    assert np.linalg.eigvalsh(oracle.hessian(result.x).toarray()).min() > 0


@pytest.mark.parametrize("route", BUILT_IN)
def test_degenerate_minima(route):
    quartic = GraphPLaplacian(grid_laplacian(15, 15), np.zeros(225), p=4, eps=0)
    result = sn.minimize(quartic, np.sin(np.arange(225)), **ROUTES[route])
    assert result.success and np.ptp(result.x) < 1e-3

    singular = laplacian(random_graph(300, 400))
    target = np.cos(np.arange(300))
    best = np.linalg.lstsq(singular.toarray(), target, rcond=None)[0]
    squares = sn.Oracle(
        lambda x: np.sum((singular @ x - target) ** 2) / 2,
        lambda x: singular @ (singular @ x - target),
        hessian=lambda x: singular @ singular,
    )
    result = sn.minimize(squares, np.zeros(300), **ROUTES[route])
    assert result.success and result.fun == pytest.approx(squares.value(best), rel=1e-9)


@pytest.mark.parametrize("route", ["auto", "cholesky", "cg+amg", "cg+ic"])
def test_bounds_on_a_sparse_problem(route):
    problem, ceiling = GALLERY["2d"], minimizer("2d").max() / 2
    result = sn.minimize(problem, psi=sn.penalties.Box(0, ceiling), **ROUTES[route])
    projected = np.clip(result.x - problem.gradient(result.x), 0, ceiling)
    assert result.success and abs(projected - result.x).max() < 1e-5
