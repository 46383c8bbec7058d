"""Operators and penalties that are not ours or SciPy's."""

from types import SimpleNamespace

import numpy as np
import pytest

import sn_sparse as sn

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(60, 24)), 3 * RNG.normal(size=60)
GRAM = A.T @ A


def squares(x):
    residual = A @ x.ravel() - B
    return residual @ residual / 2, A.T @ residual


@pytest.fixture(params=["plain", "pylops"])
def operator(request):
    if request.param == "pylops":
        return pytest.importorskip("pylops").MatrixMult
    return lambda M: SimpleNamespace(shape=list(M.shape), matvec=M.dot, rmatvec=M.T.dot)


def test_operators_in_minimize(operator):
    oracle = sn.Oracle(squares, True, hessian=lambda x: operator(GRAM), dim=24)
    for result in (
        sn.minimize(sn.objectives.LeastSquares(operator(A), B, l2=0)),
        sn.minimize(oracle),
        sn.minimize(oracle, np.zeros((4, 6)), metric=operator(GRAM)),
        sn.minimize(oracle, preconditioner=operator(np.linalg.inv(GRAM))),
    ):
        assert result.success
        np.testing.assert_allclose(result.x.ravel(), np.linalg.solve(GRAM, A.T @ B), atol=1e-3)


def test_operators_in_feasibility(operator):
    assert (A @ sn.find_feasible(operator(A), abs(B), x0=np.ones(24)).x <= abs(B) + 1e-5).all()
    rows, ends = np.array([[1.0, 1], [-1, -1]]), [1, -2]
    result = sn.find_feasible(operator(rows), ends, bounds=(-9, 9))
    assert result.verdict == "infeasible"
    for given in (rows, operator(rows)):
        assert sn.check_certificate(given, ends, result.certificate, bounds=(-9, 9))


def test_faulty_operators():
    with pytest.raises(TypeError, match="needs an rmatvec"):
        sn.find_feasible(SimpleNamespace(shape=A.shape, matvec=A.dot), B)
    with pytest.raises(ValueError, match="must have 59 entries"):
        sn.find_feasible(SimpleNamespace(shape=(59, 24), matvec=A.dot, rmatvec=A[1:].T.dot), B[1:])


@pytest.mark.parametrize("shape", [(24,), (4, 6)])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("L1", {"sigma": 5.0}),
        ("L21", {"ndim": 2, "sigma": 9.0}),
        ("Nuclear", {"dim": (4, 6), "sigma": 15.0}),
        ("Box", {"lower": 0.1, "upper": 0.3}),
        ("EuclideanBall", {"center": 0.3, "radius": 0.7}),
        ("Simplex", {"n": 24, "radius": 1.0, "xtol": 1e-14}),
        ("L1Ball", {"n": 24, "radius": 1.0, "xtol": 1e-14}),
    ],
)
def test_pyproximal_against_proximal_gradients(name, arguments, shape):
    psi = getattr(pytest.importorskip("pyproximal"), name)(**arguments)
    x, step = np.zeros(24), 1 / np.linalg.norm(GRAM, 2)
    for _ in range(300):
        x = psi.prox(x - step * squares(x)[1], step)
    result = sn.minimize(sn.Oracle(squares, True, hessian=lambda x: GRAM), np.zeros(shape), psi=psi)
    assert result.success
    np.testing.assert_allclose(result.x, x.reshape(shape), atol=1e-4)
    indicator = isinstance(psi(x), bool)
    assert result.fun == pytest.approx(squares(x)[0] + (0 if indicator else psi(x)))


def test_pyproximal_with_bounds_in_the_shape_of_x():
    lower = np.arange(24.0).reshape(4, 6)
    psi = pytest.importorskip("pyproximal").Box(lower)
    result = sn.minimize(sn.Oracle(lambda x: (np.sum(x**2), 2 * x), True), 0 * lower, psi=psi)
    np.testing.assert_allclose(result.x, lower)
