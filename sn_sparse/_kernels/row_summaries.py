"""One-off passes over the rows of a data set, for cross-validation and checkpoints."""

import numpy as np

from .jit import Array, inlined, kernel


@kernel
def shuffled_rows(count: int) -> Array:
    """The order in which LIBLINEAR deals rows into folds where `rand` is the GNU C library's.

    That generator adds its terms from 3 and from 31 steps back, and is never seeded.
    """
    terms = np.ones(31, np.int64)
    for i in range(1, 31):
        terms[i] = terms[i - 1] * 16807 % (2**31 - 1)
    order = np.arange(count)
    for i in range(-310, count):  # its first 310 terms are thrown away
        terms[(i + 3) % 31] = term = (terms[(i + 3) % 31] + terms[i % 31]) % 2**32
        if i >= 0:
            other = i + term // 2 % (count - i)
            order[i], order[other] = order[other], order[i]
    return order


@inlined
def _mixed(state: np.uint64, word: np.uint64) -> np.uint64:
    state = (state ^ word) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return state ^ (state >> np.uint64(32))


@kernel
def hash_rows(starts: Array, columns: Array, value_bits: Array, label_bits: Array) -> np.uint64:
    """The sum of a 64-bit hash of each row, so neither their order nor their ranks matter."""
    total = np.uint64(0)
    for row in range(label_bits.size):
        state = _mixed(np.uint64(1), label_bits[row])
        for entry in range(starts[row], starts[row + 1]):
            state = _mixed(_mixed(state, np.uint64(columns[entry])), value_bits[entry])
        total += state
    return total
