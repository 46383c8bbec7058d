from types import SimpleNamespace

import numpy as np
import pytest

from sn_sparse._operators.user_penalty import as_penalty
from sn_sparse.penalties import L1, Ball, BoundedL1, Box, ElasticNet, GroupLasso, Simplex


def user(**methods):
    return as_penalty(SimpleNamespace(**{"value": lambda x: 0, "prox": lambda x, t: x} | methods))


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: L1(-1), ValueError, "not negative"),
        (lambda: L1([1, np.nan]), ValueError, "NaN"),
        (lambda: L1("1"), TypeError, "real number"),
        (lambda: Box(np.zeros((2, 3)), np.ones((3, 2))), ValueError, "differ in shape"),
        (lambda: L1([1]).value([1, 2]), ValueError, "1 entries, but there are 2"),
        (lambda: L1().prox([1, 2], [1, 2, 3]), ValueError, "step has shape"),
        (lambda: L1().prox([1, 2], 0), ValueError, "step must be positive"),
        (lambda: ElasticNet(1, np.inf), ValueError, "L2 weight must be finite"),
        (lambda: Box([0, 2], 1), ValueError, "index 1"),
        (lambda: Box(np.inf, np.inf), ValueError, "no number lies"),
        (lambda: BoundedL1([1, 1], [0, 0, 0]), ValueError, "differ in length"),
        (lambda: Ball(0), ValueError, "radius"),
        (lambda: Simplex([1, 2]), ValueError, "total"),
        (lambda: GroupLasso([0, 0, 1]), ValueError, "lists of indices"),
        (lambda: GroupLasso([[0, 1], [1]]), ValueError, "1 is repeated"),
        (lambda: GroupLasso([[0.5]]), TypeError, "integers"),
        (lambda: GroupLasso([[-1]]), ValueError, "negative"),
        (lambda: GroupLasso([[0], [1]], [1]), ValueError, "2 groups"),
        (lambda: GroupLasso([[0, 2]]).prox([1, 1], 1), ValueError, "index 2"),
        (lambda: as_penalty(L1), TypeError, "instance"),
        (lambda: as_penalty(0.1), TypeError, "no value and no prox"),
        (lambda: user(value=abs).value(np.ones(2)), TypeError, "one real number"),
        (lambda: user(prox=lambda x, t: None).prox(np.ones(2), 1), TypeError, "None"),
        (lambda: user(prox=lambda x, t: x[1:]).prox(np.ones(2), 1), ValueError, "shape"),
        (lambda: user().prox(np.ones(2), np.array([1, 2])), ValueError, "diagonal_steps"),
        (lambda: user(value=lambda x: np.inf).project(np.ones(2)), ValueError, "rounding"),
    ],
)
def test_bad_input_names_its_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_parameters_are_copied():
    weight = np.ones(2)
    psi = L1(weight)
    weight[:] = 5
    assert psi.value([1, -1]) == 2


def test_a_prox_may_overwrite_its_arguments_and_reuse_its_result():
    buffer = np.empty(2)

    def prox(x, step):
        np.maximum(x, 0, out=buffer)
        x[:] = step[:] = np.nan
        return buffer

    psi, x, step = user(prox=prox, diagonal_steps=True), np.array([1.0, -1]), np.array([1.0, 2])
    first, second = psi.prox(x, step), psi.prox(-x, step)
    assert [v.tolist() for v in (x, step, first, second)] == [[1, -1], [1, 2], [1, 0], [0, 1]]


def test_a_prox_gets_a_scalar_step_unless_it_asks_for_more():
    psi = user(prox=lambda x, step: x * isinstance(step, float))
    assert psi.prox(np.ones(2), 1 / psi.usable_scaling(np.array([1.0, 3]))).all()


def test_a_subclass_that_changes_the_function_loses_the_shortcuts():
    class Shifted(L1):
        def value(self, x):
            return super().value(x - 1)

        def prox(self, x, step):
            return 1 + super().prox(x - 1, step)

    psi = as_penalty(Shifted())
    assert psi.recipe is psi.terms is psi.subgradient(*np.full((3, 2), 3.0)) is None
    assert as_penalty(L1()).terms is not None


@pytest.mark.parametrize("psi", [L1(), Ball(), Simplex(), GroupLasso([[0, 5], [1, 2]])])
def test_built_in_penalties_take_x_in_any_shape(psi):
    x, steps = np.arange(6.0), np.linspace(1, 2, 6)
    point = psi.prox(x.reshape(2, 3), steps.reshape(2, 3))
    assert point.shape == (2, 3) and point.ravel().tolist() == psi.prox(x, steps).tolist()
    assert psi.value(point) == psi.value(point.ravel()) < np.inf
