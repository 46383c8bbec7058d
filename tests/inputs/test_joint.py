"""One function for the value and the gradient."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse

import sn_sparse as sn

TARGET = np.linspace(1, 3, 12)


def both(x):
    return np.sum(np.exp(x) - TARGET.reshape(x.shape) * x), np.exp(x) - TARGET.reshape(x.shape)


def recording(points):
    return lambda x: points.append(x.tobytes()) or both(x)


@pytest.mark.parametrize("shape", [(12,), (3, 4)])
@pytest.mark.parametrize("psi", [None, sn.penalties.Box(-9, 9)])
@pytest.mark.parametrize("extras", [{}, {"hessp": lambda x, v: np.exp(x) * v}])
def test_one_call_serves_both(shape, psi, extras):
    together, values, gradients = [], [], []
    apart = sn.Oracle(
        lambda x: recording(values)(x)[0], lambda x: recording(gradients)(x)[1], **extras
    )
    expected = sn.minimize(apart, np.full(shape, -3.0), psi=psi)
    result = sn.minimize(
        sn.Oracle(recording(together), True, **extras), np.full(shape, -3.0), psi=psi
    )
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_allclose(result.x.ravel(), np.log(TARGET), atol=1e-4)
    assert all(together.count(x) == max(values.count(x), gradients.count(x)) for x in together)


def test_threads_do_not_take_each_others_results():
    points, barrier = [], threading.Barrier(3, timeout=20)
    oracle = sn.Oracle(recording(points), True)

    def ask(level):
        oracle.value(np.full(12, level))
        barrier.wait()
        return oracle.gradient(np.full(12, level))

    with ThreadPoolExecutor(3) as pool:
        for level, gradient in enumerate(pool.map(ask, [0.0, 1.0, 2.0])):
            np.testing.assert_allclose(gradient, np.exp(level) - TARGET)
    assert len(points) == 3


def test_a_later_run_sees_changed_data():
    centre = np.ones(3)
    oracle = sn.Oracle(lambda x: (np.cosh(x - centre).sum(), np.sinh(x - centre)), True, dim=3)
    x = sn.minimize(oracle).x
    oracle.value(x)
    centre += 1
    np.testing.assert_allclose(sn.minimize(oracle, x).x, 2, atol=1e-3)


def test_a_reused_buffer_and_no_gradient_outside_the_domain():
    buffer = np.empty(12)

    def barrier(x):
        if x.min() <= 0:
            return np.inf, None
        return np.sum(TARGET * x - np.log(x)), np.subtract(TARGET, 1 / x, out=buffer)

    result = sn.minimize(sn.Oracle(barrier, True), np.full(12, 30.0))
    np.testing.assert_allclose(result.x, 1 / TARGET, atol=1e-4)


def test_scipy_makes_no_more_calls():
    direct, through, called = [], [], []
    sn.minimize(sn.Oracle(recording(direct), True), np.zeros(12))
    optimize.minimize(
        lambda x, to: recording(to)(x), np.zeros(12), (through,), sn.scipy_method, True
    )
    sn.scipy_method(recording(called), np.zeros(12), jac=True)
    assert direct == through == called


def test_it_can_be_pickled():
    assert pickle.loads(pickle.dumps(sn.Oracle(both, True))).value(np.zeros(12)) == 12


def test_bad_input():
    with pytest.raises(TypeError, match=r"pair \(value, gradient\)"):
        sn.minimize(sn.Oracle(np.sum, True), np.zeros(3))
    with pytest.raises(TypeError, match="gradient must be a function"):
        sn.Oracle(both, False)
    with pytest.raises(TypeError, match="must be a sparse matrix"):
        sn.Oracle(both, True, hessian_sparsity="banded")
    for shape, dim in [((3, 4), None), ((3, 3), 12)]:
        with pytest.raises(ValueError, match="hessian_sparsity must have shape"):
            sn.Oracle(both, True, dim=dim, hessian_sparsity=sparse.eye(*shape))
    pattern = sparse.eye(12)
    assert sn.Oracle(both, True, hessian_sparsity=pattern).hessian_sparsity is pattern


def test_a_sum_keeps_the_sparsity_of_its_terms():
    mesh = sn.gallery.NonlinearDiffusion((35, 35))
    pattern = mesh.hessian(np.ones(mesh.dim))
    ridge = sn.objectives.LeastSquares(sparse.identity(mesh.dim), np.ones(mesh.dim))
    bare = sn.Oracle(mesh.value, mesh.gradient, hessian_sparsity=pattern)
    result = sn.minimize(ridge + bare, solver="cholesky")
    assert result.success and result.fun == pytest.approx(sn.minimize(ridge + mesh).fun)
