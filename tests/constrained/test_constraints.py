import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import softmax

import sn_sparse as sn
from sn_sparse.objectives import Logistic, Quadratic
from sn_sparse.penalties import L1, Ball, Box, GroupLasso, NonNegative, Simplex

from .programs import distance_to, planted, solve, violation


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("seed", range(4))
def test_the_planted_solution_and_multipliers_are_found(seed, form):
    qp = planted(seed)
    result = solve(qp, form)
    assert result.success and result.certificate is None
    assert result.x == pytest.approx(qp.x, abs=1e-6)
    assert result.multipliers[0] == pytest.approx(qp.y, abs=1e-5)
    assert result.max_violation == pytest.approx(violation(qp, result.x), abs=1e-14)


@pytest.mark.parametrize("settings", [{}, {"solver": "cholesky"}])
@pytest.mark.parametrize(("rank", "spread"), [(0, 0), (5, 0), (5, 6), (None, 8)])
@pytest.mark.parametrize("seed", range(3))
def test_singular_and_badly_scaled_programs(seed, rank, spread, settings):
    qp = planted(seed, rank=rank, spread=spread)
    result = solve(qp, **settings)
    assert result.success and violation(qp, result.x) <= 1e-7
    assert result.fun == pytest.approx(qp.optimum, rel=1e-7)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_scale_of_f_does_not_matter(factor):
    qp = planted(0)
    qp.P, qp.q = factor * qp.P, factor * qp.q
    result = solve(qp)
    assert result.success and result.x == pytest.approx(qp.x, abs=1e-6)


def test_each_constraint_has_its_multipliers_and_may_be_redundant():
    total = scipy.optimize.LinearConstraint([1, 1, 1], 1, 1)
    constraints = [
        total,
        total,
        sn.LinearConstraint(np.eye(3), 0),
        sn.LinearConstraint([0, 0, 0], -1),
    ]
    result = sn.minimize(distance_to(np.array([2.0, 1.5, -1.0])), constraints=constraints)
    first, second, bounds, empty = result.multipliers
    assert result.success and result.x == pytest.approx([0.75, 0.25, 0], abs=1e-8)
    assert first + second == pytest.approx(1.25) and empty == pytest.approx(0, abs=1e-8)
    assert bounds == pytest.approx([0, 0, -2.25], abs=1e-7)


@pytest.mark.parametrize("rows", [np.zeros((0, 3)), np.ones((1, 3))])
def test_constraints_that_constrain_nothing(rows):
    result = sn.minimize(distance_to(np.arange(3.0)), constraints=sn.LinearConstraint(rows))
    assert result.success and result.x == pytest.approx([0, 1, 2], abs=1e-7)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("psi", [None, NonNegative()])
