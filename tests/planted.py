"""Random problems built around a chosen minimizer, and a judge of what `minimize` makes of them.

The minimizer, a subgradient of psi and each row's slope are drawn first. The data are then bent
until the optimality conditions hold, so the reference owes nothing to any solver. Values are
compared in long double, and the planted point is a witness whatever rounding did to the data.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn

LOSSES = ("Logistic", "Multinomial", "SquaredHinge", "LeastSquares", "Huber", "Poisson")
LOSSES += ("SquaredEpsilonInsensitive",)
PENALTIES = ("none", "none", "L1", "L1", "Box", "far Box", "ElasticNet", "own L1")
JOINT_PENALTIES = ("NonNegative", "GroupLasso", "Simplex", "Ball")
ORACLES = ("built-in",) * 5 + ("sum", "dense", "sparse", "hessp", "gradients")
OPTIONS = [{}] * 6 + [{"solver": "cg"}, {"solver": "cholesky"}, {"solver": "prox"}]
OPTIONS += [{"method": "exact"}, {"line_search": False}]
CLASSES = 3


def row_losses(loss, z, y):
    """Each row's value, slope and curvature, in the precision of z."""
    if loss == "Logistic":
        wrong = np.exp(-np.logaddexp(0, y * z))
        return np.logaddexp(0, -y * z), -y * wrong, wrong * np.exp(-np.logaddexp(0, -y * z))
    if loss == "Poisson":
        return np.exp(z) - y + y * (np.log(y) - z), np.exp(z) - y, np.exp(z)
    if loss == "Huber":
        slope = np.clip(z - y, -1, 1)
        return slope * (z - y - slope / 2), slope, abs(slope) < 1
    if loss == "LeastSquares":
        return (z - y) ** 2 / 2, z - y, np.ones_like(z)
    if loss == "SquaredHinge":
        excess = -y * np.maximum(1 - y * z, 0)
    else:
        excess = z - y - np.clip(z - y, -0.1, 0.1)
    return excess**2, 2 * excess, 2.0 * (excess != 0)


class OwnL1:
    diagonal_steps = True

    def __init__(self, weights):
        self.weights = weights

    def value(self, x):
        return self.weights @ abs(x)

    def prox(self, x, step):
        return np.sign(x) * np.maximum(abs(x) - step * self.weights, 0)


