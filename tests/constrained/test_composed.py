import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from sn_sparse.objectives import LeastSquares
from sn_sparse.penalties import L1, Ball, Box, Composed, ElasticNet, GroupLasso, TotalVariation

from .programs import distance_to


def signal(*shape):
    noise = np.random.default_rng(0).standard_normal(shape)
    return 1.0 * (np.indices(shape).sum(axis=0) > sum(shape) / 2) + 0.2 * noise


def forward_differences(x):
    return np.array([np.diff(x, axis=k, append=x.take([-1], axis=k)) for k in range(x.ndim)])


def by_the_dual(point, D, weight):
    """The prox of `weight * |D x|_1`, whose dual is least squares in a box."""
    return (
        point - D.T @ lsq_linear(D.T, point, (-weight, weight), "bvls", tol=1e-14, max_iter=9999).x
    )


def by_projected_gradients(point, D, size, weight):
    """The prox of the norms of each `size` rows of D in turn."""
    y, step = np.zeros(D.shape[0]), 1 / np.linalg.norm(D, 2) ** 2
    ahead = y
    for k in range(3000):
        groups = (ahead + step * D @ (point - D.T @ ahead)).reshape(-1, size)
        lengths = np.linalg.norm(groups, axis=1, keepdims=True)
        y, before = (groups / np.maximum(lengths / weight, 1)).ravel(), y
        ahead = y + k / (k + 4) * (y - before)
    return point - D.T @ y


class OwnL1:
    def __init__(self, shape):
        self._shape = shape

    def value(self, x):
        assert x.shape == self._shape
        return 0.3 * np.abs(x).sum()

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - 0.3 * step, 0)


@pytest.mark.parametrize("shape", [(1,), (7,), (1, 5), (4, 5), (3, 1, 4), (2, 3, 4)])
def test_total_variation_is_its_definition(shape):
    x, weight = signal(*shape), np.random.default_rng(1).random(shape)
    steps = forward_differences(x)
    for isotropic, lengths in (
        (True, np.linalg.norm(steps, axis=0)),
        (False, abs(steps).sum(axis=0)),
    ):
        for own in 0.5, weight:
            psi = pickle.loads(pickle.dumps(TotalVariation(shape, own, isotropic)))
            assert psi.value(x) == pytest.approx(np.sum(own * lengths))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_trend_filtering_agrees_with_its_dual(order, form):
    point, D = signal(60), np.diff(np.eye(60), order, axis=0)
    result = sn.minimize(distance_to(point), psi=Composed(L1(0.5), form(D)))
    best = by_the_dual(point, D, 0.5)
    least = distance_to(point).value(best) + 0.5 * np.abs(D @ best).sum()
    assert result.success and -1e-9 <= result.fun - least <= result.gap + 1e-12 <= 1e-5
    assert result.multipliers == []


@pytest.mark.parametrize("lasso", [L1(0.3), OwnL1((60,))])
def test_the_fused_lasso_thresholds_the_fused_signal_to_exact_zeros(lasso):
    point = signal(60)
    fused = by_the_dual(point, np.diff(np.eye(60), axis=0), 0.5)
    result = sn.minimize(distance_to(point), psi=lasso + TotalVariation(60, 0.5))
    assert result.success and result.x == pytest.approx(lasso.prox(fused, 1.0), abs=1e-4)
    assert isinstance(lasso, OwnL1) or np.array_equal(result.x == 0, np.abs(fused) < 0.3)


@pytest.mark.parametrize("shape", [(8, 9), (3, 4, 4)])
@pytest.mark.parametrize("kind", ["quadratic", "least squares", "own"])
@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_isotropic_denoising_agrees_with_projected_gradients(shape, kind, solver):
    image = signal(*shape)
    units = np.eye(image.size).reshape(-1, *shape)
    D = np.array([np.moveaxis(forward_differences(unit), 0, -1).ravel() for unit in units]).T
    f = {
        "quadratic": distance_to(image),
        "least squares": LeastSquares(sp.identity(image.size), image.ravel(), l2=0),
        "own": sn.Oracle(lambda x: np.sum((x - image) ** 2) / 2, lambda x: x - image),
    }[kind]
    psi = TotalVariation(shape, 0.2) + Box(0.05, 0.9)
    result = sn.minimize(f, image, psi=TotalVariation(shape, 0.2), solver=solver)
    best = by_projected_gradients(image.ravel(), D, len(shape), 0.2).reshape(shape)
    assert result.success and result.x == pytest.approx(best, abs=3e-4)
    boxed = sn.minimize(f, image, psi=psi, solver=solver)
    assert boxed.success and (boxed.x.min(), boxed.x.max()) == (0.05, 0.9)
    assert boxed.fun < result.fun + np.sum((best.clip(0.05, 0.9) - best) ** 2)


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("shape", [(3, 700), (50, 1, 31), (9, 10, 11)])
def test_sweeps_agree_with_newton_rounds_across_their_chunks(shape, isotropic):
    image, weight = signal(*shape), np.random.default_rng(2).uniform(0, 0.2, shape)
    f = LeastSquares(sp.identity(image.size), image.ravel(), C=3.0)
    psi = TotalVariation(shape, weight, isotropic) + ElasticNet(0.1, 0.2) + Box(-0.1, 0.9)
    swept, plain = (sn.minimize(f, psi=psi, solver=solver) for solver in ("auto", "cg"))
    assert {record.kind for record in swept.trace} == {"sweeps"}
    assert swept.success and plain.success
    assert -plain.gap - 1e-10 <= swept.fun - plain.fun <= swept.gap + 1e-10


