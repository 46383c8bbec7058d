import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sn_sparse._linalg.colouring import Pattern
from sn_sparse._linalg.recovery import Recovery
from tests.linalg.operators import (
    by_differences,
    grid,
    in_float32,
    laplacian,
    mesh,
    rescaled,
    scaled_error,
    vector_valued,
    with_dense_rows,
)

DOUBLE, SINGLE = np.finfo(np.float64).eps, float(np.finfo(np.float32).eps)
# Each with the most products that the first call and a refresh may take.
MATRICES = {
    "diagonal": (lambda: sp.diags(np.arange(1.0, 500)).tocsr(), 4, 2),
    "chain": (lambda: grid((900,)), 5, 3),
    "five points": (lambda: grid((50, 60)), 8, 5),
    "periodic": (lambda: grid((50, 60), periodic=True), 13, 7),
    "27 points": (lambda: grid((14, 14, 14), corners=True), 28, 22),
    "interleaved": (lambda: vector_valued(grid((40, 40), corners=True), 2), 22, 15),
    "stacked": (lambda: vector_valued(grid((40, 40)), 3, stacked=True), 22, 15),
    "dense rows": (lambda: with_dense_rows(grid((50, 60)), 2), 13, 7),
    "mesh": (lambda: mesh(3000), 33, 9),
    "mesh over decades": (lambda: mesh(3000, decades=6), 33, 15),
    "mesh with a dense row": (lambda: with_dense_rows(mesh(3000), 1), 50, 10),
    "tetrahedra": (lambda: mesh(1500, 3), 60, 16),
}


class Counted:
    def __init__(self, product):
        self.product, self.calls = product, 0

    def __call__(self, v):
        self.calls += 1
        return self.product(v)


def recover(recovery, product, noise=DOUBLE, budget=400):
    counted = Counted(product)
    found = recovery.recover(counted, noise, budget)
    assert recovery.products == counted.calls <= budget
    return found


@pytest.mark.parametrize("name", MATRICES)
def test_a_pattern_is_found_and_then_refreshed(name):
    make, first, later = MATRICES[name]
    matrix = make()
    recovery = Recovery(matrix.shape[0])
    found = recover(recovery, matrix.dot)
    assert scaled_error(found, matrix) < 1e-9 and recovery.products <= first
    assert found.nnz == matrix.nnz and found.has_canonical_format and (found != found.T).nnz == 0
    changed, cost = rescaled(matrix, 0.3), recovery.cost()
    assert scaled_error(recover(recovery, changed.dot), changed) < 1e-9
    assert recovery.products == cost <= later


@pytest.mark.parametrize("direct", [False, True])
def test_colourings_determine_random_matrices(direct):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(1, 40))
        upper = np.triu(rng.uniform(1, 2, (n, n)) * (rng.random((n, n)) < rng.random() ** 2), 1)
        matrix = upper + upper.T + np.diag(rng.random(n))
        pattern = Pattern.holding(sp.csr_matrix(matrix))
        diagonal, values, _ = pattern.read(matrix.dot, DOUBLE, direct)
        np.testing.assert_array_equal(diagonal, matrix.diagonal())
        error = np.abs(pattern.on_edges(values).toarray() - upper).max()
        assert error <= (0 if direct else 1e-13)


@pytest.mark.parametrize("order", [1, 2, 3, 7, 20, 60])
def test_small_orders(order):
    matrix = grid((order,)) if order > 1 else sp.csr_matrix([[2.0]])
    assert scaled_error(recover(Recovery(order), matrix.dot), matrix) < 1e-12


@pytest.mark.parametrize("size", [1e-200, 1e200])
@pytest.mark.parametrize("name", ["five points", "mesh"])
def test_any_unit(name, size):
    matrix = MATRICES[name][0]()
    found = recover(Recovery(matrix.shape[0]), (size * matrix).dot)
    assert scaled_error(found / size, matrix) < 1e-11


def test_unknowns_in_units_over_six_decades():
    matrix = rescaled(grid((50, 60)), 6)
    assert scaled_error(recover(Recovery(3000), matrix.dot), matrix) < 1e-8


@pytest.mark.parametrize("name", ["five points", "interleaved", "mesh"])
def test_single_precision(name):
    matrix = MATRICES[name][0]()
    found = recover(Recovery(matrix.shape[0]), in_float32(matrix), SINGLE)
    assert scaled_error(found, matrix) < 1e-4


@pytest.mark.parametrize("noise", [1e-7, 1e-4])
@pytest.mark.parametrize("given", [False, True])
def test_differences_of_a_singular_matrix_stay_semidefinite(given, noise):
    matrix = mesh(600, shift=0) if given else grid((25, 25), shift=0)
    recovery = Recovery(matrix.shape[0], sp.tril(matrix) if given else None)
    found = recover(recovery, by_differences(matrix, noise), noise)
    assert scaled_error(found, matrix) < 100 * noise and recovery.products <= 14
    assert np.linalg.eigvalsh(found.toarray())[0] >= 0


