import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import expit

import sn_sparse as sn
from sn_sparse._core.work import Work
from sn_sparse.objectives import Logistic
from tests.problems import PlainLogistic, classification, proved_optima


def wide_indices(X):
    matrix = sp.csr_matrix(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def untidy(X):
    """Every entry split in two, in descending order of columns."""
    height, width = X.shape
    indices = np.tile(np.arange(width)[::-1], 2 * height)
    pointers = np.arange(height + 1) * 2 * width
    return sp.csr_matrix((np.tile(X[:, ::-1] / 2, 2).ravel(), indices, pointers), shape=X.shape)


LAYOUTS = {
    "dense": np.array,
    "fortran": np.asfortranarray,
    "lists": lambda X: X.tolist(),
    "csr": sp.csr_matrix,
    "csc": sp.csc_array,
    "coo": sp.coo_matrix,
    "int64 indices": wide_indices,
    "untidy": untidy,
    "operator": aslinearoperator,
}


def arrays_of(X):
    names = [name for name in ("data", "indices", "indptr") if sp.issparse(X) and hasattr(X, name)]
    return [getattr(X, name) for name in names] or ([X] if isinstance(X, np.ndarray) else [])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", [np.float64, np.float32, bool])
def test_every_layout_gives_the_plain_derivatives(layout, kind):
    X, y = classification(0)
    X = X.astype(kind)
    given, plain = LAYOUTS[layout](X), PlainLogistic(X.astype(float), y, C=3, l2=0.5)
    before = [array.copy() for array in arrays_of(given)]
    objective = Logistic(given, y, C=3, l2=0.5)
    w, v = np.random.default_rng(1).standard_normal((2, X.shape[1]))
    hessian = objective.hessian(w)
    assert isinstance(hessian, LinearOperator)
    assert objective.value(w) == pytest.approx(plain.value(w), rel=1e-14)
    np.testing.assert_allclose(objective.gradient(w), plain.gradient(w), atol=1e-12)
    np.testing.assert_allclose(hessian @ v, plain.hessian(w) @ v, atol=1e-12)
    if layout != "operator":
        np.testing.assert_allclose(hessian.diagonal(), plain.hessian(w).diagonal(), rtol=1e-13)
        np.testing.assert_allclose(hessian.toarray(), plain.hessian(w), atol=1e-12)
    np.testing.assert_allclose(sn.minimize(objective, ftol=1e-18).x, plain.minimizer(), atol=1e-7)
    for array, copy in zip(arrays_of(given), before, strict=True):
        np.testing.assert_array_equal(array, copy)
        assert array.flags.writeable


def test_the_loss_is_accurate_at_every_margin():
    sizes = np.concatenate([np.logspace(-20, 2.8, 300), [0, 1e3, 1e10, 1e150]])
    objective = Logistic([[1.0]], [1], l2=0)
    for margin in np.concatenate([sizes, -sizes]):
        found = objective.value([margin]), *objective.gradient([margin])
        found += (*objective.hessian([margin]).diagonal(),)
        expected = np.logaddexp(0, -margin), -expit(-margin), expit(margin) * expit(-margin)
        np.testing.assert_allclose(found, expected, rtol=2e-15)
    assert objective.value([-1e300]) == 1e300
    assert np.isnan(objective.value([np.nan]))


@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix])
@pytest.mark.parametrize("constant", [True, 0.1])
def test_intercept_weights_and_offset(layout, constant):
    X, y = classification(1)
    counts = np.random.default_rng(0).integers(0, 4, y.size)
    objective = Logistic(layout(X), y, intercept=constant, sample_weight=counts, offset=2 * X[:, 0])
    rows = np.repeat(np.column_stack([X, np.full(y.size, float(constant))]), counts, axis=0)
    plain = PlainLogistic(rows, np.repeat(y, counts), l2=0.0)
    result = sn.minimize(objective, ftol=1e-15)
    shifted, ridge = result.x + 2 * np.eye(16)[0], np.append(result.x[:-1], 0)
    assert result.success
    np.testing.assert_allclose(plain.gradient(shifted) + ridge, 0, atol=1e-6)


@pytest.mark.parametrize("labels", [(0, 1), (2, 4), (False, True), (-3, -1)])
def test_the_larger_label_is_positive(labels):
    X, y = classification(0)
    relabelled = Logistic(X, np.where(y > 0, labels[1], labels[0]))
    assert relabelled.value(np.ones(15)) == Logistic(X, y).value(np.ones(15))


