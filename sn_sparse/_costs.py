"""The cost model behind every automatic choice.

The one unit is a multiply-add of a pass over a sparse matrix, about a nanosecond. Choices rest on
these counts and never on the clock, so runs repeat exactly and MPI ranks agree. They need only be
right within a factor of two or three; `benchmarks/costs.py` measures how far off they are.
"""

import math

#: BLAS does about this many multiply-adds on blocks in the time of one, and a dense pass this many.
BLAS_SPEEDUP, DENSE_SPEEDUP = 12.0, 4.0
#: The same for dot products of vectors that are in a core's cache.
CACHED_SPEEDUP = 8.0
#: CHOLMOD's dense blocks pay from this length of column on, with any BLAS. It assumes 40.
SUPERNODAL_COLUMN = 100
#: One call from Python into a few kernels.
CALL = 20_000.0
#: A compiled loop returns to Python after about this much work, for Ctrl-C and `max_time`.
BURST = 5e7
#: For each entry: a product of an operator, of which only the size is known; SciPy's product of
#: two sparse matrices, for each pair; and allocating, mirroring or copying a dense matrix.
OPERATOR, SPARSE_PAIR, DENSE_COPY = 10.0, 20.0, 3.0
#: The softmax loss, for each margin; and a dense inverse, in factors of its order.
SOFTMAX, INVERSE = 4.0, 6.0
#: A user's preconditioner is taken to cost this many iterations to build, unless it says.
USER_BUILD = 30.0
#: In iterations. On a linear model an exact step also saves outer ones, each worth several.
CHEAP_GRAM_FACTOR = 12
#: Up to this width a Gram matrix stays in a core's cache.
CACHED_WIDTH = 200


def iteration(product: float, order: int) -> float:
    """Of an inner solver: a product, vector updates, and the interpreter."""
    return product + 4.0 * order + CALL


def data_pass(entries: int, rows: int, *, dense: bool) -> float:
    return entries / (3 if dense else 1) + 4.0 * rows


def gram_product(one_pass: float, shape: tuple[int, int]) -> float:
    """The second pass finds each row in the cache."""
    return 1.5 * one_pass + sum(shape)


def entry_pairs(squared_lengths: float, entries: int) -> float:
    """Within each row, with the start of a loop for each entry."""
    return (squared_lengths + 7 * entries) / 2


def sparse_gram(pairs: float, width: int) -> float:
    return pairs * (0.6 if width <= CACHED_WIDTH else 1.0)


def dense_gram(entries: float, width: int) -> float:
    return entries * (1 + width / (2 * BLAS_SPEEDUP))


def block_gram(entries: float, height: int, width: int, *, dense: bool) -> float:
    """From columns, which must first be copied into rows."""
    pairs = dense_gram(entries, width) + 2 * entries if dense else entries * (entries / height + 3)
    return pairs + 10.0 * width**2


def sweep(entries: float, coordinates: int, *, columns: bool, dense: bool) -> float:
    """Of coordinate descent, which reads a column twice and a matrix's row once."""
    return entries * (3 if columns else 1) / (DENSE_SPEEDUP if dense else 1) + 20.0 * coordinates


def sparse_fit(one_pass: float, width: int) -> float:
    """A few iterations of the general solver with an L1 penalty, from a good start."""
    return 12 * one_pass + 100.0 * width + 200 * CALL


def active_set(free: int, height: int) -> float:
    """Building a factor column by column."""
    return free * free * (height + free / 3) / (2 * CACHED_SPEEDUP)


def class_run(classes: float) -> float:
    """One entry of the data against a run of classes."""
    return 1.5 + classes / DENSE_SPEEDUP


def class_pass(entries: int, rows: int, classes: int) -> float:
    return entries * class_run(classes) + 2.0 * rows * classes


def class_grams(pairs: float, gram: float, entries: int, count: float) -> tuple[float, float]:
    """Gram matrices in one pass together, and apart, where each copies the rows."""
    return pairs * class_run(count) / 2, count * (gram + 6.0 * entries)


def dense_factor(order: int) -> float:
    return order**3 / (6 * BLAS_SPEEDUP) + DENSE_COPY * order**2


def newton_on_block(order: int) -> float:
    """A few steps, each with a factor and its bookkeeping."""
    return 3 * (dense_factor(order) + 15 * CALL)


def envelope_step(order: int, each_iteration: float, *, differences: bool) -> float:
    """With differences: a prox for each unknown, and an eigendecomposition."""
    extra = order * each_iteration / 4 + 20 * dense_factor(order) if differences else 0.0
    return dense_factor(order) + 10 * each_iteration + extra


def row_space_factor(one_pass: float, rows: int) -> float:
    return one_pass * (10 + rows / 4) + dense_factor(rows)


def sparse_analysis(entries: float, order: int) -> float:
    """Graphs that are nearly trees are the only ones that factor for less than ordering costs."""
    return (20 if entries <= 4.5 * order else 150) * entries + 15 * CALL


def tuned_flops(flops: float, fill: float) -> float:
    """What CHOLMOD's flops count for with a tuned BLAS, which helps only in long columns."""
    short = min(flops, SUPERNODAL_COLUMN * fill)
    return short + (flops - short) / 20


def sparse_factor(flops: float, fill: float, entries: float) -> float:
    return flops / 3 + 20 * (fill + entries) + 15 * CALL


def sparse_solve(fill: float, order: int) -> float:
    return 2.0 * fill + 10 * order


def incomplete_factor(flops: float, entries: float) -> float:
    return 20 * entries + 2 * flops + 10 * CALL


def incomplete_solve(fill: float) -> float:
    return 2.5 * fill + CALL / 4


def multigrid_setup(entries: float, modes: int) -> float:
    return 90 * entries * modes + 125 * CALL


def multigrid_refresh(entries: float) -> float:
    return 10 * entries


def multigrid_cycle(work: float) -> float:
    return 1.3 * work + 2 * CALL


def augmented_analysis(entries: int, shape: tuple[int, int]) -> float:
    """It is highest where the factor would fill in and go unused."""
    return entries * (100 + 10 * math.sqrt(min(shape))) + 20.0 * sum(shape)


def augmented_factor(flops: float, fill: float, entries: int, order: int) -> float:
    return flops / 10 + 8.0 * (fill + entries) + 30 * order + 2.5 * CALL


def augmented_flops(cost: float) -> float:
    """The most that a factor of this cost can have."""
    return 10 * cost


def all_reduce(numbers: int) -> float:
    return CALL + 4.0 * numbers
