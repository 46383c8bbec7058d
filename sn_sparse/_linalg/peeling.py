"""A sparse symmetric matrix of unknown pattern, from products with random sets of its columns.

Each set is multiplied with random weights, and again with the weights times each column's label.
In a row that meets one column of the set, the ratio is that label. The entry and its mirror are
then taken out of all products, which leaves other entries alone in theirs. Noisy products carry
few digits, so a label may take several.

Each round splits the unfinished columns into sets. Its last set takes no products, since it is
what the others leave of the product with all columns.
"""

import math

import numpy as np
from scipy import sparse

from .._kernels.jit import Array, Vector
from .._kernels.peeling import peel, subtract_entries
from .colouring import Product

_HITS = 2.2  # unknown entries of a row that a set should meet
_BASE_TIMES_NOISE = 1e-5  # leaves room for errors to grow, and for entries below their row's size
_LEAST_BASE = 8
_SIGMAS = 6.0  # a sum within so many errors of zero is explained
_POOR_GAIN, _IDLE_GAIN = 0.5, 0.05  # entries found, for each unfinished row and each set
_FEW = 3  # so many sets cost more than reading the columns that are left one by one
_TIE_BREAK = 1e-6  # small beside the gaps between random numbers that stand for histories
_MOST_IDLE = 3  # rounds on end that find next to nothing
_MOST_SWEEPS = 100  # in one round: wrong entries can undo each other without end


def expected_products(order: int, length: float, noise: float) -> int:
    """About what `peel_entries` takes for columns of this mean length."""
    return (1 + _digit_count(order, noise)) * math.ceil(0.8 * length + 0.6 * math.log(order))


def peel_entries(
    product: Product,
    errors: Vector,
    *,
    noise: float,
    length: float,
    budget: float,
    rng: np.random.Generator,
) -> sparse.csr_matrix:
    """The upper triangle, or as much of it as the budget finds.

    `errors` is the least that each row of a product may be off, and `noise` the share of its size.
    """
    places = _digit_count(errors.size, noise)
    paid = int(min(budget / (1 + places), 3 * length + 30))  # sets that may take products
    rounds = _Rounds(product, errors.copy(), noise, places, paid, rng)
    rounds.peel()
    paid, idle, rows, parts = paid - 1, 0, rounds.unfinished(), round(length / _HITS)
    while rows.size > _FEW * (1 + places) and paid > 0 and idle < _MOST_IDLE:
        parts = min(max(parts, 2), paid + 1, rows.size)
        rounds.split(rows, parts)
        entries, left = rounds.peel(), rounds.unfinished()
        paid, gain = paid - (parts - 1), 2 * entries / (rows.size * (parts - 1))
        idle = idle + 1 if gain < _IDLE_GAIN and 2 * left.size > rows.size else 0
        if 2 * left.size < rows.size:
            parts = math.ceil(parts / 2)
        elif gain < _POOR_GAIN:  # the sets are too crowded
            parts += 1 + parts // 4
        rows = left
    if rows.size > paid * (1 + places):
        return rounds.matrix()
    return _with_columns(rounds.matrix(), product, rows, rounds.row_noise)


def _with_columns(
    upper: sparse.csr_matrix, product: Product, columns: Array, errors: Vector
) -> sparse.csr_matrix:
    """Replace these rows and columns by what a product with each shows."""
    n, entries = errors.size, upper.tocoo()
    is_open = np.ones(n, dtype=bool)
    is_open[columns] = False
    kept = is_open[entries.row] & is_open[entries.col]
    parts = [(entries.data[kept], entries.row[kept], entries.col[kept])]
    for j in columns:
        image, is_open[j] = product((np.arange(n) == j).astype(np.float64)), True
        rows = np.flatnonzero(is_open & (np.abs(image) > _SIGMAS * errors))
        parts.append((image[rows], np.minimum(rows, j), np.maximum(rows, j)))
    values, lows, highs = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_matrix((values, (lows, highs)), shape=upper.shape)


def _digit_count(order: int, noise: float) -> int:
    base = max(_BASE_TIMES_NOISE / noise, _LEAST_BASE)
    return max(1, math.ceil(math.log(order) / math.log(base)))