def test_sweeps_give_way_where_f_is_quadratic_only_at_the_start():
    image = signal(6, 6)
    f = sn.Oracle(
        lambda x: np.sum(np.cosh(x - image)),
        lambda x: np.sinh(x - image),
        hessp=lambda x, v: np.cosh(x - image) * v,
    )
    psi = TotalVariation((6, 6), 0.3)
    result, plain = (sn.minimize(f, image, psi=psi, solver=solver) for solver in ("auto", "cg"))
    assert result.success and result.fun == pytest.approx(plain.fun, rel=1e-7)


@pytest.mark.parametrize("form", [sp.csr_matrix, aslinearoperator])
def test_overlapping_groups(form):
    point = signal(21)
    D = np.eye(21)[np.concatenate([np.arange(k, k + 5) for k in range(0, 17, 2)])]
    psi = Composed(GroupLasso(np.arange(45).reshape(9, 5), 0.4), form(D))
    result = sn.minimize(distance_to(point), psi=psi)
    assert result.success
    assert result.x == pytest.approx(by_projected_gradients(point, D, 5, 0.4), abs=1e-4)


def test_a_sum_of_two_plain_penalties_is_the_sparse_group_lasso():
    point, groups = signal(24), GroupLasso(np.arange(24).reshape(6, 4), 0.5)
    result = sn.minimize(distance_to(point), psi=sum([groups, L1(0.1), L1(0.1)]))
    assert result.success
    assert result.x == pytest.approx(groups.prox(L1(0.2).prox(point, 1.0), 1.0), abs=1e-5)


@pytest.mark.parametrize("h", [Ball(0.7), Box(0, 0.2), ElasticNet(0.2, 0.7), OwnL1((12,))])
def test_any_penalty_composes_with_a_rotation(h):
    point, (Q, _) = signal(12), np.linalg.qr(signal(12, 12))
    for psi in Composed(h, Q), Composed(Composed(h, aslinearoperator(Q / 2)), 2 * np.eye(12)):
        result = sn.minimize(distance_to(point), psi=psi)
        assert result.success and result.x == pytest.approx(Q.T @ h.prox(Q @ point, 1.0), abs=1e-4)


def test_a_users_term_sees_the_shape_of_x_and_constraints_hold():
    image = signal(5, 6)
    psi, mean = TotalVariation((5, 6), 0.1) + OwnL1((5, 6)), sn.LinearConstraint(np.ones(30), 3, 3)
    result = sn.minimize(distance_to(image), image, psi=psi, constraints=mean)
    built_in = TotalVariation((5, 6), 0.1) + L1(0.3)
    other = sn.minimize(distance_to(image), image, psi=built_in, constraints=mean)
    assert result.success and other.success and result.x.sum() == pytest.approx(3)
    assert result.x == pytest.approx(other.x, abs=1e-4)


@pytest.mark.parametrize(("level", "weight"), [(0.0, 1.0), (1.0, 0.0), (1.0, 1e4), (1e-9, 1e-5)])
def test_flat_results_and_no_weight(level, weight):
    image = level * signal(6, 6)
    result = sn.minimize(distance_to(image), image, psi=TotalVariation((6, 6), weight))
    expected = np.full((6, 6), image.mean()) if weight else image
    assert result.success and result.x == pytest.approx(expected, abs=1e-6 * level)


@pytest.mark.parametrize(
    ("psi", "message"),
    [
        (lambda: TotalVariation((3, 2)), "shape"),
        (lambda: TotalVariation(7), "acts on 7 unknowns"),
        (lambda: TotalVariation((2, 0)), "must have entries"),
        (lambda: TotalVariation((2, 3), -1), "not negative"),
        (lambda: TotalVariation((2, 3), [1, 2]), "weight must be"),
        (lambda: Composed(L1([1, 2]), np.eye(6)), "6 rows of D"),
        (lambda: Composed(np.eye(6), L1()), "value"),
        (lambda: L1() + 1, "unsupported operand"),
    ],
)
def test_bad_penalties_are_refused(psi, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sn.minimize(distance_to(np.ones(6)), np.ones((2, 3)), psi=psi())


def test_sweeps_give_the_same_image_on_any_number_of_threads():
    image = np.random.default_rng(0).random((400, 300))
    f = sn.objectives.Quadratic(sp.identity(image.size), -image.ravel())
    psi = sn.penalties.TotalVariation(image.shape, 0.2)
    one, three = (sn.minimize(f, image, psi=psi, max_iter=1, threads=count) for count in (1, 3))
    assert one.trace[0].kind == "sweeps"
    np.testing.assert_array_equal(one.x, three.x)
