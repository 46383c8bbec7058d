"""Products that recover a sparse matrix, and that refresh it: `python -m benchmarks.recovery`."""

import time

import numpy as np

from sn_sparse._linalg.recovery import Recovery
from tests.linalg import operators as gallery

from .common import table

MATRICES = {
    "Five points": lambda: gallery.grid((120, 120)),
    "Five points, three decades": lambda: gallery.grid((1000, 1000), decades=3),
    "Five points, periodic": lambda: gallery.grid((120, 120), periodic=True),
    "Five points, three dense rows": lambda: gallery.with_dense_rows(gallery.grid((120, 120)), 3),
    "27 points": lambda: gallery.grid((20, 20, 20), corners=True),
    "Nine points, two components": lambda: gallery.vector_valued(
        gallery.grid((60, 60), corners=True), 2
    ),
    "Triangles": lambda: gallery.mesh(10_000),
    "Tetrahedra": lambda: gallery.mesh(4000, 3),
}


def measured(matrix, product, noise):
    recovery, started = Recovery(matrix.shape[0]), time.perf_counter()
    found = recovery.recover(product, noise, budget=400)
    seconds, first = time.perf_counter() - started, recovery.products
    error = "none found" if found is None else f"{gallery.scaled_error(found, matrix):.0e}"
    recovery.recover(product, noise, budget=400)
    return first, recovery.products, error, f"{seconds:.2f}"


def main():
    rows, small = [], gallery.mesh(500)
    measured(small, gallery.in_float32(small), 1e-7)  # these load the kernels
    measured(small, small.dot, 0.0)
    for name, make in MATRICES.items():
        matrix = make()
        for dtype, product in (("float64", matrix.dot), ("float32", gallery.in_float32(matrix))):
            figures = measured(matrix, product, float(np.finfo(dtype).eps))
            rows.append([name, matrix.shape[0], dtype, *figures])
    print(table(["Matrix", "Order", "Products in", "First", "Refresh", "Error", "Seconds"], rows))


if __name__ == "__main__":
    main()
