"""Nonlinear diffusion through a material with jumping coefficients."""

import operator

import numpy as np

from .._inputs.checks import as_number
from ._energy import DifferenceEnergy

_BLOCKS = 8  # along each axis


class NonlinearDiffusion(DifferenceEnergy):
    """The energy of `-div(a (1 + |grad u|^2)^(p/2 - 1) grad u) = source`, by finite differences.

    The domain is the unit square or cube, with `u = 0` on its boundary, and `shape` counts the
    unknowns along each axis, as in `(300, 300)` or `(40, 40, 40)`; an axis with fewer than the
    longest is shorter. It is cut into 8 blocks a side, and in each the coefficient `a` is 1 or
    `contrast`, drawn from `seed`. So a finer grid approximates the same problem.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        *,
        p: float = 4.0,
        contrast: float = 1e3,
        source: float = 1e3,
        seed: int = 0,
    ) -> None:
        if np.ndim(shape) != 1 or not 1 <= len(shape) <= 3 or min(shape) < 1:
            raise ValueError(f"shape must hold one to three positive integers, not {shape!r}")
        contrast, source = as_number(contrast, "contrast", above=0), as_number(source, "source")
        self.shape = shape = tuple(map(operator.index, shape))
        n, axes = int(np.prod(shape)), range(len(shape))
        spacing = 1 / (max(shape) + 1)
        volume = spacing ** len(shape)
        nodes = np.pad(np.arange(n).reshape(shape), 1, constant_values=n)
        corner = tuple(slice(0, -1) for _ in axes)
        cells = [nodes[corner].ravel()] + [np.roll(nodes, -1, k)[corner].ravel() for k in axes]
        stiff = np.random.default_rng(seed).random((_BLOCKS,) * len(shape)) < 0.5
        blocks = np.ix_(*(np.arange(side + 1) * _BLOCKS // (side + 1) for side in shape))
        weights = volume * np.where(stiff[blocks], contrast, 1.0).ravel()
        load = np.full(n, volume * source)
        super().__init__(np.array(cells), weights, load, p=p, eps=1.0, spacing=spacing)
