from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse._core.work import Work
from sn_sparse._operators.hessians import MatrixHessian
from sn_sparse._operators.metrics import as_metric
from sn_sparse._steps.cg import ConjugateGradients
from sn_sparse._steps.preconditioner import Jacobi
from sn_sparse._steps.rebuilding import RebuildPolicy
from sn_sparse._steps.subproblem import KAPPA, Subproblem
from tests.problems import PlainLogistic, classification


def random_model(seed, B=None):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((150, 150)) * np.logspace(0, -2, 150)
    gradient, metric = root @ rng.standard_normal(150), as_metric(B, 150)
    hessian, norm = MatrixHessian(root @ root.T), metric.dual_norm(gradient)
    return Subproblem(np.zeros(150), gradient, hessian, metric, None, gradient, norm, Work())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("B", [np.diag(np.linspace(1, 9, 150)), np.eye(150) + 0.1])
def test_steps_meet_the_inexact_rule_when_it_is_recomputed(seed, B):
    subproblem, solver = random_model(seed, B), ConjugateGradients(RebuildPolicy([Jacobi()]))
    solver.prepare(subproblem)
    for lam in 1e-3 * 4.0 ** np.arange(6):
        step = solver.solve(lam).direction
        tested = subproblem.gradient + subproblem.hessian.matrix() @ step + 2 * lam * B @ step
        assert tested @ np.linalg.solve(B, tested) <= (KAPPA * lam) ** 2 * (step @ B @ step) * 1.001


def test_the_warm_start_saves_products():
    def products(warm_start):
        subproblem = replace(random_model(0), work=Work())
        solver = ConjugateGradients(RebuildPolicy([Jacobi()]), warm_start=warm_start)
        solver.prepare(subproblem)
        for lam in 1e-2 * 4.0 ** np.arange(3):
            solver.solve(lam)
        return subproblem.work.hessian_products

    assert products(warm_start=True) < 0.85 * products(warm_start=False)


@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix])
def test_few_rows_are_factored_in_the_row_space(layout):
    X, y = classification(0, rows=30, columns=900)
    result = sn.minimize(sn.objectives.Logistic(layout(X), y), solver="cholesky", rtol=1e-10)
    assert {record.solver for record in result.trace} == {"cg+row-cholesky"}
    assert max(record.inner_iterations for record in result.trace) <= 2
    np.testing.assert_allclose(PlainLogistic(X, y).gradient(result.x), 0, atol=1e-7)


class OwnSolver:
    def prepare(self, x, gradient, hessian, metric):
        self.gradient, self.hessian, self.metric = gradient, hessian, metric.toarray()

    def solve(self, lam):
        return scipy.linalg.solve(self.hessian + lam * self.metric, -self.gradient)


class OwnPreconditioner:
    def build(self, hessian, lam, metric):
        return np.linalg.inv(hessian + lam * metric.toarray())


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"solver": OwnSolver()}, "user"),
        ({"preconditioner": OwnPreconditioner()}, "cg+user"),
        ({"preconditioner": lambda residual: residual / 3}, "cg+user"),
        ({"preconditioner": sp.identity(15)}, "cg+user"),
        ({"preconditioner": None}, "cg+none"),
    ],
)
def test_the_users_own_parts(settings, name):
    plain = PlainLogistic(*classification(0))
    result = sn.minimize(plain, **settings)
    assert {record.solver for record in result.trace} == {name}
    np.testing.assert_allclose(result.x, plain.minimizer(), atol=1e-7)


def test_very_many_dense_rows_are_preconditioned_by_a_sample_of_them():
    generator = np.random.default_rng(0)
    X = generator.standard_normal((30_000, 140), np.float32)
    X += 3 * X[:, :3] @ generator.standard_normal((3, 140), np.float32)
    X[:, -1] = np.arange(30_000) == 7  # a column that the sample misses
    y = np.sign(X[:, 5] / 5 + generator.logistic(size=30_000))
    result = sn.minimize(sn.objectives.Logistic(X, y))
    assert {record.solver for record in result.trace} == {"cg+sampled-cholesky"}
    gradient = result.x - X.T @ (y / (1 + np.exp(y * (X @ result.x))))
    assert gradient @ gradient / 2 <= 1e-7 * result.fun
