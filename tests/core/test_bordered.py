"""An intercept's column that is never stored acts like one that is."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse._operators.design_input import as_design
from sn_sparse._operators.sketch import Sketch


def bordered(dtype, width=7, centered=True):
    rng = np.random.default_rng(width)
    X = (rng.standard_normal((41, width)) + 3).astype(dtype)
    centers = np.append(X.mean(axis=0, dtype=float) * (np.arange(width) % 2) * centered, 0.0)
    design = as_design(X, "X", constant_column=2.0).less(centers, far=False)
    return design, np.column_stack([X, np.full(41, 2.0)]) - centers, rng


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize(("dtype", "width"), [(np.float64, 7), (np.float32, 7), (np.float64, 230)])
def test_every_pass_agrees_with_the_explicit_matrix(dtype, width, centered):
    design, A, rng = bordered(dtype, width, centered)
    v, weights, chosen = rng.standard_normal(width + 1), rng.random(41), np.array([1, 4, width])
    lone, gram = np.eye(width + 1)[3], A.T @ (weights[:, None] * A)
    for ours, expected in [
        (design.times(v), A @ v),
        (design.times(lone), A[:, 3]),
        (design.transposed_times(weights), A.T @ weights),
        (design.gram_times(weights, v), gram @ v),
        (design.gram(weights), gram),
        (design.gram_diagonal(weights), gram.diagonal()),
        (design.column_sizes[1], (A**2).sum(axis=0)),
        (design.row_squares, (A**2).sum(axis=1)),
        (design.dense_columns(chosen), A[:, chosen].T),
        (design.dense_rows(slice(5, 9)), A[5:9]),
        (design.matrix(), A),
    ]:
        np.testing.assert_allclose(ours, expected, rtol=1e-11, atol=1e-10)


def test_blocks_of_a_sparse_design_are_its_own():
    X = sp.random(30, 20, 0.2, format="csr", random_state=0)
    design, A = as_design(X, "X", constant_column=3.0), np.c_[X.toarray(), np.full(30, 3.0)]
    np.testing.assert_array_equal(design.dense_rows(np.array([7, 2])), A[[7, 2]])
    np.testing.assert_array_equal(design.dense_columns(np.array([20, 3])), A[:, [20, 3]].T)


def test_an_intercept_does_not_copy_dense_data():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((3000, 600)), rng.random(3000) < 0.5
    sn.minimize(sn.objectives.Logistic(X[:50], y[:50], intercept=True))  # loads the kernels
    tracemalloc.start()
    f = sn.objectives.Logistic(X, y, C=1e-3, intercept=True)
    assert sn.minimize(f, solver="cg").success
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("seed", range(5))
def test_a_sketch_never_understates_a_gradient(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(1 + 2 * seed, (51, 300)) * 10.0 ** rng.uniform(-6, 6, 300)
    design, u = as_design(X, "X", constant_column=1.0), rng.standard_normal(51) * 10.0**-seed
    bound, exact = Sketch(design, np.sqrt(design.column_sizes[1])).bound(u)[:-1], X.T @ u
    assert (np.abs(bound) >= np.abs(exact)).all()
    slack = (np.abs(bound) - np.abs(exact)) / np.linalg.norm(X, axis=0) / np.linalg.norm(u)
    assert np.median(slack) < 0.05 or seed == 0  # Cauchy's tails are clipped
