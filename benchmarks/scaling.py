"""Time and memory at ten times the rows, and the Hessian product's share of memory bandwidth.

    python -m benchmarks.scaling

The data are text-like: 100 nonzeros a row, in 50,000 columns of very uneven frequency.
"""

import tracemalloc

import numpy as np
import scipy.sparse as sp

import sn_sparse as sn
from benchmarks.common import best_time, table
from sn_sparse._kernels.jit import simd_kernel
from sn_sparse._kernels.threads import in_parallel, thread_count

WIDTH, PER_ROW, BLOCK = 50_000, 100, 10_000


def generated(height):
    rng = np.random.default_rng(0)
    columns = np.empty((height, PER_ROW), dtype=np.int32)
    for block in columns.reshape(-1, BLOCK, PER_ROW):
        # One column from each of 100 growing ranges keeps a row's columns distinct and sorted.
        edges = np.geomspace(200, WIDTH + 200, PER_ROW + 1).astype(int) - 200
        block[:] = rng.integers(edges[:-1], edges[1:], block.shape)
    values = rng.random(columns.size)
    values *= 0.2
    starts = np.arange(0, columns.size + 1, PER_ROW, dtype=np.int32)
    X = sp.csr_matrix((values, columns.ravel(), starts), shape=(height, WIDTH))
    margins = X @ np.random.default_rng(1).standard_normal(WIDTH)
    return X, np.sign(margins + rng.logistic(size=height))


def size_of(X):
    return X.data.nbytes + X.indices.nbytes + X.indptr.nbytes


@simd_kernel
def add_up(values):
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


def bandwidth(X, y):
    parts = [(part,) for part in np.array_split(X.data, thread_count())]
    reading, _ = best_time(lambda: in_parallel(add_up, parts), 5)
    hessian, v = sn.objectives.Logistic(X, y).hessian(np.zeros(WIDTH)), np.ones(WIDTH)
    product, _ = best_time(lambda: hessian @ v, 5)
    read, used = X.data.nbytes / reading / 1e9, size_of(X) / product / 1e9
    return f"Hessian product: {used:.1f} GB/s of {read:.1f} read, {used / read:.0%}; required 60%."


def main():
    rows, previous = [], None
    for height in (10**4, 10**5, 10**6):
        X, y = generated(height)

        def fit(X=X, y=y):
            result = sn.minimize(sn.objectives.Logistic(X, y))
            assert result.success
            return result

        seconds, result = best_time(fit)
        tracemalloc.start()
        fit()
        peak = 1 + tracemalloc.get_traced_memory()[1] / size_of(X)
        tracemalloc.stop()
        growth = f"{seconds / previous:.1f}x" if previous else ""
        rows.append([f"{X.nnz:.0e}", f"{seconds:.3g}", growth, result.nhessp, f"{peak:.2f}x"])
        previous = seconds
    header = [
        "Nonzeros",
        "Seconds",
        "Growth (12x at most)",
        "Products",
        "Peak / CSR (2.5x at most)",
    ]
    print(table(header, rows), bandwidth(X, y), sep="\n")


if __name__ == "__main__":
    main()
