"""Piecewise blocks as a list of kinks, the form in which interior rounds see them."""

from __future__ import annotations

import numpy as np

from .._kernels.jit import Array, Vector
from .kernels import L2, LEFT, LOWER, PRICE, RIGHT, UPPER


class Kinks:
    """Each is `max y (z - at) - softness y^2 / 2` over `least <= y <= most`, for the z of its row.

    An upper bound has y in [0, inf), an equality has any y, and `|z|` has y in [-1, 1]. Each finite
    end of that range is a side. A side has a gap, which is y's distance from it, and a slack, which
    is z's distance from the kink if the gap is zero.
    """

    def __init__(self, table: Array) -> None:
        price, left, right, l2, lower, upper = table.T[[PRICE, LEFT, RIGHT, L2, LOWER, UPPER]]
        is_equal, is_priced, is_sharp = lower == upper, price > 0, left == right
        zero, far = np.zeros(price.size), np.full(price.size, np.inf)
        kinds = [
            (is_equal, lower, -far, far, zero),
            (~is_equal, lower, -far, zero, zero),
            (~is_equal, upper, zero, far, zero),
            (is_priced & is_sharp, left, -price, price, zero),
            (is_priced & ~is_sharp, left, -price, zero, zero),
            (is_priced & ~is_sharp, right, zero, price, zero),
            (l2 > 0, zero, -far, far, 1 / l2),
        ]
        rows = [np.flatnonzero(present & np.isfinite(at)) for present, at, *_ in kinds]
        self.height, self.rows = len(table), np.concatenate(rows)
        self.at, self.least, self.most, self.softness = (
            np.concatenate([kind[k][own] for kind, own in zip(kinds, rows, strict=True)])
            for k in range(1, 5)
        )
        below, above = (np.flatnonzero(np.isfinite(end)) for end in (self.least, self.most))
        #: For each side: its kink, its end, and the sign with which its gap follows y.
        self.owners = np.concatenate([below, above])
        self.ends = np.concatenate([self.least[below], self.most[above]])
        self.signs = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self.widths = (self.most - self.least)[self.owners]
        self.side_counts = self.by_kink(np.ones(self.owners.size))

    def by_kink(self, of_sides: Vector) -> Vector:
        return np.bincount(self.owners, of_sides, self.rows.size).astype(np.float64, copy=False)

    def by_row(self, of_kinks: Vector) -> Vector:
        return np.bincount(self.rows, of_kinks, self.height).astype(np.float64, copy=False)

    def excesses(self, offsets: Vector) -> Vector:
        """`z - at` where that has a price, and else 0."""
        return np.where(np.where(offsets > 0, self.most, self.least) == 0, 0.0, offsets)

    def refined(self, y: Vector, gaps: Vector) -> Vector:
        """y within its range. Near an end, the gap has more digits."""
        y = y.copy()
        is_nearer = gaps <= np.minimum(
            self.widths / 2, np.abs(self.ends) + 2 * gaps * (self.ends == 0)
        )
        y[self.owners[is_nearer]] = (self.ends + self.signs * gaps)[is_nearer]
        return np.clip(y, self.least, self.most)

    def slack(self, offsets: Vector, y: Vector) -> float:
        """The sum of their Fenchel gaps, with what y would charge for a violation."""
        ends = np.where(offsets > 0, self.most, self.least)
        slacks = np.abs(np.where(np.isinf(ends), y, ends - y) * offsets)
        soft = np.flatnonzero(self.softness)
        slacks[soft] = (
            (offsets[soft] - self.softness[soft] * y[soft]) ** 2 / self.softness[soft] / 2
        )
        return float(slacks.sum())
