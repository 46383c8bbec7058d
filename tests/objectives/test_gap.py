"""Duality gaps against minima that SciPy finds from the formulas of the losses."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, huber, kl_div, logsumexp, softmax

import sn_sparse as sn
from sn_sparse import objectives, penalties
from sn_sparse._core.work import Work
from sn_sparse.objectives import _linear_gap

ROWS, FEATURES = 120, 6


def excess(z, y):
    return np.sign(z - y) * np.maximum(np.abs(z - y) - 0.1, 0)


# Each loss and its slope. The targets of Multinomial are rows of the identity.
LOSSES = {
    "Logistic": (lambda z, y: np.logaddexp(0, -y * z), lambda z, y: -y * expit(-y * z)),
    "Multinomial": (
        lambda z, y: logsumexp(z, axis=1) - (z * y).sum(axis=1),
        lambda z, y: softmax(z, axis=1) - y,
    ),
    "SquaredHinge": (
        lambda z, y: np.maximum(1 - y * z, 0) ** 2,
        lambda z, y: -2 * y * np.maximum(1 - y * z, 0),
    ),
    "LeastSquares": (lambda z, y: (z - y) ** 2 / 2, lambda z, y: z - y),
    "Huber": (lambda z, y: huber(1, z - y), lambda z, y: np.clip(z - y, -1, 1)),
    "Poisson": (lambda z, y: kl_div(y, np.exp(z)), lambda z, y: np.exp(z) - y),
    "SquaredEpsilonInsensitive": (lambda z, y: excess(z, y) ** 2, lambda z, y: 2 * excess(z, y)),
}
PENALTIES = ["none", "ridge", "l1", "ridge beside l1", "one side", "far box", "far l1", "groups"]
every_loss = pytest.mark.parametrize("loss", LOSSES)


def data(loss, rng):
    X = np.c_[rng.normal(size=(ROWS, FEATURES)), np.ones(ROWS)]
    z = X[:, :3] @ [0.8, -0.6, 0.4] + rng.normal(size=ROWS)
    if loss == "Multinomial":
        return X, np.eye(3)[np.digitize(z, [-0.5, 0.5])]
    if loss == "Poisson":
        return X, rng.poisson(np.exp(z / 2))[:, None].astype(float)
    return X, (np.sign(z) if loss in ("Logistic", "SquaredHinge") else z + 3)[:, None]


class Case:
    """The first four features may be penalized; two more and the intercept never are.

    SciPy sees columns of one size, and the objective the same problem in other units.
    """

    def __init__(self, loss, penalty, seed, spread=0, form=np.asarray):
        self.rng = rng = np.random.default_rng(seed)
        (self.X, self.y), (self.loss, self.slope) = data(loss, rng), LOSSES[loss]
        count, scales = self.y.shape[1], 10 ** rng.uniform(-spread, spread, FEATURES + 1)
        scales[:4] = scales[0] if penalty == "groups" else scales[:4]
        self.weights = rng.integers(0, 3, ROWS) * rng.uniform(0.5, 2, ROWS)
        column = np.repeat(np.arange(FEATURES + 1), count)
        self.ridge = 2.0 * (column < {"ridge": 4, "ridge beside l1": 2}.get(penalty, 0))
        self.l1 = 6.0 * ("l1" in penalty) * (column < 4) * (self.ridge == 0)
        self.floor = (penalty in ("one side", "far box")) & (column < 4)
        self.groups = np.arange(4 * count).reshape(2, -1)[: 2 * (penalty == "groups")]
        self.units = units = scales[column]
        far = 1e20 if "far" in penalty else np.inf
        self.psi = penalties.BoundedL1(self.l1 * units, np.where(self.floor, 0, -far), far)
        if penalty in ("none", "ridge", "groups"):
            self.psi = penalties.GroupLasso(self.groups, units[0]) if self.groups.size else None
        self.f = getattr(objectives, loss)(
            form(self.X * scales),
            self.y.argmax(axis=1) if count > 1 else self.y[:, 0],
            l2=(self.ridge * units**2)[::count],
            sample_weight=self.weights,
        )
        ends = [(0, None)] * units.size + [(0, 0 if held else None) for held in self.floor]
        start = np.r_[np.full(units.size, 0.01), np.zeros(units.size)]
        options = {"ftol": 0, "gtol": 1e-11, "maxcor": 40}
        found = optimize.minimize(self.split, start, jac=True, bounds=ends, options=options)
        self.least, self.best = found.fun, np.subtract(*found.x.reshape(2, -1)) / units

    def split(self, parts):
        """F and its gradient in the positive and negative parts of x."""
        plus, minus = parts.reshape(2, -1)
        x = plus - minus
        z, norms = self.X @ x.reshape(FEATURES + 1, -1), np.linalg.norm(x[self.groups], axis=1)
        value = self.weights @ self.loss(z, self.y).ravel() + self.ridge @ x**2 / 2 + norms.sum()
        gradient = (self.X.T * self.weights @ self.slope(z, self.y)).ravel() + self.ridge * x
        gradient[self.groups] += x[self.groups] / norms[:, None]
        return value + self.l1 @ (plus + minus), np.r_[self.l1 + gradient, self.l1 - gradient]

    def error(self, x):
        x = x * self.units
        return self.split(np.r_[x.clip(0), (-x).clip(0)])[0] - self.least


def gap_at(f, psi, x):
    point = f._evaluate(x, Work())
    normal = 0 if psi is None else psi.subgradient(x, point.gradient, np.ones(x.size))
    return point.gap(psi, point.gradient + normal)


@every_loss
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(("spread", "form"), [(0, np.asarray), (6, sp.csr_matrix)])
def test_the_gap_bounds_the_error_and_ends_the_run(loss, penalty, spread, form, monkeypatch):
    case = Case(loss, penalty, PENALTIES.index(penalty) + spread, spread, form)
    result = sn.minimize(case.f, psi=case.psi)
    assert result.success and case.error(result.x) - 1e-12 <= result.gap <= 1e-7 * result.fun
    monkeypatch.setattr(_linear_gap, "_SETTLED", 1e6)  # try every proof, also where it is far
    for distance in np.logspace(-6, 0, 25):
        x = case.best * (1 + distance * case.rng.normal(size=case.best.size))
        x += (distance > 1e-2) * case.rng.normal(size=x.size) * distance / case.units
        x = x if case.psi is None else case.psi.project(x)
        gap = gap_at(case.f, case.psi, x)
        assert gap is None or gap * (1 + 1e-13) >= case.error(x) - 1e-14 * case.least


def test_an_operator_has_a_gap_too():
    case = Case("Huber", "l1", 0, form=aslinearoperator)
    result = sn.minimize(case.f, psi=case.psi)
    assert result.success and case.error(result.x) - 1e-12 <= result.gap <= 1e-7 * result.fun


@every_loss
def test_columns_that_repeat_or_are_empty_keep_the_gap(loss):
    X, y = data(loss, np.random.default_rng(0))
    y = y.argmax(axis=1) if loss == "Multinomial" else y[:, 0]
    levels = np.eye(3)[np.arange(ROWS) % 3]
    plain = sn.minimize(getattr(objectives, loss)(np.c_[X, levels[:, 1:]], y, l2=0), rtol=1e-9)
    result = sn.minimize(getattr(objectives, loss)(np.c_[X, levels, 3 * X, 0 * X], y, l2=0))
    assert result.success and result.fun - plain.fun - 1e-12 <= result.gap <= 1e-7 * result.fun


@pytest.mark.parametrize("offset", 10.0 ** np.arange(2, 13))
def test_far_off_columns_never_shrink_the_gap(offset, monkeypatch):
    """The mean is stationary to the last digits, though a slope on the column would gain much."""
    rng = np.random.default_rng(0)
    column = offset + rng.normal(size=2000)
    y = 0.01 * (column - offset) + rng.normal(size=2000)
    error = np.corrcoef(column - offset, y)[0, 1] ** 2 * y.var() * y.size / 2
    f = objectives.LeastSquares(column[:, None], y, intercept=True)
    monkeypatch.setattr(_linear_gap, "_SETTLED", 1e6)
    gap = gap_at(f, None, np.array([0, y.mean()]))
    assert (gap is None and offset > 1e9) or error * (1 - 1e-12) <= gap <= 1.1 * error


def test_a_wide_lasso_with_an_intercept_and_far_bounds_is_proved():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 600)), 50 + rng.normal(size=200)
    f, weights = objectives.LeastSquares(X, y, intercept=True), np.r_[np.full(600, 8.0), 0]
    result = sn.minimize(f, psi=penalties.BoundedL1(weights, -1e20, 1e12))
    dual = y - X @ (x := sn.minimize(f, psi=penalties.L1(weights), rtol=1e-13).x)[:-1] - x[-1]
    dual *= min(1, 8 / np.abs(X.T @ dual).max())
    assert np.count_nonzero(result.x) > 64 and result.success
    assert result.fun - (dual @ y - dual @ dual / 2) - 1e-9 <= result.gap <= 1e-7 * result.fun


@pytest.mark.parametrize("seed", range(5))
def test_margins_that_shrink_while_x_does_not_keep_their_digits(seed):
    rng = np.random.default_rng(seed)
    X, y = np.c_[1e12 * (1 + rng.random((20, 3))), rng.normal(size=(20, 2))], rng.normal(size=20)
    f = objectives.LeastSquares(X, y)
    result = sn.minimize(f, psi=penalties.Simplex())
    assert result.fun == pytest.approx(f.value(result.x), rel=1e-12)


def test_a_penalty_below_the_gradients_rounding_still_counts():
    """Adding a number to all classes changes only the penalty."""
    X, y = data("Multinomial", np.random.default_rng(0))
    f = objectives.Multinomial(1e10 * X[:, :1], y.argmax(axis=1), C=1e4, l2=0)
    psi, best = penalties.L1(), sn.minimize(f, rtol=1e-14).x
    for lift in np.logspace(-9, -6, 10):
        gap = gap_at(f, psi, best + lift)
        assert gap is None or gap >= psi.value(best + lift) - psi.value(best)


@every_loss
@pytest.mark.parametrize("seed", range(3))
def test_fits_on_a_far_off_column_are_proved(loss, seed):
    X, y = data(loss, np.random.default_rng(seed))
    y, kind = y.argmax(axis=1) if loss == "Multinomial" else y[:, 0], getattr(objectives, loss)
    shift = 1e6 * np.eye(FEATURES + 1)[0]
    best = sn.minimize(kind(X + shift - shift, y, l2=0), rtol=1e-12)
    x = best.x.reshape(FEATURES + 1, -1).copy()
    x[-1] -= shift @ x
    assert gap_at(kind(X + shift, y, l2=0), None, x.ravel()) <= 1e-10 * best.fun
