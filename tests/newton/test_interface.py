"""Arguments, results, callbacks, and oracles that take liberties."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

import sn_sparse as sn
from tests.problems import FORMS, PlainLogistic, classification, in_form


@pytest.fixture
def plain():
    return PlainLogistic(*classification(0), C=3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"alpha": 1.5}, "alpha must be at most 1"),
        ({"alpha": np.nan}, "alpha must be finite"),
        ({"alpha": "1"}, "alpha must be a number"),
        ({"h0": 0}, "h0 must be above 0"),
        ({"method": "newton"}, "method must be"),
        ({"method": "fixed", "q": 3}, "needs both"),
        ({"method": "fixed", "q": 5, "m_q": 1}, "q must be at most 4"),
        ({"q": 3}, "apply only"),
        ({"solver": "lu"}, "solver must be"),
        ({"solver": 3}, "solver must be"),
        ({"preconditioner": "ilu"}, "preconditioner must be"),
        ({"preconditioner": 3}, "preconditioner must be"),
        ({"line_search": "yes"}, "line_search must be"),
        ({"rtol": -1}, "rtol must be at least 0"),
        ({"rtol": 1e-3, "ftol": 1e-3}, "either ftol"),
        ({"max_iter": 2.5}, "whole number"),
        ({"max_time": -1}, "max_time must be"),
        ({"threads": 0}, "positive integer"),
        ({"callback": 3}, "callback must be"),
        ({"psi": 3}, "psi must"),
        ({"x0": np.ones(3)}, "x0 must have 15 entries"),
        ({"x0": np.ones((3, 4))}, "x0 must have 15 entries"),
        ({"x0": np.full(15, np.nan)}, "x0 must be finite"),
        ({"x0": np.ones(15) * 1j}, "real numbers"),
        ({"metric": -np.ones(15)}, "positive definite"),
        ({"metric": np.ones((15, 15))}, "positive definite"),
        ({"metric": np.eye(3)}, "shape"),
    ],
)
def test_bad_arguments_name_their_cause(plain, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sn.minimize(plain, **arguments)


def out_of_range(x):
    matrix = sp.identity(x.size, format="csr")
    matrix.indices[0] = 10**6
    return matrix


@pytest.mark.parametrize(
    ("functions", "cause"),
    [
        ({"value": lambda x: x}, "value must be one number"),
        ({"value": lambda x: None}, "value must be one number"),
        ({"gradient": lambda x: x[1:]}, "gradient must have 15 entries"),
        ({"hessian": lambda x: np.eye(3)}, "Hessian must have shape"),
        ({"hessian": lambda x: None}, "not None"),
        ({"hessian": lambda x: np.triu(np.ones((15, 15)))}, "symmetric"),
        ({"hessian": out_of_range}, "out of range"),
        ({"hessian": np.eye(15)}, "must be a function"),
    ],
)
def test_bad_oracles_name_their_fault(plain, functions, cause):
    good = {"value": plain.value, "gradient": plain.gradient, "hessian": plain.hessian}
    with pytest.raises((ValueError, TypeError), match=cause):
        sn.minimize(sn.Oracle(**good | functions), np.ones(15))


def test_what_is_missing_is_named(plain):
    with pytest.raises(TypeError, match="has no value or gradient or hessian"):
        sn.minimize(plain.value, np.ones(15))
    with pytest.raises(ValueError, match="x0 is needed"):
        sn.minimize(sn.Oracle(plain.value, plain.gradient))
    with pytest.raises(ValueError, match="needs an explicit Hessian"):
        sn.minimize(in_form(plain, "hessp"), solver="cholesky")


@pytest.mark.parametrize("second", ["hessian", "hessp", None])
def test_counts_are_the_calls_that_were_made(plain, second):
    calls = dict.fromkeys(["value", "gradient", "hessian", "hessp"], 0)
    plain.hessp = lambda x, v: plain.hessian(x) @ v

    def counted(name):
        def function(*arguments):
            calls[name] += 1
            return getattr(plain, name)(*arguments)

        return function

    extra = {second: counted(second)} if second else {}
    result = sn.minimize(sn.Oracle(counted("value"), counted("gradient"), dim=15, **extra))
    assert (result.nfev, result.njev) == (calls["value"], calls["gradient"])
    assert second != "hessian" or result.nhev == calls["hessian"]
    assert second != "hessp" or result.nhessp == calls["hessp"]


def test_result_trace_callback_and_log_agree(plain, capsys):
    states = []
    result = sn.minimize(plain, rtol=1e-9, callback=states.append, verbose=True)
    assert isinstance(result, OptimizeResult)
    assert result.status == 0 and result.status is sn.Status.CONVERGED
    assert result.nit == len(result.trace) == len(states)
    assert [state.fun for state in states] == [record["fun"] for record in result.trace]
    assert [state.fun for state in states] == [plain.value(state.x) for state in states]
    assert result.grad_norm == pytest.approx(np.linalg.norm(plain.gradient(result.x)))
    assert result.grad_norm <= 1e-9 * np.linalg.norm(plain.gradient(np.zeros(15)))
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == result.nit + 2 and lines[-1] == result.message
    assert pickle.loads(pickle.dumps(result)).trace == result.trace
    np.testing.assert_array_equal(copy.deepcopy(states[-1]).x, result.x)


def test_a_callback_may_overwrite_what_it_gets(plain):
    def vandal(state):
        state.x[:] = state.subgradient[:] = state.previous_x[:] = np.nan

    np.testing.assert_array_equal(sn.minimize(plain, callback=vandal).x, sn.minimize(plain).x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("line_search", [False, True])
def test_oracles_may_reuse_and_overwrite_arrays(plain, form, line_search):
    vector, matrix = np.empty(15), np.empty((15, 15))

    def careless(function, buffer):
        def wrapped(*arguments):
            result = function(*arguments)
            for array in (*arguments, vector, matrix):
                array[:] = np.nan
            if buffer is None:
                return result
            buffer[:] = result
            return buffer

        return wrapped

    careful = in_form(plain, form)
    second = {"hessian": careless(careful.hessian, matrix if form == "dense" else None)}
    if form in ("hessp", "gradients"):
        hessp = careless(lambda x, v: plain.hessian(x) @ v, vector)
        second = {"hessp": hessp} if form == "hessp" else {}
    oracle = sn.Oracle(careless(plain.value, None), careless(plain.gradient, vector), **second)
    x0 = np.ones(15)
    result = sn.minimize(oracle, x0, line_search=line_search)
    np.testing.assert_array_equal(result.x, sn.minimize(careful, x0, line_search=line_search).x)
    assert result.success and (x0 == 1).all()


def test_a_sparse_hessian_may_have_unsorted_and_repeated_entries(plain):
    def untidy(x):
        halves = np.tile(plain.hessian(x)[:, ::-1] / 2, 2)
        indices = np.tile(np.arange(15)[::-1], 30)
        return sp.csr_matrix((halves.ravel(), indices, np.arange(16) * 30), shape=(15, 15))

    result = sn.minimize(sn.Oracle(plain.value, plain.gradient, hessian=untidy, dim=15))
    np.testing.assert_allclose(result.x, plain.minimizer(), atol=1e-9)


def test_a_subclass_that_changes_an_objective_is_obeyed():
    X, y = classification(0)

    class Tilted(sn.objectives.Logistic):
        def value(self, x):
            return super().value(x) + x.sum()

        def gradient(self, x):
            return super().gradient(x) + 1

    result = sn.minimize(Tilted(X, y))
    np.testing.assert_allclose(PlainLogistic(X, y).gradient(result.x), -1, atol=1e-7)


def test_an_oracles_own_line_and_error_bound_are_used(plain):
    def along_line(x, s):
        return lambda t: (plain.value(x + t * s), plain.gradient(x + t * s) @ s)

    plain.along_line = along_line
    plain.error_bound = lambda x: np.sum(plain.gradient(x) ** 2) / 2
    result = sn.minimize(plain, np.full(15, 5.0))
    assert result.success and result.njev == result.nit + 1
    assert 0 <= result.fun - plain.value(plain.minimizer()) + 1e-12 <= result.gap + 2e-12


def test_a_users_stopping_rule_decides_success(plain):
    def is_flat(point):
        np.testing.assert_allclose(point.subgradient, plain.gradient(point.x), atol=1e-12)
        return abs(point.subgradient).max() <= 0.1

    result = sn.minimize(plain, stopping_rule=is_flat)
    assert result.success and 1e-9 < abs(plain.gradient(result.x)).max() <= 0.1
    assert sn.minimize(plain, stopping_rule=lambda point: False).status == sn.Status.STALLED
    with pytest.raises(ValueError, match="either stopping_rule"):
        sn.minimize(plain, stopping_rule=is_flat, rtol=1e-3)