class Planted:
    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 1])
        pick = self.pick
        self.loss, self.oracle_form = pick(LOSSES), pick(ORACLES)
        self.classes = CLASSES if self.loss == "Multinomial" else 1
        self.penalty = pick(PENALTIES + (JOINT_PENALTIES if self.classes == 1 else ()))
        self.single = self.oracle_form in ORACLES[-4:] and self.rng.random() < 0.25
        self.rows, self.width = pick([6, 24, 90, 300]), pick([1, 3, 9, 30]) // self.classes or 1
        self.intercept = self.penalty not in JOINT_PENALTIES and pick([False, True])
        self.scales = pick(["one", "one", "mixed", "mixed", "tiny", "huge"])
        self.twist = "" if self.single else pick(["", "", "far-off", "collinear", "exact fit"])
        self.constant = 0.0 if self.single else pick([0.0, 0.0, 1e9])
        self.options = pick(OPTIONS)
        self.storage = pick(["dense", "dense", "csr", "float32", "operator"])
        if self.classes > 1 and self.storage == "operator":
            self.storage = "csr"
        self._plant()
        self.start = pick(["zero"] * 4 + ["near", "answer", "far", "very far"])

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def __str__(self):
        names = "loss rows width penalty oracle_form storage single intercept scales twist start"
        return " ".join(f"{getattr(self, name)}" for name in [*names.split(), "options"])

    def _plant(self):
        rng, rows, width = self.rng, self.rows, self.width
        decades = {"one": (0, 0), "mixed": (-6, 6), "tiny": (-6, -6), "huge": (6, 6)}[self.scales]
        self.units = 10 ** (rng.uniform(*decades, width) / (2 if self.single else 1))
        spread = self.pick([0, 0, 2]) if self.classes == 1 else 0
        self.weights = np.tile(10 ** rng.uniform(-spread, spread, rows // 2), 2)
        self.weights *= self.pick([1, 1, 1e-6, 1e6])
        slopes = self._row_slopes()
        weighted = self.weights[:, None] * slopes
        X = rng.standard_normal((rows, width))
        X = (X[:, :1] + 1e-3 * X if self.twist == "collinear" else X) * self.units
        best, pull = self._choose_answer(0.1 * np.linalg.norm(weighted))
        X -= np.linalg.pinv(weighted.T, rcond=1e-12) @ (weighted.T @ X + pull.T)
        if self.intercept:
            shift = self.pick([1e2, 1e4]) * self.units * (self.twist == "far-off")
            X, best = np.c_[X + shift, np.ones(rows)], np.vstack([best, -shift @ best])
        self.X = X.astype(np.float32).astype(float) if self.storage == "float32" else X
        self.best = best.ravel()
        self._fit_targets(X @ best, slopes)

    def _row_slopes(self):
        """Unweighted. They cancel in pairs or over the classes, which an intercept needs."""
        rng, rows = self.rng, self.rows
        if self.classes > 1:
            self.y = np.arange(rows) % CLASSES
            tilt = rng.uniform(-0.07, 0.07, (rows, CLASSES))
            tilt -= tilt.mean(axis=0)
            return 1 / CLASSES + tilt - tilt.mean(axis=1)[:, None] - np.eye(CLASSES)[self.y]
        half = rng.uniform(0.05, 0.95, rows // 2)
        if self.loss == "Huber" or self.loss.startswith("Squared"):
            half[1::3] = self.loss == "Huber"
        if self.twist == "exact fit" and self.loss in ("LeastSquares", "Huber", "Poisson"):
            half[:] = 0
        return np.r_[half, -half][:, None]

    def _choose_answer(self, force):
        """The minimizer and the gradient of the penalties there, with a column for each class."""
        rng, width, units, kind = self.rng, self.width, self.units, self.penalty
        x = rng.uniform(0.1, 1, width) * rng.choice([-1, 1], width) / (3 * width * units)
        held, share = rng.random(width) < 0.4, rng.random(width)
        force *= self.pick([1, 1, 1e-4])
        each = force * (units if self.pick([False, True]) else np.full(width, units.min()))
        ridge = self.pick([0, 0, 1]) * each**2 / (force or 1)
        l1, pull, extra = np.zeros(width), np.zeros(width), np.zeros(width)
        end = np.full(width, 1e20 if kind == "far Box" else np.inf)
        self.psi, self.joint_value = None, lambda x: 0
        if kind in ("L1", "own L1", "ElasticNet"):
            x[held], l1 = 0, each
            pull = l1 * np.where(held, share, np.sign(x))
            extra = each**2 / (force or 1) * (kind == "ElasticNet")
        elif kind == "Box":
            end, pull = abs(x) * np.where(held, 1, 2), held * each * share * np.sign(x)
        elif kind in ("NonNegative", "Simplex"):
            held[0] = False
            x = abs(x) * ~held
            pull = each.min() * (kind == "Simplex") - held * each * share
            self.psi = sn.penalties.Simplex(x.sum()) if kind == "Simplex" else None
            self.psi = self.psi or sn.penalties.NonNegative()
        elif kind == "Ball":
            radius = np.linalg.norm(x)
            self.psi, pull = sn.penalties.Ball(radius), each.min() * x / radius
        elif kind == "GroupLasso":
            groups = [np.arange(width)[first : first + 3] for first in range(0, width, 3)]
            sizes = np.array([each[group].min() for group in groups])
            for group, size in zip(groups, sizes, strict=True):
                pull[group] = size * x[group] / np.linalg.norm(x[group]) / (1 + held[group[0]])
                x[group] *= not held[group[0]]
            self.psi = sn.penalties.GroupLasso(groups, sizes)
            self.joint_value = lambda x: sizes @ [np.sqrt(x[g] @ x[g]) for g in groups]

        def for_all(values, last):
            return np.repeat(np.append(values, [last] * self.intercept), self.classes)

        self.ridge, self.extra, self.l1 = (for_all(v, 0) for v in (ridge, extra, l1))
        self.upper = for_all(end, np.inf)
        self.lower = 0 * self.l1 if kind in ("NonNegative", "Simplex") else -self.upper
        self.psi = self.psi or {
            "L1": sn.penalties.L1(self.l1),
            "own L1": OwnL1(self.l1),
            "ElasticNet": sn.penalties.ElasticNet(self.l1, self.extra),
            "none": None,
        }.get(kind, sn.penalties.Box(self.lower, self.upper))
        signs = [rng.permutation([1, -1, 0]) if self.classes > 1 else [1] for _ in x]
        return x[:, None] * signs, (pull + (ridge + extra) * x)[:, None] * signs

    def _fit_targets(self, z, slopes):
        self.offset = np.zeros(z.shape)
        if self.classes > 1:
            self.offset = np.log(slopes + np.eye(CLASSES)[self.y]) - z
            return
        z, slope, sign = z[:, 0], slopes[:, 0], np.sign(slopes[:, 0])
        if self.loss == "Logistic":
            self.y, self.offset[:, 0] = -sign, sign * np.log(abs(slope) / (1 - abs(slope))) - z
        elif self.loss == "Poisson":
            self.y, self.offset[:, 0] = 3 - slope, np.log(3) - z
        elif self.loss == "SquaredHinge":  # margins are below 1, so a row with no slope is absent
            self.y = np.where(sign == 0, 1.0, -sign)
            self.weights = self.weights * abs(slope) / (2 * np.maximum(1 - self.y * z, 1e-3))
        elif self.loss == "SquaredEpsilonInsensitive":
            self.y = z - slope / 2 - 0.1 * sign
        else:
            self.y = z - slope * np.where(abs(slope) == 1, 5, 1)

    def smooth(self, x, order=0):
        """The value, gradient or Hessian of f, in the precision of x."""
        X, y, weights, ridge, offset = (
            np.asarray(a, x.dtype) for a in (self.X, self.y, self.weights, self.ridge, self.offset)
        )
        z = X @ x.reshape(-1, self.classes) + offset
        if self.classes > 1:
            chosen = np.eye(CLASSES, dtype=x.dtype)[self.y]
            z = z - (z * chosen).sum(axis=1, keepdims=True)
            values = np.logaddexp.reduce(z, axis=1)
            p = np.exp(z - z.max(axis=1, keepdims=True))
            p /= p.sum(axis=1, keepdims=True)
            slopes = p - chosen
        else:
            values, slopes, curvatures = row_losses(self.loss, z[:, 0], y)
        if order == 0:
            return weights @ values + (ridge * x) @ x / 2
        if order == 1:
            return ((X.T * weights) @ slopes).ravel() + ridge * x
        if self.classes == 1:
            return (X.T * (weights * curvatures).astype(x.dtype)) @ X + np.diag(ridge)
        pairs = [[weights * p[:, a] * p[:, b] for a in range(CLASSES)] for b in range(CLASSES)]
        unit = np.eye(CLASSES, dtype=x.dtype)
        return np.diag(ridge) + sum(
            np.kron((X.T * pairs[a][b]) @ X, np.outer(unit[a] - unit[b], unit[a] - unit[b]))
            for a in range(CLASSES)
            for b in range(a)
        )

    def value(self, x):
        x = x.astype(np.longdouble)
        return self.smooth(x) + self.l1 @ abs(x) + (self.extra * x) @ x / 2 + self.joint_value(x)

    def oracle(self):
        if self.oracle_form in ("built-in", "sum"):
            return self._built_in()

        def at(order):
            def function(x):
                assert (self.lower <= x).all() and (x <= self.upper).all(), "outside the bounds"
                return self.smooth(x.astype(np.float32 if self.single else float), order)

            return function

        second = {
            "dense": {"hessian": at(2)},
            "sparse": {"hessian": lambda x: sp.csr_matrix(at(2)(x))},
            "hessp": {"hessp": lambda x, v: (H := at(2)(x)) @ v.astype(H.dtype)},
        }.get(self.oracle_form, {})
        return sn.Oracle(lambda x: at(0)(x) + self.constant, at(1), dim=self.best.size, **second)

    def _built_in(self):
        self.constant, apart = 0.0, self.intercept and self.storage != "operator"
        X = self.X[:, :-1] if apart else self.X
        convert = {"csr": sp.csr_matrix, "operator": aslinearoperator, "float32": np.float32}
        X, parts = convert.get(self.storage, np.array)(X), 1 + (self.oracle_form == "sum")
        settings = {"l2": self.ridge[:: self.classes] / parts, "intercept": apart}
        if self.loss in ("Logistic", "Poisson", "Multinomial"):
            settings["offset"] = self.offset.squeeze()
        kind = getattr(sn.objectives, self.loss)
        part = kind(X, self.y, sample_weight=self.weights / parts, **settings)
        return part + part if parts == 2 else part

    def x0(self):
        size = np.repeat(abs(self.X).max(axis=0), self.classes)
        noise = np.random.default_rng(0).standard_normal(size.size) / size
        if self.start in ("near", "answer"):
            return self.best + 1e-4 * noise * (self.start == "near")
        far = 1.0 if self.loss == "Poisson" else {"far": 1e2, "very far": 1e6}.get(self.start)
        return 0 * noise if self.start == "zero" else far * noise


@dataclass(frozen=True)
class Verdict:
    """`kind` is "solved", "unsolved", "refused", or a fault: "false success" or "wrong gap"."""

    kind: str
    has_defaults: bool
    details: str


def judge(seed, max_iter=1000, max_time=None):
    case = Planted(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            limits = {"max_iter": max_iter, "max_time": max_time}
            result = sn.minimize(case.oracle(), case.x0(), psi=case.psi, **limits, **case.options)
    except ValueError as error:
        if "solver=" not in str(error):
            raise
        return Verdict("refused", False, f"{seed}: {case}: {error}")
    if not np.isfinite(result.fun):
        return Verdict("refused", False, f"{seed}: {case}: {result.message}")
    with np.errstate(all="ignore"):
        least = case.value(case.best)
        error = float(case.value(result.x) - least)
        epsilon = np.finfo(np.float32 if case.single else float).eps
        shaken = case.best * (1 + 16 * epsilon * np.sign(np.sin(1 + np.arange(case.best.size))))
        # What rounding the answer, the targets or the value would cost.
        noise = abs(case.smooth(shaken.astype(np.longdouble)) - case.smooth(case.best))
        noise += 100 * epsilon * abs(least) + 10 * epsilon * case.constant
        noise += (1e3 if case.loss == "Poisson" else 1e4 * epsilon) * epsilon * case.weights.sum()
        # A minimum of 0 has no scale of its own, and a far start may end at a larger minimizer.
        growth = max(1.0, np.abs(result.x).max() / (np.abs(case.best).max() or 1.0))
        noise += np.clip(1e-28 * growth**2, 1e-20, 1e-14) * abs(case.smooth(0 * case.best))
    kind = "solved" if result.success else "unsolved"
    if result.success and not error <= 2e-7 * abs(least) + noise:
        kind = "false success"
    elif result.gap is not None and error > 1.001 * result.gap + noise:
        kind = "wrong gap"
    facts = f"{result.status.name} after {result.nit}, {error:.1e} above {least:.3e}"
    return Verdict(kind, not case.options, f"{seed}: {case}: {facts}")