def test_a_stencil_applied_by_fft():
    matrix = grid((48, 48), periodic=True, decades=0)
    symbol = np.fft.rfft2(matrix[0].toarray().reshape(48, 48))

    def product(v):
        return np.fft.irfft2(symbol * np.fft.rfft2(v.reshape(48, 48))).ravel()

    recovery = Recovery(48 * 48)
    assert scaled_error(recover(recovery, product), matrix) < 1e-11 and recovery.products <= 14


@pytest.mark.parametrize(
    ("before", "after", "most"),
    [
        (lambda: sp.csr_matrix((3000, 3000)), lambda: grid((50, 60)), 10),
        (lambda: grid((50, 60)), lambda: grid((50, 60), corners=True), 18),
        (lambda: sp.eye(3000, format="csr"), lambda: mesh(3000), 40),
        (lambda: mesh(3000), lambda: mesh(3000) + laplacian([5, 9], [2000, 77], 3000), 35),
    ],
)
def test_a_pattern_grows_and_never_shrinks(before, after, most):
    before, after, recovery = before(), after(), Recovery(3000)
    assert scaled_error(recover(recovery, before.dot), before) < 1e-11
    grown = recover(recovery, after.dot)
    assert scaled_error(grown, after) < 1e-11 and recovery.products <= most
    cost, again = recovery.cost(), recover(recovery, before.dot)
    assert scaled_error(again, before) < 1e-11 and recovery.products == cost
    assert again.nnz == grown.nnz == after.nnz


def test_a_given_pattern_that_lacks_entries_is_completed():
    matrix = grid((50, 60), corners=True)
    found = recover(Recovery(3000, grid((50, 60))), matrix.dot)
    assert scaled_error(found, matrix) < 1e-11


@pytest.mark.parametrize("noise", [DOUBLE, SINGLE])
def test_a_dense_operator_costs_two_products_once(noise):
    recovery, factor = Recovery(500), np.random.default_rng(0).normal(size=(500, 5))
    for products in (2, 0):
        assert recover(recovery, lambda v: v + factor @ (factor.T @ v), noise) is None
        assert recovery.products == products and recovery.cost() == np.inf


def test_a_dense_block_among_empty_columns_is_given_up_early():
    rng, factor = np.random.default_rng(0), np.zeros((4000, 3))
    factor[rng.choice(4000, 500)] = rng.normal(size=(500, 3))
    recovery = Recovery(4000)
    assert recover(recovery, lambda v: v + factor @ (factor.T @ v)) is None
    assert recovery.products <= 3


def test_understated_noise_starts_no_search_for_entries():
    matrix = mesh(600)
    recovery = Recovery(600, matrix)
    cost, found = recovery.cost(1e-7), recover(recovery, by_differences(matrix, 1e-5), 1e-7)
    assert scaled_error(found, matrix) < 1e-3 and recovery.products == cost


def test_a_small_budget_is_not_wasted_and_the_cost_says_what_would_do():
    matrix, recovery = mesh(3000), Recovery(3000)
    for budget in (0, 1, 10):
        assert recover(recovery, matrix.dot, budget=budget) is None and recovery.products <= 4
    assert scaled_error(recover(recovery, matrix.dot, budget=1.5 * recovery.cost()), matrix) < 1e-11
    assert recover(recovery, matrix.dot, budget=3) is None and recovery.products == 0


def test_operators_that_are_no_symmetric_matrix():
    matrix = grid((30, 30))
    assert recover(Recovery(900), sp.triu(matrix).dot) is None
    recovery = Recovery(900)
    assert recover(recovery, lambda v: v * np.nan) is None and recovery.products == 1
    assert recover(recovery, matrix.dot) is not None


def test_runs_repeat_exactly_even_if_the_product_reuses_arrays():
    matrix, out = mesh(2000), np.empty(2000)

    def careless(v):
        out[:], v[:] = matrix @ v, 0
        return out

    assert (recover(Recovery(2000), matrix.dot) != recover(Recovery(2000), careless)).nnz == 0


def test_a_pattern_of_another_shape():
    with pytest.raises(ValueError, match=r"shape \(3, 3\)"):
        Recovery(3, sp.eye(4))


@pytest.mark.parametrize("name", ["1138_bus", "bcsstk21"])
def test_real_matrices(shared_data, name):
    matrix = sp.csr_matrix(scipy.io.mmread(shared_data / "mtx" / f"{name}.mtx"))
    recovery = Recovery(matrix.shape[0])
    assert scaled_error(recover(recovery, matrix.dot), matrix) < 1e-10 and recovery.products < 30
