"""Finding the entries of a symmetric matrix in products with random sets of its columns.

Each round splits the columns into sets: `sets[r, j]` is column j's in round r, or -1. `sums[s, 0]`
is the product of set s with `weights`, and `sums[s, 1 + d]` that with the weights times
`digits[d]`, a digit of each column's label over the base. Known entries have been subtracted, and
`errors[s]` is what that may have added to each row's `noise`. `ends` and `found` list entries:
row and column, value and error.
"""

import math

from .jit import Array, Vector, kernel

_SIGMAS = 4.0  # how many errors a digit may be off by
_DOUBT = 1e-2  # the largest chance that a sum of several entries passes for a single one


@kernel
def subtract_entries(
    ends: Array,
    found: Array,
    sets: Array,
    weights: Vector,
    digits: Array,
    sums: Array,
    errors: Array,
) -> None:
    """Take entries, and their mirrors, out of the sums of these rounds."""
    for entry in range(ends.shape[0]):
        for side in range(1 if ends[entry, 0] == ends[entry, 1] else 2):
            i, j = ends[entry, side], ends[entry, 1 - side]
            term = weights[j] * found[entry, 0]
            for r in range(sets.shape[0]):
                s = sets[r, j]
                if s >= 0:
                    sums[s, 0, i] -= term
                    for d in range(digits.shape[0]):
                        sums[s, 1 + d, i] -= term * digits[d, j]
                    before, added = float(errors[s, i]), found[entry, 1]
                    errors[s, i] = math.sqrt(before * before + added * added)


@kernel
def peel(
    ends: Array,
    found: Array,
    sets: Array,
    weights: Vector,
    digits: Array,
    sums: Array,
    errors: Array,
    noise: Vector,
    base: int,
    labelled: Array,
    waiting: Array,
) -> int:
    """Go once through the waiting rows, and list each entry that is alone in one of its sums.

    The rows that this changes wait again. Returns the number of entries.
    """
    count = 0
    for i in range(waiting.size):
        if not waiting[i]:
            continue
        waiting[i] = False
        for s in range(sums.shape[0] - 1, -1, -1):  # the latest sums have the least error
            total, error = sums[s, 0, i], noise[i] + errors[s, i]
            if not abs(total) > 2 * _SIGMAS * base * error:
                continue
            scale = base / total
            slack, label, doubt = _SIGMAS * error * abs(scale), 0, 1.0
            for d in range(digits.shape[0]):
                ratio = scale * sums[s, 1 + d, i]
                digit = int(ratio + 0.5) if -0.5 < ratio < base - 0.5 else -1
                label = label * base + digit
                doubt *= 2 * slack if digit >= 0 and abs(ratio - digit) <= slack else math.inf
            if not doubt <= _DOUBT or label >= labelled.size:
                continue
            j, is_member = labelled[label], False
            for r in range(sets.shape[0]):
                is_member |= sets[r, j] == s
            if not is_member:
                continue
            waiting[i] = True
            if count == ends.shape[0]:
                return count
            ends[count, 0], ends[count, 1] = i, j
            found[count, 0], found[count, 1] = total / weights[j], error
            new = slice(count, count + 1)
            subtract_entries(ends[new], found[new], sets, weights, digits, sums, errors)
            waiting[j] = True
            count += 1
    return count
