"""Single steps, and runs of them, checked against the rules that they must meet."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from sn_sparse._core.work import Work
from sn_sparse._kernels.threads import thread_limit
from sn_sparse._operators.design_input import as_design
from sn_sparse._operators.gram import GramHessian
from sn_sparse._operators.hessians import MatrixHessian, OperatorHessian
from sn_sparse._operators.metrics import as_metric
from sn_sparse._operators.user_penalty import as_penalty
from sn_sparse._steps.composite import composite_solver
from sn_sparse._steps.composite.columns import Columns
from sn_sparse._steps.subproblem import KAPPA, Subproblem
from tests.penalties.cases import NAMES, assert_subgradient, draw
from tests.problems import FORMS, PlainLogistic, classification, in_form, quadratic

HESSIANS = ("dense", "sparse", "gram", "operator")


def only_prox(psi):
    return SimpleNamespace(value=psi.value, prox=psi.prox)


def hessian_of(form, A, weights):
    matrix = A.T @ (weights[:, None] * A)
    return matrix, {
        "dense": lambda: MatrixHessian(matrix),
        "sparse": lambda: MatrixHessian(sp.csr_matrix(matrix)),
        "gram": lambda: GramHessian(as_design(sp.csr_matrix(A), "A"), weights, np.zeros(len(A.T))),
        "operator": lambda: OperatorHessian(len(matrix), matrix.dot),
    }[form]()


def prepared(hessian, psi, solver, kappa, rng):
    """A solver at a random point, and its subproblem."""
    psi, dim = as_penalty(psi), hessian.dim
    target, gradient = rng.normal(size=(2, dim))
    x, metric = psi.prox(target, 1.0), as_metric(rng.uniform(0.5, 2, dim), dim)
    subgradient = gradient + target - x
    norm = metric.dual_norm(subgradient)
    subproblem = Subproblem(
        x, gradient, hessian, metric, psi, subgradient, norm, Work(), kappa=kappa
    )
    stepper = composite_solver(subproblem, solver, "auto")
    stepper.prepare(subproblem)
    return stepper, subproblem


@pytest.mark.parametrize("kappa", [KAPPA, 0.0])
@pytest.mark.parametrize("form", HESSIANS)
@pytest.mark.parametrize("name", NAMES)
def test_steps_meet_the_inexact_rule_or_are_exact(name, form, kappa):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 300)) * (rng.random((60, 300)) < 0.3)
    matrix, hessian = hessian_of(form, A, rng.random(60) * (rng.random(60) < 0.9))
    psi, value = draw(name, 300, rng)
    for given, solver in [(psi, "auto"), (psi, "prox"), (only_prox(psi), "auto")]:
        stepper, subproblem = prepared(hessian, given, solver, kappa, rng)
        B = subproblem.metric.diagonal
        for lam in (0.1, 0.4, 100):
            step = stepper.solve(lam)
            s = step.point - subproblem.x
            assert np.array_equal(s, step.direction)
            assert_subgradient(psi, value, step.point, step.psi_subgradient, rng)
            d = subproblem.gradient + matrix @ s + lam * B * s + step.psi_subgradient
            if kappa:
                pulled = d + lam * B * s
                assert pulled @ (pulled / B) <= (kappa * lam) ** 2 * s @ (B * s)
            else:
                assert np.linalg.norm(d) <= 1e-11 * subproblem.grad_norm


@pytest.mark.parametrize("form", ["dense", "sparse", "gram"])
def test_the_compiled_loop_asks_python_for_no_product(form):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 300)) * (rng.random((60, 300)) < 0.3)
    hessian = hessian_of(form, A, np.ones(60))[1]
    hessian.product = None
    stepper, subproblem = prepared(hessian, sn.penalties.Ball(5), "prox", KAPPA, rng)
    stepper.solve(0.1)
    assert subproblem.work.hessian_products > 5


@pytest.mark.parametrize("solver", ["auto", "prox", "cg"])
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scale_does_not_matter(scale, solver):
    X, y = classification(5, rows=100, columns=800)

    def solution(units, C):
        f = sn.objectives.Logistic(sp.csr_matrix(units * X), y, C=C, l2=0)
        result = sn.minimize(f, psi=sn.penalties.L1(units * C), solver=solver)
        assert result.success
        return units * result.x

    np.testing.assert_allclose(solution(scale, 1), solution(1, 1), atol=1e-5)
    np.testing.assert_allclose(solution(1, scale), solution(1, 1), atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "prox"])
def test_backtracking_starts_from_the_last_step(solver):
    A = np.random.default_rng(0).normal(size=(30, 40))
    hessian = hessian_of("dense", A, np.ones(30))[1]
    stepper, subproblem = prepared(
        hessian, sn.penalties.L1(0.1), solver, KAPPA, np.random.default_rng(1)
    )
    stepper.solve(1e-2)
    cold = subproblem.work.inner_iterations
    stepper.solve(1.1e-2)
    assert subproblem.work.inner_iterations - cold < cold / 4


@pytest.mark.parametrize("solver", ["auto", "prox", "cg"])
@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, None])
def test_negative_curvature_is_reported(form, solver):
    matrix = np.eye(6) - 0.5 * (1 - np.eye(6))  # its diagonal hides the eigenvalue -1.5
    hessian = MatrixHessian(form(matrix)) if form else OperatorHessian(6, matrix.dot)
    stepper, _ = prepared(hessian, sn.penalties.L1(0.01), solver, 0.0, np.random.default_rng(0))
    with pytest.raises(np.linalg.LinAlgError):
        stepper.solve(0.1)
    assert np.isfinite(stepper.solve(2.0).point).all()


@pytest.mark.parametrize("method", ["inexact", "exact"])
@pytest.mark.parametrize("solver", ["auto", "prox"])
@pytest.mark.parametrize("name", NAMES)
def test_every_accepted_step_passes_the_papers_test(name, solver, method):
    rng = np.random.default_rng(2)
    f, (psi, value) = PlainLogistic(*classification(0)), draw(name, 15, rng)
    start, B, states = 5 * rng.normal(size=15), rng.uniform(0.5, 2, 15), []
    settings = {"solver": solver, "method": method, "line_search": False, "rtol": 1e-8}
    result = sn.minimize(f, start, psi=psi, metric=B, callback=states.append, **settings)
    assert result.success and len(states) > 2
    x = psi.project(start)
    for state in states:
        slope = state.subgradient
        assert_subgradient(psi, value, state.x, slope - f.gradient(state.x), rng)
        if state.kind != "untested":
            assert slope @ (x - state.x) >= slope @ (slope / B) / (4 * state.lam)
        x = state.x


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", NAMES)
def test_every_form_of_hessian_and_penalty_gives_the_same_answer(name, form):
    f, (psi, _) = PlainLogistic(*classification(1)), draw(name, 15, np.random.default_rng(3))
    for given in (psi, only_prox(psi)):
        result = sn.minimize(in_form(f, form), psi=given)
        assert result.success
        fixed_point = psi.prox(result.x - 0.1 * f.gradient(result.x), 0.1)
        np.testing.assert_allclose(result.x, fixed_point, atol=1e-3)
        assert result.fun == pytest.approx(sn.minimize(f, psi=psi, rtol=1e-11).fun, rel=1e-7)


@pytest.mark.parametrize(
    ("psi", "vertex"), [(sn.penalties.Simplex(), [0, 0, 1]), (sn.penalties.Box(0, 1), [0, 1, 1])]
)
def test_a_prox_alone_recognizes_an_optimal_vertex(psi, vertex):
    f = quadratic(np.eye(3), np.array([-3.0, 2, 9]))
    for start in (np.full(3, 1 / 3), vertex):
        result = sn.minimize(f, start, psi=only_prox(psi))
        assert result.success and result.x.tolist() == vertex


def test_a_huge_gradient_at_a_bound_hides_no_other():
    psi = as_penalty(only_prox(sn.penalties.NonNegative()))
    assert psi.subgradient(np.array([0.0, 1]), np.array([1e30, 1]), np.ones(2)) is None


@pytest.mark.parametrize("psi", [sn.penalties.L1(0.01), sn.penalties.Ball(100)])
def test_a_small_badly_scaled_operator_becomes_a_matrix(psi):
    X, y = classification(4, columns=30)
    X *= np.logspace(-3, 3, 30)
    result = sn.minimize(sn.objectives.LeastSquares(aslinearoperator(X), y), psi=psi)
    assert result.success and result.nhessp < 5000
    expected = sn.minimize(sn.objectives.LeastSquares(X, y), psi=psi)
    assert result.fun == pytest.approx(expected.fun, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_prox_solves_smooth_problems(form):
    f = PlainLogistic(*classification(2))
    result = sn.minimize(in_form(f, form), solver="prox")
    assert result.success
    np.testing.assert_allclose(result.x, f.minimizer(), atol=1e-6)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_matrix, aslinearoperator])
def test_a_metric_need_not_be_diagonal(wrap):
    f, psi = PlainLogistic(*classification(3)), sn.penalties.L1(3)
    metric = wrap(np.eye(15) + 0.5)
    result = sn.minimize(f, psi=psi, metric=metric)
    assert result.success
    np.testing.assert_allclose(result.x, sn.minimize(f, psi=psi).x, atol=1e-6)
    with pytest.raises(ValueError, match="metric is not diagonal"):
        sn.minimize(f, psi=psi, metric=metric, solver="cholesky")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"psi": sn.penalties.Ball(), "solver": "cg"}, "separable"),
        ({"solver": "prox", "preconditioner": "amg"}, "no linear solver"),
        ({"psi": sn.penalties.Ball(), "preconditioner": np.eye(2)}, "separable"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        sn.minimize(quadratic(np.eye(2), np.ones(2)), **settings)


@pytest.mark.parametrize("solver", ["auto", "prox"])
def test_a_hessian_of_nan_ends_the_run(solver):
    f = sn.Oracle(lambda x: x @ x, lambda x: 2 * x, hessp=lambda x, v: v * np.nan)
    result = sn.minimize(f, np.ones(3), psi=sn.penalties.L1(0.1), solver=solver)
    assert result.status == sn.Status.NOT_FINITE


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", ["real", "binary", "dense"])
def test_columns_are_extracted_whole(kind, threads):
    rng = np.random.default_rng(0)
    A = (rng.random((8000, 100)) < 0.4) * (1.0 if kind == "binary" else rng.normal(size=100))
    A[:, 7] = 0
    design = as_design(A + 1 if kind == "dense" else sp.csr_matrix(A), "A")
    A, weights, columns = A + (kind == "dense"), rng.random(8000), Columns(design)
    with thread_limit(threads):
        for chosen in (np.array([7]), np.arange(0, 100, 3), np.arange(100)):
            block = columns.entries(GramHessian(design, weights, np.ones(100)).gram, chosen)
            np.testing.assert_allclose(block.diagonal, weights @ A[:, chosen] ** 2 + 1)
