import subprocess
import sys
from collections import namedtuple
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special

import sn_sparse as sn
from sn_sparse.autodiff import from_jax, from_torch

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(40, 6)), RNG.choice([-1.0, 1.0], 40)
WITH_ONES = np.c_[np.ones(40), X]
Pair = namedtuple("Pair", "first second")


def library(name, dtype):
    module = pytest.importorskip(name)
    if name == "torch":
        return SimpleNamespace(
            xp=module,
            array=lambda a, dtype=dtype: module.tensor(np.asarray(a, dtype)),
            oracle=from_torch,
            setting=nullcontext(),
            dtype=dtype,
        )
    enable_x64 = (module if hasattr(module, "enable_x64") else module.experimental).enable_x64
    return SimpleNamespace(
        xp=module.numpy,
        array=lambda a, dtype=dtype: module.numpy.asarray(a, dtype),
        oracle=from_jax,
        setting=enable_x64(dtype == "float64"),
        dtype=dtype,
    )


@pytest.fixture(params=["jax", "torch"])
def double(request):
    with (chosen := library(request.param, "float64")).setting:
        yield chosen


@pytest.fixture(params=["jax-float32", "jax-float64", "torch-float32", "torch-float64"])
def either(request):
    with (chosen := library(*request.param.split("-"))).setting:
        yield chosen


def logistic_oracle(lib):
    rows, labels = lib.array(X), lib.array(Y)

    def loss(params):
        margins = rows @ params["weights"][0].reshape(-1) + params["bias"]
        return lib.xp.log1p(lib.xp.exp(-labels * margins)).sum()

    start = {"bias": lib.array(0.5), "weights": [lib.array(np.arange(6).reshape(2, 3) / 8)]}
    return lib.oracle(loss, start)


def logistic(x):
    wrong = special.expit(-Y * (WITH_ONES @ x))
    hessian = WITH_ONES.T * (wrong * (1 - wrong)) @ WITH_ONES
    return -np.log1p(-wrong).sum(), -WITH_ONES.T @ (Y * wrong), hessian


def test_derivatives_are_right_and_in_their_own_precision(either):
    oracle, accuracy = logistic_oracle(either), 1e3 * np.finfo(either.dtype).eps
    assert oracle.dim == 7 and oracle.x0.tolist() == [0.5, *np.arange(6) / 8]
    points = oracle.x0, -oracle.x0
    for x, hessian in zip(points, [oracle.hessian(x) for x in points], strict=True):
        found = oracle.value(x), oracle.gradient(x), hessian @ np.eye(7)
        for ours, right in zip(found, logistic(x), strict=True):
            assert ours.dtype == hessian.dtype == either.dtype
            np.testing.assert_allclose(ours, right, atol=accuracy)


def test_the_minimum_comes_back_in_the_form_of_the_params(either):
    oracle = logistic_oracle(either)
    best = optimize.minimize(lambda x: logistic(x)[:2], np.zeros(7), jac=True, tol=1e-9).x
    params = oracle.unflatten(sn.minimize(oracle, oracle.x0, max_iter=30).x)
    assert params["bias"].shape == () and str(params["bias"].dtype).endswith(either.dtype)
    np.testing.assert_allclose(params["weights"][0], best[1:].reshape(2, 3), atol=3e-3)


def test_mixed_precisions_report_the_lower(double):
    params = Pair(double.array([1, 2], "float32"), (double.array(1 / 3), None))
    oracle = double.oracle(lambda p: (p.first**2).sum() + p.second[0] ** 2, params)
    back = oracle.unflatten(oracle.x0)
    assert back.first.dtype == params.first.dtype and float(back.second[0]) == 1 / 3
    assert oracle.gradient(oracle.x0).dtype == oracle.hessian(oracle.x0).dtype == np.float32


def test_no_array_is_shared(double):
    params = double.array([1, 2])
    oracle = double.oracle(lambda p: (p**4).sum(), params)
    x = oracle.x0
    oracle.gradient(x)[:] = 0
    assert oracle.gradient(x).tolist() == [4, 32]
    hessian, back = oracle.hessian(x), oracle.unflatten(x)
    x[:] = 0
    assert (hessian @ np.ones(2)).tolist() == [12, 48] and oracle.value(x) == 0
    assert back.tolist() == params.tolist() == [1, 2]