@pytest.mark.parametrize("has_hessian", [True, False])
def test_maximum_entropy_never_leaves_the_bounds(psi, has_hessian, form):
    rng = np.random.default_rng(0)
    A = np.vstack([np.ones(200), rng.standard_normal((5, 200))])
    best = softmax(A.T @ rng.standard_normal(6))  # a Gibbs law is the answer for its own moments

    def value(x):
        assert psi is None or x.min() >= 0
        return np.sum(x * np.log(x))

    hessian = (lambda x: sp.diags(1 / x)) if has_hessian else None
    entropy = sn.Oracle(value, lambda x: np.log(x) + 1, hessian=hessian)
    moments = sn.LinearConstraint(form(A), A @ best, A @ best)
    result = sn.minimize(entropy, np.full(200, 1 / 200), psi=psi, constraints=moments)
    assert result.success and result.x == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(
    "psi",
    [L1(3.0), Box(-0.1, 0.3), Ball(0.5), Simplex(), GroupLasso(np.arange(12).reshape(4, 3), 8)],
)
def test_a_logistic_fit_with_a_penalty_is_a_fixed_point_of_its_prox(psi, form):
    rng = np.random.default_rng(1)
    X, A = rng.standard_normal((100, 12)), rng.standard_normal((3, 12))
    f, ends = Logistic(X, np.sign(X[:, 0] + rng.standard_normal(100))), A @ np.full(12, 1 / 12)
    result = sn.minimize(f, psi=psi, constraints=sn.LinearConstraint(form(A), ends, ends))
    assert result.success and A @ result.x == pytest.approx(ends, abs=1e-7)
    landed = psi.prox(result.x - 0.01 * (f.gradient(result.x) + A.T @ result.multipliers[0]), 0.01)
    assert landed == pytest.approx(result.x, abs=1e-6)
    assert np.array_equal(landed == 0, result.x == 0) and np.isfinite(psi.value(result.x))


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("seed", range(3))
def test_an_infeasible_system_has_a_certificate(seed, form):
    qp = planted(seed)
    qp.A[-1], qp.upper[:2] = qp.A[0] + qp.A[1], qp.A[:2] @ qp.x
    qp.lower[:2] = -np.inf
    qp.lower[-1], qp.upper[-1] = qp.upper[:2].sum() + 0.01, np.inf
    result = solve(qp, form)
    assert result.status == sn.Status.INFEASIBLE and not result.success
    assert sn.check_certificate(qp.A, qp.upper, result.certificate, lower=qp.lower)


def test_a_conflict_with_the_bounds_of_psi_is_proved():
    A = np.ones((1, 3))
    result = sn.minimize(Quadratic(np.eye(3)), psi=Box(0, 1), constraints=sn.LinearConstraint(A, 4))
    assert result.status == sn.Status.INFEASIBLE
    assert sn.check_certificate(A, np.inf, result.certificate, lower=4, bounds=(0, 1))


def test_a_conflict_with_a_ball_is_no_success():
    rows = sn.LinearConstraint(np.ones((1, 3)), 4)
    result = sn.minimize(Quadratic(np.eye(3)), psi=Ball(), constraints=rows)
    assert not result.success and result.max_violation > 0.4


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_an_unbounded_program_is_named(form):
    f = Quadratic([[1, -1], [-1, 1]], [-1, 0])
    result = sn.minimize(f, constraints=sn.LinearConstraint(form(np.eye(2)), 0))
    assert result.status == sn.Status.UNBOUNDED


def test_a_saddle_is_no_success():
    rows = sn.LinearConstraint([[0, 1, 1]], 1, 1)
    result = sn.minimize(Quadratic(np.diag([-1.0, 1, 1])), constraints=rows)
    assert not result.success and not result.convex


def test_a_wrong_gradient_is_no_success():
    wrong = sn.Oracle(lambda x: x @ x, lambda x: 2 * x + [1, 0, 0], hessian=lambda x: 2 * np.eye(3))
    result = sn.minimize(wrong, np.ones(3), constraints=sn.LinearConstraint([1, 1, 1], 1, 1))
    assert result.status == sn.Status.BAD_GRADIENT


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_limits_and_the_callback_end_a_run(form, capsys):
    qp, seen = planted(0), []

    def stop(state):
        seen.append(state.x)
        if state.nit == 2:
            raise StopIteration

    result = solve(qp, form, callback=stop, verbose=True)
    assert result.status == sn.Status.CALLBACK and np.array_equal(result.x, seen[1])
    assert len(capsys.readouterr().out.splitlines()) == 4
    result = solve(qp, form, max_iter=2)
    assert (result.status, result.nit) == (sn.Status.MAX_ITER, 2)
    assert solve(qp, form, max_time=0).status == sn.Status.MAX_TIME


def test_an_absolute_tolerance_bounds_the_gradient_of_the_lagrangian():
    qp = planted(1)
    result = solve(qp, atol=1e-10)
    residual = qp.P @ result.x + qp.q + qp.A.T @ result.multipliers[0]
    assert result.success and np.linalg.norm(residual) <= 1.1e-10


