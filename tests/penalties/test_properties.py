import numpy as np
import pytest

from sn_sparse import penalties
from tests.penalties.cases import NAMES, assert_subgradient, draw

DIM = 12


@pytest.fixture(params=NAMES)
def samples(request):
    """Penalties with their definitions, and for each a point and steps of very different sizes."""
    rng = np.random.default_rng(0)
    return [
        (
            *draw(request.param, DIM, rng),
            rng.normal(size=DIM) * 10 ** rng.uniform(-1.5, 1),
            10 ** rng.uniform(-2, 2, DIM if trial % 2 else None),
            rng,
        )
        for trial in range(20)
    ]


def test_value_follows_the_definition(samples):
    for psi, value, x, step, _ in samples:
        for point in (x, psi.prox(x, step), psi.project(x)):
            assert psi.value(point) == pytest.approx(value(point))


def test_prox_meets_its_optimality_condition(samples):
    for psi, value, x, step, rng in samples:
        given = x.copy()
        point = psi.prox(x, step)
        assert np.array_equal(x, given)
        assert_subgradient(psi, value, point, (x - point) / step, rng)


def test_projection_is_the_nearest_point_and_keeps_those_inside(samples):
    for psi, value, x, step, _ in samples:
        nearest, other = psi.project(x), psi.prox(x, step)
        assert np.isfinite(value(nearest))
        assert (x - nearest) @ (other - nearest) <= 1e-12
        assert np.array_equal(psi.project(other), other)


def test_subgradient_is_true_and_the_smallest(samples):
    for psi, value, x, step, rng in samples:
        point, gradient = psi.prox(x, step), rng.normal(size=DIM)
        scaling = 10 ** rng.uniform(-1, 1, DIM)
        slope = psi.subgradient(point, gradient, scaling)
        assert_subgradient(psi, value, point, slope, rng)
        # The smallest one is the limit of the proximal gradient mapping as its step vanishes.
        tiny = 1e-8 / scaling
        mapping = (point - psi.prox(point - tiny * gradient, tiny)) / tiny
        np.testing.assert_allclose(gradient + slope, mapping, atol=1e-3)


def test_gap_vanishes_at_a_subgradient_and_bounds_every_decrease(samples):
    for psi, value, x, step, rng in samples:
        point = psi.prox(x, step)
        optimal = -psi.subgradient(point, rng.normal(size=DIM), np.ones(DIM))
        assert psi.fenchel_gap(point, optimal) == pytest.approx((1, 0), abs=1e-10)
        gradient = optimal * rng.uniform(0.2, 3, DIM)
        shrink, gap = psi.fenchel_gap(point, gradient)
        assert 0 < shrink <= 1
        best = point
        for _ in range(20):  # proximal steps approach the point that attains the conjugate
            best = psi.prox(best - 1e3 * shrink * gradient, 1e3)
        decrease = value(point) - value(best) + shrink * gradient @ (point - best)
        assert gap == pytest.approx(decrease, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    "psi", [penalties.L1([1, 0]), penalties.NonNegative(), penalties.GroupLasso([[0]])]
)
def test_no_gap_when_a_free_direction_descends(psi):
    assert psi.fenchel_gap(np.ones(2), np.array([0.5, -1e-9])) is None


@pytest.mark.parametrize("kind", [penalties.Ball, penalties.Simplex])
@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("distance", [1e-20, 1.0, 1e20])
def test_prox_lands_in_the_set_at_any_scale(kind, size, distance):
    rng = np.random.default_rng(1)
    for dim in (1, 2, 1000):
        x, steps = size * distance * rng.normal(size=dim), 10 ** rng.uniform(-8, 8, dim)
        assert kind(size).value(kind(size).prox(x, steps)) == 0


def test_zeros_and_bounds_are_exact():
    assert penalties.BoundedL1(1, -0.3, 0.7).prox([0.9, -5, 5], 1).tolist() == [0, -0.3, 0.7]
    assert penalties.GroupLasso([[0, 1]], 5).prox([3, -3.9, 2], 1).tolist() == [0, 0, 2]
    assert penalties.Simplex().prox([5, 0.1, -1], 1).tolist() == [1, 0, 0]