def test_a_linear_function_an_unused_array_and_a_branch(double):
    def fun(p):
        return p[0].sum() if p[0][0] > 0 else (p[0] ** 2).sum()

    oracle = double.oracle(fun, [double.array([1, 2]), double.array([3])])
    assert oracle.gradient([1, 2, 3]).tolist() == [1, 1, 0]
    assert (oracle.hessian([1, 2, 3]) @ np.ones(3)).tolist() == [0, 0, 0]
    assert (oracle.hessian([-1, 2, 3]) @ np.ones(3)).tolist() == [2, 2, 0]


def test_bad_input(double):
    ones = double.array([1, 1])
    for fun, params, error, words in [
        (None, ones, TypeError, "must be a function"),
        (lambda p: p, ones, TypeError, r"shape \(2,\)"),
        (lambda p: (p.sum(), 1), ones, TypeError, "not a tuple"),
        (sum, double.array([1], "int32"), TypeError, "not int32"),
        (sum, double.array([1], "float16"), TypeError, "not float16"),
        (sum, {}, ValueError, "no numbers"),
    ]:
        with pytest.raises(error, match=words):
            double.oracle(fun, params)
    with pytest.raises(ValueError, match="must have 2 entries"):
        double.oracle(lambda p: p.sum(), ones).unflatten([1, 2, 3])


def test_jax_keeps_its_precision_and_traces_only_at_first():
    lib, traces = library("jax", "float32"), []

    def fun(p):
        traces.append(p)
        return (p**4).sum()

    with lib.setting:
        oracle, counts = from_jax(fun, np.ones(3)), []
        for x in np.eye(3):
            assert oracle.gradient(x).dtype == np.float32
            np.testing.assert_array_equal(oracle.hessian(x) @ x, 12 * x)
            counts.append(len(traces))
        assert lib.xp.ones(1).dtype == np.float32 and len(set(counts)) == 1
        assert oracle._apply._cache_size() == 1


def test_jax_with_a_custom_gradient():
    jax = pytest.importorskip("jax")
    exp = jax.custom_vjp(lambda x: jax.numpy.exp(x))
    exp.defvjp(lambda x: (exp(x),) * 2, lambda y, g: (y * g,))
    oracle = from_jax(lambda p: exp(p).sum(), np.zeros(2))
    np.testing.assert_allclose(oracle.hessian([0, 1]) @ np.ones(2), [1, np.e], rtol=1e-6)


@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_torch_leaves_a_module_alone_and_evaluates_once(mode):
    torch = pytest.importorskip("torch")
    module, rows, calls = torch.nn.Linear(2, 1), torch.eye(2), []

    def fun(params):
        calls.append(params)
        return torch.func.functional_call(module, params, rows).square().sum()

    with getattr(torch, mode)():
        oracle = from_torch(fun, dict(module.named_parameters()))
        x = np.array([1.0, 2, 3])
        assert oracle.value(x) == 41 and oracle.gradient(x).tolist() == [8, 10, 18]
        assert (oracle.hessian(x) @ np.eye(3)).tolist() == [[2, 0, 2], [0, 2, 2], [2, 2, 4]]
    assert len(calls) == 3 and module.weight.grad is None
    with pytest.raises(ValueError, match="does not depend"):
        from_torch(lambda params: module(rows).sum(), list(module.parameters()))
    with pytest.raises(TypeError, match="holds a generator"):
        from_torch(fun, module.parameters())


def test_neither_library_is_needed_until_it_is_asked_for():
    script = (
        "import sys; sys.modules['jax'] = None; import sn_sparse.autodiff as a;"
        "assert 'torch' not in sys.modules; a.from_jax(sum, [1.0])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: from_jax needs jax" in done.stderr


def test_an_array_may_be_the_start(double):
    start = double.array(np.ones((2, 3)))
    oracle = double.oracle(lambda p: double.xp.cosh(p - 2).sum(), start)
    np.testing.assert_allclose(sn.minimize(oracle, start).x, np.full((2, 3), 2), atol=1e-3)


def test_torch_sees_changed_data_and_all_digits_of_a_float():
    torch = pytest.importorskip("torch")
    centre = torch.zeros(())
    oracle = sn.autodiff.from_torch(lambda p: torch.cosh(p - centre), 0.1)
    assert oracle.x0.tolist() == [0.1]
    x = sn.minimize(oracle, oracle.x0).x
    oracle.value(x)
    centre += 1
    np.testing.assert_allclose(sn.minimize(oracle, x).x, 1, atol=1e-3)
