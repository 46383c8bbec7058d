import pytest
from threadpoolctl import threadpool_limits

from sn_sparse._linalg.blas_threads import _pools, blas_threads_for


def counts():
    return {pool["num_threads"] for pool in _pools().info()}


def test_overlapping_limits_end_with_the_last_and_leave_nothing_behind():
    if not counts():
        pytest.skip("this BLAS cannot be limited")
    with threadpool_limits(2, user_api="blas"):
        first, second = blas_threads_for(10), blas_threads_for(10)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        with blas_threads_for(5000):
            assert counts() == {2}
