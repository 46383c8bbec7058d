"""Forward differences of an array, as stored rows that also know their grid."""

import math
from typing import Any

import numpy as np

from .._kernels.jit import Vector
from .design import StoredDesign


class GridDifferences(StoredDesign):
    """The differences that start at one entry are neighbouring rows. None crosses an edge.

    They are those of total variation, whose `weights`, one for each entry, they carry along.
    """

    def __init__(self, shape: tuple[int, ...], weights: Vector, *, isotropic: bool) -> None:
        self.weights, self.isotropic = weights, isotropic
        self.strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        #: For each axis, the entries at which a difference starts.
        self.has_next = np.ones((len(shape), weights.size), bool)
        for axis, own in enumerate(self.has_next):
            np.moveaxis(own.reshape(shape), axis, 0)[-1] = False
        self.entry_of_row, axes = np.nonzero(self.has_next.T)
        #: Where each row stands in an array like `has_next`.
        self.places = axes * weights.size + self.entry_of_row
        columns = np.empty(2 * axes.size, np.uint32)
        columns[::2], columns[1::2] = self.entry_of_row, self.entry_of_row + self.strides[axes]
        starts = np.arange(0, columns.size + 1, 2, dtype=np.uint64)
        super().__init__(starts, columns, np.tile([-1.0, 1.0], axes.size), weights.size)

    @property
    def grid(self) -> Any:
        return self
