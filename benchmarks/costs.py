"""The formulas of `sn_sparse/_costs.py` against the clock.

    python -m benchmarks.costs

Each row is a piece of work on generated data: its least processor time on one thread, in the
model's unit, over what the model says. The unit is measured first, as a multiply-add of a pass over
a sparse matrix. Choices need ratios within a factor of two or three of 1. To try CHOLMOD on another
BLAS, put that library's `libblas.so.3` and `liblapack.so.3` on LD_LIBRARY_PATH.
"""

import math
import time
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import sn_sparse as sn
from benchmarks.common import table
from sn_sparse import _costs as costs
from sn_sparse._core.metric import DiagonalMetric
from sn_sparse._core.work import Work
from sn_sparse._kernels import coordinates
from sn_sparse._kernels.threads import thread_limit
from sn_sparse._linalg.augmented import AugmentedSystem
from sn_sparse._linalg.cholesky_backends import find_cholmod, has_tuned_blas
from sn_sparse._linalg.incomplete_cholesky import IncompleteCholesky
from sn_sparse._linalg.multigrid import Multigrid
from sn_sparse._linalg.sparse_cholesky import SparseCholesky
from sn_sparse._operators.design_input import as_design
from sn_sparse._operators.gram import GramHessian
from sn_sparse._steps.composite.columns import Columns
from sn_sparse._steps.composite.entries import matrix_entries
from sn_sparse._steps.dense import cholesky
from sn_sparse._steps.gram import RowSpaceCholesky
from sn_sparse._steps.subproblem import Subproblem
from sn_sparse.objectives._multinomial_hessian import MultinomialHessian
from sn_sparse.objectives._multinomial_passes import pass_cost, times

rng = np.random.default_rng(0)


def seconds(work):
    work()  # compiles
    spent = []
    while len(spent) < 2 or (len(spent) < 30 and sum(spent) < 0.1):
        start = time.thread_time()
        work()
        spent.append(time.thread_time() - start)
    return min(spent)


def random_rows(height, width, length):
    rows = np.repeat(np.arange(height), length)
    places = rows, rng.integers(width, size=rows.size)
    return sparse.csr_matrix((rng.random(rows.size), places), shape=(height, width))


def sweep(entries):
    size = len(entries.spans)
    vectors = np.zeros((coordinates.VECTOR_COUNT, size))
    vectors[coordinates.GRADIENT], vectors[coordinates.DIAGONAL] = 1.0, entries.diagonal
    state = vectors, np.zeros((2, entries.length)), np.zeros(2, np.int64)
    terms, shuffled = sn.penalties.L1(0.0).terms, entries.norms is not None
    coordinates.sweeps(*entries[:4], shuffled, np.arange(size), 1.0, terms, *state, 0.0, 10)


def work_on_data(A):
    """Each piece is a formula's name, its cost, and the work."""
    design, (height, width) = as_design(A, "A"), A.shape
    weights, v = rng.random(height), rng.random(width)
    hessian = GramHessian(design, weights, np.ones(width))
    yield "data_pass", design.pass_cost, partial(design.times, v)
    yield "gram_product", hessian.product_cost, partial(hessian.product, v)
    entries = Columns(design).entries(hessian.gram, np.arange(width))
    yield "sweep", 10 * entries.sweep_cost, partial(sweep, entries)
    one_pass = pass_cost(design, 10)
    yield "class_pass, class_run", one_pass, partial(times, design, rng.random((width, 10)))
    if width <= 1000:
        name = "sparse_gram, entry_pairs" if sparse.issparse(A) else "dense_gram"
        yield name, design.gram_cost, partial(design.gram, weights)
        chosen = np.arange(0, width, 2)
        block = Columns(design).entries(hessian.gram, chosen)
        cost = costs.block_gram(block.nonzeros, height, chosen.size, dense=not sparse.issparse(A))
        yield "block_gram", cost, lambda: hessian.restrict(chosen).matrix()
        p = rng.dirichlet(np.ones(5), height)
        by_class = MultinomialHessian.at(design, weights, p, v)
        yield "class_grams", by_class.grams_cost(5), partial(by_class.grams, p)
    if height <= 1000:
        problem = Subproblem(v, v, hessian, DiagonalMetric(np.ones(width)), None, v, 1.0, Work())
        factor = RowSpaceCholesky()
        yield "row_space_factor", factor.build_cost(problem), partial(factor.build, problem, 1.0)
        cost = costs.augmented_analysis(A.nnz, A.shape)
        yield "augmented_analysis", cost, partial(AugmentedSystem, A)
        system = AugmentedSystem(A)
        cost = costs.augmented_factor(system.flops, system.fill, A.nnz, height + width)
        yield "augmented_factor", cost, partial(system.factor, weights, v, lambda: None)