class _Rounds:
    """The arrays of `_kernels.peeling`. The first round has one set, of all columns."""

    def __init__(
        self,
        product: Product,
        errors: Vector,
        noise: float,
        places: int,
        most: int,
        rng: np.random.Generator,
    ) -> None:
        n = errors.size
        self._product, self.row_noise, self._noise, self._rng = product, errors, noise, rng
        # Unequal, or two equal entries would pass for one with the mean of their labels.
        self._weights = rng.uniform(0.9, 1.1, n) * rng.choice([-1.0, 1.0], n)
        self._base, self._labelled = math.ceil(n ** (1 / places)) + 1, rng.permutation(n)
        self._digits = np.empty((places, n))
        for place, digits in enumerate(self._digits[::-1]):
            digits[self._labelled] = np.arange(n) // self._base**place % self._base / self._base
        # Memory is taken only as these are written.
        self._sets = np.zeros((most, n), np.int16)
        self._sums = np.zeros((2 * most, 1 + places, n))
        self._errors = np.zeros((2 * most, n), np.float32)
        self._round_count = self._set_count = 1
        self._lists: list[tuple[Array, Array]] = []
        self._waiting = np.ones(n, dtype=bool)
        self._multiply(0, self._weights)

    def unfinished(self) -> Array:
        return np.flatnonzero(self._unexplained(0))

    def split(self, columns: Array, parts: int) -> None:
        """Add a round."""
        first, last = self._set_count, self._set_count + parts - 1
        sets = self._sets[self._round_count]
        sets[:], sets[columns] = -1, first + self._dealt(columns, parts)
        for s in range(first, last):
            self._multiply(s, np.where(sets == s, self._weights, 0.0))
        paid_sets = np.where(sets == last, -1, sets).astype(np.int16)[None]
        for ends, found in self._lists:
            subtract_entries(ends, found, paid_sets, *self._arrays(last))
        self._sums[last] = self._sums[0] - self._sums[first:last].sum(axis=0)
        self._errors[last] = self._errors[0] + math.sqrt(parts) * self.row_noise
        self._round_count, self._set_count = self._round_count + 1, last + 1
        self._waiting[columns] = True

    def peel(self) -> int:
        """Find all entries that the sets now yield, and return their number."""
        n, total = self._weights.size, 0
        state = self._sets[: self._round_count], *self._arrays(self._set_count), self.row_noise
        ends, found = np.empty((2 * n, 2), np.int32), np.empty((2 * n, 2))
        for _ in range(_MOST_SWEEPS):
            if not (count := peel(ends, found, *state, self._base, self._labelled, self._waiting)):
                break
            self._lists.append((ends[:count].copy(), found[:count].copy()))
            total += count
        return total

    def matrix(self) -> sparse.csr_matrix:
        """The upper triangle. An entry that was wrong has been found again, with the other sign."""
        shape = (self._weights.size,) * 2
        if not self._lists:
            return sparse.csr_matrix(shape)
        (i, j), (values, errors) = (np.concatenate(a).T for a in zip(*self._lists, strict=True))
        both = sparse.csr_matrix(
            (values + 1j * errors, (np.minimum(i, j), np.maximum(i, j))), shape
        )
        both.data = np.where(np.abs(both.data.real) > _SIGMAS * both.data.imag, both.data.real, 0)
        both.eliminate_zeros()
        return both

    def _dealt(self, columns: Array, parts: int) -> Array:
        """Random sets that part the columns which have so far shared all of theirs.

        Most often two neighbours block each other, and only their own two rows are left. Apart
        from the diagonal these hold one entry, so they have the same `moment`, up to its sign.
        """
        history = np.zeros(columns.size)
        for sets in self._sets[1 : self._round_count]:
            history += self._rng.random(self._set_count + 1)[sets[columns]]
        total, weighted = self._sums[0, :2][:, columns]
        moment = self._weights[columns] * (weighted - self._digits[0, columns] * total)
        sizes, dealt = np.abs(moment), np.empty(columns.size, np.int16)
        dealt[np.argsort(history + _TIE_BREAK * sizes / (sizes.max() or 1.0))] = (
            np.arange(columns.size) % parts
        )
        return dealt

    def _multiply(self, s: int, weights: Vector) -> None:
        for place, digits in enumerate([1.0, *self._digits]):
            self._sums[s, place] = image = self._product(weights * digits)
            np.maximum(self.row_noise, self._noise * np.abs(image), out=self.row_noise)

    def _arrays(self, sets: int) -> tuple[Array, Array, Array, Array]:
        return self._weights, self._digits, self._sums[:sets], self._errors[:sets]

    def _unexplained(self, s: int) -> Array:
        return np.abs(self._sums[s]).max(axis=0) > _SIGMAS * (self.row_noise + self._errors[s])
