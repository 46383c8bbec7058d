"""Oracles that offer only products or gradients. Work is judged by counted calls."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator, factorized

import sn_sparse as sn
from sn_sparse._steps.dense import DenseCholesky
from sn_sparse._steps.limited_memory import LimitedMemory
from sn_sparse.gallery import NonlinearDiffusion, Obstacle
from tests.problems import PlainLogistic, classification


class Counted:
    """A call is one product, or the value and gradient at one point."""

    def __init__(self, problem):
        self.problem, self.points, self.products = problem, set(), 0

    @property
    def calls(self):
        return len(self.points) + self.products

    def value(self, x):
        self.points.add(x.tobytes())
        return self.problem.value(x)

    def gradient(self, x):
        self.points.add(x.tobytes())
        return self.problem.gradient(x)

    def hessp(self, x, v):
        self.products += 1
        return self.problem.hessian(x) @ v

    def oracle(self, products=True, **more):
        hessp = self.hessp if products else None
        return sn.Oracle(self.value, self.gradient, hessp=hessp, dim=self.problem.dim, **more)


def dense_bfgs(pairs, scaling):
    step, change = pairs[-1]
    matrix = np.diag(1 / scaling) * (change @ (scaling * change)) / (step @ change)
    for step, change in pairs:
        image = matrix @ step
        matrix += np.outer(change, change) / (step @ change) - np.outer(image, image) / (
            step @ image
        )
    return matrix


@pytest.mark.parametrize("seed", range(4))
def test_the_memory_inverts_the_bfgs_matrix_and_its_blocks(seed):
    rng = np.random.default_rng(seed)
    root, scaling = rng.standard_normal((30, 20)), rng.uniform(0.5, 2, 20)
    memory, pairs = LimitedMemory(scaling), []
    for _ in range(7):
        step = rng.standard_normal(20) * 1e40
        pairs.append((step, 1e-70 * root.T @ (root @ step)))
        memory.add(*pairs[-1])
        matrix, v, free = dense_bfgs(pairs, scaling), rng.standard_normal(20), rng.random(20) < 0.7
        whole, block = np.linalg.solve(matrix, v), np.zeros(20)
        block[free] = np.linalg.solve(matrix[np.ix_(free, free)], v[free])
        np.testing.assert_allclose(memory.solve(v), whole, atol=1e-5 * abs(whole).max())
        np.testing.assert_allclose(memory.solve(v, free), block, atol=1e-5 * abs(block).max())


@pytest.mark.parametrize("products", [True, False])
def test_a_stencil_is_found_behind_an_operator(products):
    problem = NonlinearDiffusion((50, 50))
    counted = Counted(problem)
    result = sn.minimize(counted.oracle(products))
    assert result.success and result.fun == pytest.approx(sn.minimize(problem).fun, rel=1e-10)
    assert counted.calls < 400 and result.trace[-1].solver != "cg+l-bfgs"
    assert not products or result.nhessp == counted.products


@pytest.mark.parametrize(
    "options", [{}, {"solver": "cholesky"}, {"preconditioner": "ic"}, {"line_search": False}]
)
def test_a_given_pattern_works_from_gradients_alone(options):
    problem = NonlinearDiffusion((30, 30))
    counted, pattern = Counted(problem), problem.hessian(np.ones(problem.dim)) != 0
    result = sn.minimize(counted.oracle(False, hessian_sparsity=pattern), **options)
    assert result.success and result.fun == pytest.approx(sn.minimize(problem).fun, rel=1e-10)
    assert counted.calls < 25 * result.nit
    assert "quasi-newton" not in {record.kind for record in result.trace}


def test_a_pattern_that_grows_is_followed():
    n = 400
    D = sp.diags([1.0, -1.0], [0, 1], (n - 1, n), format="csr")
    far = sp.diags([1.0, -1.0], [0, 7], (n - 7, n), format="csr")
    load = np.sin(np.linspace(0, 9, n))

    def excess(x):
        return np.maximum(far @ x - 5, 0)

    def hessian(x):
        return D.T @ D + 1e-4 * sp.identity(n) + far.T @ sp.diags(2 * excess(x)) @ far

    problem = sn.Oracle(
        lambda x: np.sum((D @ x) ** 2) / 2 + 5e-5 * x @ x + np.sum(excess(x) ** 3) / 3 - load @ x,
        lambda x: D.T @ (D @ x) + 1e-4 * x + far.T @ excess(x) ** 2 - load,
        hessian=hessian,
        dim=n,
    )
    counted = Counted(problem)
    result = sn.minimize(counted.oracle())
    assert result.success and excess(result.x).any() and counted.calls < 500
    assert result.fun == pytest.approx(sn.minimize(problem).fun, rel=1e-10)


def scipy_calls(problem, target, bounds):
    counted, reached = Counted(problem), []

    def value(x):
        if (fun := counted.value(x)) <= target:
            reached.append(counted.calls)
        return fun

    settings = {"method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 0}, "bounds": bounds}
    optimize.minimize(value, np.zeros(problem.dim), jac=counted.gradient, **settings)
    return reached[0]


@pytest.mark.parametrize("products", [True, False])
@pytest.mark.parametrize("lower", [-np.inf, -0.2])
def test_a_dense_operator_takes_no_more_calls_than_l_bfgs_b(lower, products):
    X, y = classification(0, rows=400, columns=150, density=1)
    problem = PlainLogistic(X * np.logspace(-1, 0.5, 150), y, C=3)
    psi = sn.penalties.Box(lower) if lower > -np.inf else None
    least = sn.minimize(problem, psi=psi).fun
    target = least + 1e-8 * (problem.value(np.zeros(150)) - least)
    counted = Counted(problem)
    result = sn.minimize(counted.oracle(products), psi=psi, stopping_rule=lambda p: p.fun <= target)
    assert result.success and result.trace[0].kind == "quasi-newton"
    assert counted.calls <= scipy_calls(problem, target, [(lower, None)] * 150)


@pytest.mark.parametrize(
    "options",
    [{"method": "exact"}, {"line_search": False}, {"solver": "cg"}, {"preconditioner": "jacobi"}],
)
def test_only_the_automatic_solver_takes_quasi_newton_steps(options):
    problem = PlainLogistic(*classification(1, columns=40))
    result = sn.minimize(Counted(problem).oracle(), **options)
    assert result.success and "quasi-newton" not in {record.kind for record in result.trace}
    np.testing.assert_allclose(result.x, problem.minimizer(), atol=1e-7)


@pytest.mark.parametrize("gap", [1e-4, 1e-5])
def test_a_large_operator_hides_no_soft_direction(gap):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((900, 300))
    A[:, -1] = A[:, 0] + gap * rng.standard_normal(900)
    b = rng.standard_normal(900) + (A[:, -1] - A[:, 0]) / gap / 10
    f = sn.objectives.LeastSquares(aslinearoperator(A), b)
    result = sn.minimize(sn.Oracle(f.value, f.gradient, hessian=f.hessian, dim=300))
    assert result.success
    assert result.fun == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[1][0] / 2, rel=1e-7)


@pytest.mark.parametrize("builds", [False, True])
def test_a_users_preconditioner_serves_the_free_coordinates(builds):
    problem = Obstacle(40)
    psi, matrix = sn.penalties.Box(lower=problem.lower), problem.hessian(problem.lower).tocsc()

    class Builder:
        def build(self, hessian, lam, metric):
            assert hessian.shape == matrix.shape
            return factorized(matrix)

    helped, plain = Counted(problem), Counted(problem)
    given = Builder() if builds else factorized(matrix)
    result = sn.minimize(helped.oracle(), psi=psi, preconditioner=given)
    sn.minimize(plain.oracle(), psi=psi, preconditioner=None)
    assert result.success and helped.calls < plain.calls
    assert result.fun == pytest.approx(sn.minimize(problem, psi=psi).fun, rel=1e-9)


def test_an_inner_solve_with_a_users_prox_does_not_outrun_the_outer_steps():
    n, rng = 1200, np.random.default_rng(0)
    D = sp.diags([1.0, -1.0], [0, 1], (n, n + 1), format="csr")
    signal = np.repeat(rng.standard_normal(3), 401)[: n + 1] + 0.1 * rng.standard_normal(n + 1)

    class Pairs:
        def value(self, x):
            return 0.0 if np.hypot(*x.reshape(2, -1)).max() <= 20 + 1e-9 else np.inf

        def prox(self, x, step):
            return x / np.tile(np.maximum(np.hypot(*x.reshape(2, -1)) / 20, 1), 2)

    A = sp.vstack([D.T, np.full((1, n), 1e-3)])  # a full row, so that no sparse Hessian is found
    f = sn.objectives.LeastSquares(aslinearoperator(A), np.append(signal, 0))
    spent = [0, *(record.nhessp for record in sn.minimize(f, psi=Pairs(), max_iter=14).trace)]
    assert spent[-1] > 500
    assert all(after <= 2.5 * before + 150 for before, after in itertools.pairwise(spent))


def test_a_small_operator_of_a_hard_system_becomes_a_matrix():
    rng, count = np.random.default_rng(0), 0
    A = rng.standard_normal((300, 40)) @ np.diag(np.logspace(0, -6, 40)) @ rng.random((40, 40))
    upper = rng.standard_normal(300) - 1

    def counted(matrix):
        def product(v):
            nonlocal count
            count += 1
            return matrix @ v

        return product

    result = sn.find_feasible(LinearOperator(A.shape, counted(A), counted(A.T), dtype=float), upper)
    assert result.verdict == sn.find_feasible(A, upper).verdict == "infeasible"
    assert count < 700 and sn.check_certificate(A, upper, result.certificate)


def test_a_factor_that_runs_out_of_memory_is_done_without(monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    X, y = classification(0)
    assert sn.minimize(sn.objectives.Logistic(X, y)).nfactor > 0
    monkeypatch.setattr(DenseCholesky, "build", refuse)
    result = sn.minimize(sn.objectives.Logistic(X, y))
    assert result.success
    np.testing.assert_allclose(result.x, PlainLogistic(X, y).minimizer(), atol=1e-3)