def with_index(index):
    matrix = sp.csr_matrix(np.eye(3))
    matrix.indices[1] = index
    return matrix


def with_pointers(*pointers):
    matrix = sp.csr_matrix(np.eye(3))
    matrix.indptr[:] = pointers
    return matrix


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"X": np.diag([1, np.nan, 1])}, "NaN in row 1, column 1"),
        ({"X": sp.csr_matrix(np.diag([1, 1, np.inf]))}, "infinity in row 2, column 2"),
        ({"X": sp.csr_matrix(np.diag([-np.inf, 1, 1]))}, "infinity in row 0, column 0"),
        ({"X": sp.csr_matrix(np.diag(np.float32([1, np.nan, 1])))}, "NaN in row 1, column 1"),
        ({"X": with_index(3)}, "out of range"),
        ({"X": with_index(-1)}, "out of range"),
        ({"X": with_pointers(0, 2, 1, 3)}, "malformed"),
        ({"X": with_pointers(0, 1, 2, 9)}, "malformed"),
        ({"X": np.ones(3)}, "must be a matrix"),
        ({"X": np.ones((3, 0))}, "no columns"),
        ({"X": np.ones((0, 3)), "y": []}, "no rows"),
        ({"X": np.eye(3) * 1j}, "real numbers"),
        ({"y": [1, -1]}, "y must have 3 entries"),
        ({"y": [1, 2, 3]}, "two labels"),
        ({"y": [1, np.nan, 1]}, "y must be finite"),
        ({"C": 0}, "C must be above 0"),
        ({"l2": -1}, "l2 must be at least 0"),
        ({"sample_weight": [1, -1, 1]}, "must not be negative"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Logistic(**{"X": np.eye(3), "y": [1, -1, 1]} | arguments)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("l2", [0.0, 1.0])
@pytest.mark.parametrize(
    "settings", [{}, {"solver": "cg"}, {"line_search": False}], ids=["default", "cg", "unsearched"]
)
def test_columns_scaled_over_sixteen_orders(seed, l2, settings):
    X, y = classification(seed, rows=300, columns=17)
    X *= np.random.default_rng(seed).permutation(np.logspace(-8, 8, 17))
    plain = PlainLogistic(X, y, l2=l2)
    result = sn.minimize(Logistic(sp.csr_matrix(X), y, l2=l2), **settings)
    assert result.success, result.message
    assert result.fun == pytest.approx(plain.value(plain.minimizer()), rel=1e-7)


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e-100, 1e100, 1e160, 1e300])
@pytest.mark.parametrize("l2", [0.0, 1.0])
def test_extreme_entries_end_quickly_and_truthfully(size, l2):
    X, y = classification(0)
    unpenalized = PlainLogistic(X, y, l2=0.0)
    optimum = unpenalized.value(np.zeros(15) if l2 and size < 1 else unpenalized.minimizer())
    result = sn.minimize(Logistic(X * size, y, l2=l2))
    assert result.nit < 300
    assert result.success or not 1e-150 < size < 1e150, result.message
    assert not result.success or result.fun == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("l2", [0.0, 1.0])
@pytest.mark.parametrize("solver", ["auto", "cg", "cholesky"])
def test_duplicate_constant_and_empty_columns_and_empty_rows(l2, solver):
    X, y = classification(2)
    X[:5] = 0
    X = np.column_stack([X, X[:, :2], np.zeros(120), np.ones(120), np.ones(120)])
    result = sn.minimize(Logistic(sp.csr_matrix(X), y, l2=l2), solver=solver)
    best = PlainLogistic(X, y, l2=max(l2, 1e-9)).minimizer()
    assert result.success, result.message
    assert result.fun == pytest.approx(PlainLogistic(X, y, l2=l2).value(best), rel=1e-7)
    assert result.x[17] == 0 and np.abs(result.x).max() < 100


def test_one_class_and_no_data():
    X, _ = classification(0)
    result = sn.minimize(Logistic(X, np.ones(120)), ftol=1e-16)
    np.testing.assert_allclose(result.x, PlainLogistic(X, np.ones(120)).minimizer(), atol=1e-7)
    empty = sn.minimize(Logistic(sp.csr_matrix((4, 3)), [1, 1, -1, 1]))
    assert empty.success and empty.fun == pytest.approx(4 * np.log(2)) and not empty.x.any()


