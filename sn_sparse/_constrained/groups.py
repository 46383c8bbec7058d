"""The envelope of a sum of Euclidean norms, as in total variation and the group lasso."""

from __future__ import annotations

import numpy as np

from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector, fused_kernel, kernel
from .envelopes import Centre, Curvature, Envelope, Groups, Local

# A group's curvature is `level * (I - (u e^T + e u^T) / 2)`. Here u is the direction of its point,
# or 0 at the kink. With e = u that is the Hessian; Chan, Golub and Mulet's e is the multipliers'.


class GroupEnvelope(Envelope):
    """Rows that are in no group have no multiplier."""

    def __init__(self, h: Penalty) -> None:
        assert h.recipe is not None
        self._h, self._weights = h, h.recipe[1][0]
        self.groups: Groups = h.recipe[2].astype(np.uint64), h.recipe[3].astype(np.uint32)

    def at(self, centre: Centre, shift: Vector) -> Local:
        slopes, levels, normals = (np.zeros(shift.size) for _ in range(3))
        nearest = centre.base + shift
        out = slopes, nearest, levels, normals
        value = _envelope(self._weights, *self.groups, (*centre,), shift, out)
        return Local(value, slopes, nearest, self._curvature(levels, normals, normals))

    def probe(
        self, centre: Centre, shift: Vector, step: Vector, t: float
    ) -> tuple[float, float, float]:
        return _probe(self._weights, *self.groups, (*centre,), shift, step, t)

    def cautious(self, centre: Centre, shift: Vector, here: Local, estimate: Vector) -> Curvature:
        assert here.curvature.by_groups is not None
        leans = np.zeros(shift.size)
        _bring_within(self._weights, *self.groups, estimate, leans)
        return self._curvature(*here.curvature.by_groups[:2], leans)

    def _curvature(self, levels: Vector, normals: Vector, leans: Vector) -> Curvature:
        def times(v: Vector) -> Vector:
            out = np.zeros(v.size)
            _times(*self.groups, (levels, normals, leans), v, out)
            return out

        return Curvature(levels, times, (levels, normals, leans))

    def value(self, z: Vector) -> float:
        return _value(self._weights, *self.groups, z)

    def pooled(self, rho: Vector) -> Vector:
        pooled = rho.copy()
        _pool(*self.groups, pooled)
        return pooled


@kernel
def _pool(starts: Array, members: Array, rho: Vector) -> None:
    for g in range(starts.size - 1):
        largest = 0.0
        for k in range(starts[g], starts[g + 1]):
            largest = max(largest, rho[members[k]])
        for k in range(starts[g], starts[g + 1]):
            rho[members[k]] = largest


@kernel
def _value(weights: Vector, starts: Array, members: Array, z: Vector) -> float:
    total = 0.0
    for g in range(weights.size):
        square = 0.0
        for k in range(starts[g], starts[g + 1]):
            square += z[members[k]] * z[members[k]]
        total += weights[g] * np.sqrt(square)
    return total


@kernel
def _envelope(
    weights: Vector,
    starts: Array,
    members: Array,
    centre: tuple[Vector, Vector, Vector],
    shift: Vector,
    out: tuple[Vector, Vector, Vector, Vector],
) -> float:
    base, y, rho = centre
    slopes, nearest, levels, normals = out
    total = 0.0
    for g in range(weights.size):
        square = before = own = 0.0
        for k in range(starts[g], starts[g + 1]):
            i = members[k]
            own = rho[i]
            slopes[i] = y[i] + own * base[i] + own * shift[i]
            square += slopes[i] * slopes[i]
            before += y[i] * y[i]
        length = np.sqrt(square)
        inverse = 1 / length if length > weights[g] else 0.0
        share = weights[g] * inverse if length > weights[g] or weights[g] == 0.0 else 1.0
        total += (share * square * (2 - share) - before) / (2 * own)
        outside = (1 - share) / own
        for k in range(starts[g], starts[g + 1]):
            i = members[k]
            nearest[i], normals[i], levels[i] = (
                outside * slopes[i],
                inverse * slopes[i],
                share * own,
            )
            slopes[i] *= share
    return total


@kernel
def _probe(
    weights: Vector,
    starts: Array,
    members: Array,
    centre: tuple[Vector, Vector, Vector],
    shift: Vector,
    step: Vector,
    t: float,
) -> tuple[float, float, float]:
    base, y, rho = centre
    total = slope = curvature = 0.0
    for g in range(weights.size):
        square = before = along = moved = own = 0.0
        for k in range(starts[g], starts[g + 1]):
            i = members[k]
            own = rho[i]
            pull = y[i] + own * base[i] + own * (shift[i] + t * step[i])
            square += pull * pull
            before += y[i] * y[i]
            along += pull * step[i]
            moved += step[i] * step[i]
        length, share = np.sqrt(square), 1.0
        if length > weights[g]:
            share, moved = weights[g] / length, moved - along * along / square
        total += (share * square * (2 - share) - before) / (2 * own)
        slope += share * along
        curvature += share * own * moved
    return total, slope, curvature


@kernel
def _bring_within(
    weights: Vector, starts: Array, members: Array, estimate: Vector, leans: Vector
) -> None:
    for g in range(weights.size):
        square = 0.0
        for k in range(starts[g], starts[g + 1]):
            square += estimate[members[k]] * estimate[members[k]]
        length = max(np.sqrt(square), weights[g])
        inverse = 1 / length if length > 0.0 else 0.0
        for k in range(starts[g], starts[g + 1]):
            leans[members[k]] = inverse * estimate[members[k]]
            estimate[members[k]] = weights[g] * leans[members[k]]


@fused_kernel
def _times(
    starts: Array, members: Array, curvature: tuple[Vector, Vector, Vector], v: Vector, out: Vector
) -> None:
    levels, normals, leans = curvature
    for g in range(starts.size - 1):
        along_normal = along_lean = 0.0
        for k in range(starts[g], starts[g + 1]):
            along_normal += normals[members[k]] * v[members[k]]
            along_lean += leans[members[k]] * v[members[k]]
        for k in range(starts[g], starts[g + 1]):
            i = members[k]
            out[i] = levels[i] * (v[i] - (normals[i] * along_lean + leans[i] * along_normal) / 2)