@pytest.mark.parametrize("known", [(), ("jac",), ("jac", "hess"), ("jac", "hessp")])
def test_scipy_passes_constraints_and_bounds(known):
    qp = planted(2, width=6, height=5)
    derivatives = {
        "jac": lambda x: qp.P @ x + qp.q,
        "hess": lambda x: qp.P,
        "hessp": lambda x, v: qp.P @ v,
    }
    result = scipy.optimize.minimize(
        lambda x: x @ qp.P @ x / 2 + qp.q @ x,
        np.zeros(6),
        method=sn.scipy_method,
        bounds=[(-9, 9)] * 6,
        constraints=scipy.optimize.LinearConstraint(qp.A, qp.lower, qp.upper),
        **{name: derivatives[name] for name in known},
    )
    assert result.success and result.x == pytest.approx(qp.x, abs=1e-5)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda: {"type": "eq", "fun": sum}, "must be linear"),
        (lambda: [scipy.optimize.NonlinearConstraint(sum, 0, 1)], "must be linear"),
        (lambda: scipy.optimize.Bounds(0, 1), "go in psi"),
        (lambda: scipy.optimize.LinearConstraint([1, 1], 0, 1, True), "keep_feasible"),
        (lambda: sn.LinearConstraint(np.ones((1, 3))), "3 columns, for 2 unknowns"),
        (lambda: sn.LinearConstraint([1, np.nan]), "finite"),
        (lambda: sn.LinearConstraint([1, 1], np.nan), "entry 0 of lb"),
        (lambda: sn.LinearConstraint([1, 1], 2, 1), "lb is above ub"),
        (lambda: sn.LinearConstraint([1, 1], ub=[1, 2]), "ub"),
    ],
)
def test_bad_constraints_are_refused(constraints, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sn.minimize(Quadratic(np.eye(2)), constraints=constraints())


@pytest.mark.parametrize("form", [np.asarray, sp.coo_matrix, aslinearoperator])
def test_a_quadratic_alone_solves_its_linear_system(form):
    qp = planted(0)
    result = sn.minimize(Quadratic(form(qp.P), qp.q))
    assert result.success and result.x == pytest.approx(np.linalg.solve(qp.P, -qp.q), rel=1e-6)


@pytest.mark.parametrize(
    ("P", "message"),
    [([[1, 1], [0, 1]], "both of its triangles"), ([[1, 2]], "square"), ([[np.inf]], "finite")],
)
def test_a_bad_matrix_is_refused(P, message):
    with pytest.raises(ValueError, match=message):
        Quadratic(P)


@pytest.mark.parametrize("end", [9.9e19, 1e12])
def test_ends_that_stand_for_none_do_no_harm(end):
    qp = planted(3)
    qp.lower, qp.upper = np.maximum(qp.lower, -end), np.minimum(qp.upper, end)
    result = solve(qp)
    assert result.success and result.x == pytest.approx(qp.x, abs=1e-6)


def test_tiny_violations_that_add_up_are_no_success():
    """The nearest convex sequence to a concave one is its line of least squares."""
    t = np.linspace(0, 1, 5000)
    bends = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (t.size - 2, t.size))
    result = sn.minimize(distance_to(t - t * t), constraints=sn.LinearConstraint(bends, 0))
    assert result.success and result.x == pytest.approx(np.mean(t - t * t), abs=1e-5)


@pytest.mark.parametrize("name", ["QE226", "DUALC8", "GOULDQP2", "CONT-050", "QGROW7"])
def test_programs_of_maros_and_meszaros(shared_data, name):
    from benchmarks import quadratic_programs

    [qp] = quadratic_programs.programs([name])
    success, x = quadratic_programs.ours(qp, None, None)
    assert success and qp.error(x) <= 1e-7


def test_a_short_operator_is_formed(monkeypatch):
    monkeypatch.undo()
    qp = planted(0)
    result = solve(qp, aslinearoperator)
    assert result.trace[0].kind == "interior" and result.x == pytest.approx(qp.x, abs=1e-6)
