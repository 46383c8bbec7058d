"""Every built-in penalty with random parameters, beside its definition in plain NumPy."""

import numpy as np

from sn_sparse import penalties

NAMES = sorted(set(penalties.__all__) - {"Composed", "Elementwise", "TotalVariation"})


def indicator(inside):
    return 0.0 if inside else np.inf


def draw(name, dim, rng):
    """A penalty on `dim >= 6` unknowns, and a function that computes its value independently."""
    weight = rng.uniform(0.1, 2, dim) * (rng.random(dim) < 0.8)
    ridge = rng.uniform(0.1, 2, dim) * (rng.random(dim) < 0.8)
    lower = rng.normal(-0.5, 0.5, dim)
    upper = lower + rng.uniform(0, 2, dim) * (rng.random(dim) < 0.9)
    lower[rng.random(dim) < 0.2], upper[rng.random(dim) < 0.2] = -np.inf, np.inf
    groups = np.array_split(rng.permutation(dim)[1:], dim // 3)
    size = rng.uniform(0.5, 2)

    def box(x):
        return indicator(np.all((lower <= x) & (x <= upper)))

    return {
        "L1": (penalties.L1(weight), lambda x: weight @ abs(x)),
        "ElasticNet": (
            penalties.ElasticNet(weight, ridge),
            lambda x: weight @ abs(x) + ridge @ x**2 / 2,
        ),
        "Box": (penalties.Box(lower, upper), box),
        "NonNegative": (penalties.NonNegative(), lambda x: indicator(x.min() >= 0)),
        "BoundedL1": (
            penalties.BoundedL1(weight, lower, upper),
            lambda x: weight @ abs(x) + box(x),
        ),
        "Separable": (
            penalties.L1(weight) + penalties.Separable(0.5, ridge) + penalties.Box(lower, upper),
            lambda x: (weight + 0.5) @ abs(x) + ridge @ x**2 / 2 + box(x),
        ),
        "GroupLasso": (
            penalties.GroupLasso(groups, weight[: len(groups)]),
            lambda x: sum(weight[k] * np.linalg.norm(x[g]) for k, g in enumerate(groups)),
        ),
        "Simplex": (
            penalties.Simplex(size),
            lambda x: indicator(x.min() >= 0 and abs(x.sum() - size) < 1e-12),
        ),
        "Ball": (penalties.Ball(size), lambda x: indicator(np.linalg.norm(x) < size + 1e-12)),
    }[name]


def assert_subgradient(psi, value, x, slope, rng):
    """Check the subgradient inequality towards points of the domain, near x and far from it."""
    assert np.isfinite(value(x))
    for distance in np.repeat([1e-4, 1e-2, 1, 10], 8):
        move = distance * rng.normal(size=x.size) * (rng.random(x.size) < rng.random())
        y = psi.project(x + move)
        slack = 1e-11 * (1 + abs(slope) @ (abs(x) + abs(y)))
        assert value(y) >= value(x) + slope @ (y - x) - slack