@pytest.mark.parametrize("intercept", [False, True])
def test_separable_data_with_no_penalty_is_named(intercept):
    X, _ = classification(0, density=1)
    result = sn.minimize(Logistic(X, np.sign(X[:, 0] - X[:, 1]), l2=0, intercept=intercept))
    assert result.status == sn.Status.UNBOUNDED and "separable" in result.message


def text_like(seed, height=1500, width=400_000, per_row=90):
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(height), per_row)
    columns = rng.permutation(width)[(width ** rng.random(rows.size)).astype(int) - 1]
    X = sp.csr_matrix((rng.random(rows.size) / 4, (rows, columns)), shape=(height, width))
    return X, np.where(X @ rng.standard_normal(width) + rng.normal(size=height) > 0, 1.0, -1.0)


@pytest.mark.parametrize("start", ["zero", "row space", "elsewhere"])
@pytest.mark.parametrize("binary", [False, True])
def test_wide_data_is_solved_in_the_callers_coordinates(start, binary):
    X, y = text_like(0)
    X = X.sign() if binary else X
    plain, rng, states = PlainLogistic(X, y, C=10), np.random.default_rng(1), []
    x0 = {"zero": np.zeros(X.shape[1]), "row space": X.T @ rng.normal(0, 0.01, y.size)}.get(
        start, rng.normal(0, 0.01, X.shape[1])
    )
    objective = Logistic(X, y, C=10)
    result = sn.minimize(objective, x0, callback=states.append)
    gradient, best = plain.gradient(result.x), sn.minimize(objective, result.x, rtol=1e-4).x
    least = plain.value(best) - np.square(plain.gradient(best)).sum() / 2  # by strong convexity
    assert result.success and result.fun - least <= 1e-7 * result.fun
    assert result.fun == pytest.approx(plain.value(result.x), rel=1e-12)
    np.testing.assert_allclose(result.jac, gradient, atol=1e-9)
    np.testing.assert_allclose(states[0].previous_x, x0, rtol=1e-10)
    np.testing.assert_allclose(states[0].subgradient, plain.gradient(states[0].x), atol=1e-9)
    with pytest.raises(ValueError, match="not offered as an explicit matrix"):
        objective.hessian(x0).toarray()


def test_a_sampled_hessian_is_close_and_cheaper():
    X, y = text_like(1, height=20_000, width=5000, per_row=10)
    hessian = Logistic(X, y).hessian(np.zeros(5000))
    coarse = hessian.inexact(0.1)
    assert coarse.product_cost < 0.7 * hessian.product_cost
    for v in (X.T @ np.ones(y.size), *np.random.default_rng(0).standard_normal((3, 5000))):
        assert v @ (coarse @ v) == pytest.approx(v @ (hessian @ v), rel=0.1)


def test_a_row_thrown_to_the_wrong_side_keeps_its_curvature_in_loose_steps():
    start = Logistic(np.eye(2), [1, -1], l2=0)._evaluate(np.zeros(2), Work())
    hessian = start.line(np.full(2, 20.0)).at(1.0).hessian()
    true = expit(20.0) * expit(-20.0)
    secant = (expit(20.0) - 0.5) / 20
    np.testing.assert_allclose(hessian.inexact(0.1).diagonal(), [true, secant], rtol=1e-12)
    np.testing.assert_allclose(hessian.inexact(1e-14).diagonal(), [true, true], rtol=1e-12)


def test_every_proved_l2_optimum_is_reached_by_default(shared_data):
    for name, X, y, C, optimum in proved_optima(shared_data, "l2"):
        result = sn.minimize(Logistic(X, y, C=C))
        assert result.success, name
        assert PlainLogistic(X, y, C).value(result.x) == pytest.approx(optimum, rel=1e-6), name
        assert result.fun - optimum <= result.gap + 1e-11 * optimum, name


@pytest.mark.parametrize("C", [1e-9, 1e-30])
def test_a_tiny_cost_still_gives_a_direction(C):
    X, y = classification(0)
    result = sn.minimize(Logistic(X, y, C=C))
    assert result.success
    np.testing.assert_allclose(result.x, C / 2 * X.T @ y, rtol=1e-4)


def test_zero_is_the_answer_when_the_gradient_there_is_rounding_error():
    X, _ = classification(0)
    result = sn.minimize(Logistic(np.vstack([X, X]), np.repeat([1, -1], 120)))
    assert result.success and np.abs(result.x).max() < 1e-12