def work_on_grid(shape):
    problem = sn.gallery.NonlinearDiffusion(shape)
    matrix, order = sparse.csr_matrix(problem.hessian(np.zeros(problem.dim))), problem.dim
    size, v = matrix.nnz + order, rng.random(order)
    yield "sparse_analysis", costs.sparse_analysis(size, order), partial(SparseCholesky, matrix)
    exact = SparseCholesky(matrix)
    cost = costs.sparse_factor(exact.flops, exact.fill, size)
    yield "sparse_factor, tuned_flops", cost, partial(exact.factor, matrix)
    yield "sparse_solve", costs.sparse_solve(exact.fill, order), partial(exact.factor(matrix), v)
    incomplete = IncompleteCholesky()
    solve = incomplete.factor(matrix)
    cost = costs.incomplete_factor(incomplete.flops, size)
    yield "incomplete_factor", cost, partial(incomplete.factor, matrix)
    yield "incomplete_solve", costs.incomplete_solve(incomplete.fill), partial(solve, v)
    cycle = Multigrid(matrix)
    yield "multigrid_setup", costs.multigrid_setup(size, 1), partial(Multigrid, matrix)
    yield "multigrid_refresh", costs.multigrid_refresh(size), partial(cycle.refresh, matrix)
    yield "multigrid_cycle", costs.multigrid_cycle(cycle.cycle_work), partial(cycle, v)
    entries = matrix_entries(matrix)
    yield "sweep", 10 * entries.sweep_cost, partial(sweep, entries)
    quadratic = sn.Oracle(
        lambda x: x @ (matrix @ x / 2 - v), lambda x: matrix @ x - v, hessian=lambda x: matrix
    )
    run = partial(sn.minimize, quadratic, 0 * v, preconditioner="jacobi", max_iter=6)
    yield "iteration", run().nhessp * costs.iteration(matrix.nnz, order), run


def work_on_dense(order):
    matrix = np.eye(order) + 1.0
    yield "dense_factor", costs.dense_factor(order), lambda: cholesky(matrix.copy())


def main():
    text = random_rows(20_000, 20_000, 60)
    unit = seconds(partial(as_design(text, "A").times, np.ones(20_000))) / text.nnz
    cases = {
        "sparse 20,000 x 20,000": work_on_data(text),
        "sparse 30,000 x 150": work_on_data(random_rows(30_000, 150, 15)),
        "sparse 500 x 20,000": work_on_data(random_rows(500, 20_000, 60)),
        "dense 5,000 x 400": work_on_data(rng.random((5000, 400))),
        "grid 200 x 200": work_on_grid((200, 200)),
        "grid 25 x 25 x 25": work_on_grid((25, 25, 25)),
        "order 200": work_on_dense(200),
        "order 1,500": work_on_dense(1500),
    }
    rows = [
        (name, case, seconds(work) / unit / cost)
        for case, pieces in cases.items()
        for name, cost, work in pieces
    ]
    cholmod = find_cholmod()
    blas = "a tuned" if has_tuned_blas(cholmod) else "the reference"
    print(f"The unit is {1e9 * unit:.2f} ns.", end=" ")
    print(f"CHOLMOD has {blas} BLAS.\n" if cholmod else "SuperLU factors.\n")
    print(table(["Formula", "Case", "Clock over model"], [(*r[:2], f"{r[2]:.2f}") for r in rows]))
    name, case, ratio = max(rows, key=lambda row: abs(math.log(row[2])))
    mean = math.exp(np.mean([math.log(row[2]) for row in rows]))
    print(f"The geometric mean is {mean:.2f}, and the worst {ratio:.2f}: {name} on {case}.")
    formulas = {name for name, value in vars(costs).items() if callable(value)}
    others = formulas - {name for row in rows for name in row[0].split(", ")}
    print(f"Not measured here: {', '.join(sorted(others))}.")


if __name__ == "__main__":
    with thread_limit(1), threadpool_limits(1):
        main()
