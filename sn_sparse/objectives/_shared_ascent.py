"""Dual coordinate ascent on the rows of several processes.

Each sweeps as if the others' rows were copies of its own, and the weights are then averaged. That
alone stalls: where one process's rows pull on a common column and another's push, each moves its
copy of that weight until its rows are content, and the average learns nothing. So each sweep is
told how the others' pull differs from its own, as in DANE (Shamir, Srebro and Zhang, 2014).
"""

from functools import cached_property
from typing import Any, cast

import numpy as np

from .._kernels import dual_ascent as dual
from .._kernels.jit import Array
from ._dual_ascent import DualAscent

# Pulls are estimated from one row in this many.
_STRIDE = 4
# The difference arrives in this many parts, since the next few rows have to absorb each.
_PARTS = 64
# The average keeps only part of a row's effect on its own margin, so visits go further.
_REACH_SHARE = 0.6


class SharedAscent(DualAscent):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._state[:, dual.REACH] *= _REACH_SHARE

    def _sweep(self, number: int) -> float:
        gap, imbalance = self._steered(number) if number else self._visit(self._order)
        self.step[self._free] -= self._pull * imbalance
        self.step = self._team.total(self.step)
        self.step /= self._team.size
        return float(self._team.total(gap))

    @cached_property
    def _common(self) -> Array:
        """The columns whose curvature exceeds the ridge. Of the others, a sample tells little."""
        curvatures, sizes = self._at_anchors()[2], cast(Array, self._whole.column_sizes)[1]
        mean = np.divide(*self._team.total([curvatures.sum(), curvatures.size]))
        return np.flatnonzero(mean * sizes > self._ridge.max())

    def _steered(self, number: int) -> tuple[float, float]:
        design, common = self._design, self._common
        pulls = np.zeros(self.step.size)
        total = dual.add_pulls(
            *(design.starts, design.columns, design.values, number % _STRIDE, _STRIDE),
            *(self._is_logistic, self._state.reshape(-1), self.step, pulls),
        )
        pulls[self._free] += self._strength * self._extra * total
        own = pulls[common] * (_STRIDE / _PARTS / self._strength)
        part, sums = self._team.total(own) / self._team.size - own, np.zeros(2)
        self.step[common] -= part / 2  # whatever is added cancels in the average
        for rows in np.array_split(self._order, _PARTS):
            self.step[common] += part
            sums += self._visit(rows)
        return sums[0], sums[1]
