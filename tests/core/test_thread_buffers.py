"""Each thread sums into a buffer of its own, and together they keep to the memory budget."""

import numpy as np
import pytest

from sn_sparse._kernels.threads import thread_limit
from sn_sparse._operators import design


@pytest.mark.parametrize(("room", "expected"), [(0.5, 1), (1.9, 1), (3.5, 3), (100, 8)])
def test_gram_buffers_fit_the_budget(monkeypatch, room, expected):
    rng = np.random.default_rng(0)
    A, weights = rng.normal(size=(3000, 150)), rng.random(3000)
    buffers, kernel = [], design.dense.add_half_gram

    def noting(*arguments):
        buffers.append(arguments[-1])
        kernel(*arguments)

    monkeypatch.setattr(design.dense, "add_half_gram", noting)
    monkeypatch.setattr(design, "factor_budget", lambda: room * (A.T @ A).nbytes)
    with thread_limit(8):
        gram = design.StoredDesign.from_dense(A).gram(weights)
    np.testing.assert_allclose(gram, A.T * weights @ A, atol=1e-9)
    assert len(buffers) == expected
