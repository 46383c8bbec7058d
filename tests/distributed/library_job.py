"""Checks of `sn_sparse.distributed` that every rank runs. One job serves all of them."""

import gzip
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.special import expit

import sn_sparse as sn
from benchmarks import shape_data
from sn_sparse._operators import team as teams
from sn_sparse.distributed import SumOverRanks, find_feasible, linear_model, read_libsvm
from sn_sparse.objectives import Huber, LeastSquares, Logistic, Multinomial, SquaredHinge
from tests.cli.running import BINARY

world = MPI.COMM_WORLD
rank, last = world.rank, world.size - 1
X, y = sn.read_libsvm(BINARY)
dim = X.shape[1]
# Rank 0 has a few rows, the last rank has most, and a rank between them has none.
mine = slice(*{0: (0, 5), last: (5, None)}.get(rank, (0, 0)))
ridge = LeastSquares(sp.identity(dim), np.zeros(dim))


class Counting(MPI.Intracomm):
    sizes = ()

    def Allreduce(self, send, receive, op):
        self.sizes += (receive.size,)
        super().Allreduce(send, receive, op)


def check(function):
    function()
    if rank == 0:
        print(function.__name__, flush=True)


def own_loss(spoil=lambda: None):
    A, signs = X[mine], y[mine]

    def hessp(w, v):
        spoil()
        p = expit(A @ w)
        return A.T @ (p * (1 - p) * (A @ v))

    return sn.Oracle(
        lambda w: np.logaddexp(0, -signs * (A @ w)).sum(),
        lambda w: A.T @ (-signs * expit(-signs * (A @ w))),
        hessp=hessp,
    )


def assert_same_everywhere(result):
    facts = world.allgather((result.x.tobytes(), result.nit, result.nhessp, result.status))
    assert len(set(facts)) == 1


def assert_matches(result, alone):
    assert result.success
    assert result.fun == pytest.approx(alone.fun, rel=2e-7)
    assert_same_everywhere(result)


class Renamed(Logistic):
    pass


class OwnLogistic(sn.objectives.Loss):
    binary, failing_rank = True, None

    def evaluate(self, z, y):
        if rank == self.failing_rank and z.any():
            raise ZeroDivisionError
        return np.logaddexp(0, -y * z), -y * expit(-y * z), expit(z) * expit(-z)


@check
def subclasses_and_own_losses_see_the_labels_of_all_ranks():
    labels = np.where(np.arange(y.size) < 5, 1, 1 + (y > 0))
    stamped = sp.hstack([X, 1.7e9 + y[:, None] + np.cos(np.arange(y.size))[:, None] * 3]).tocsr()
    alone = sn.minimize(Logistic(stamped, labels, intercept=True))
    own, loss = (stamped[mine], labels[mine]), OwnLogistic()
    assert_matches(sn.minimize(linear_model(Renamed, *own, intercept=True)), alone)
    model = linear_model(sn.objectives.LinearModel, *own, loss=loss, l2=1, intercept=True)
    assert_matches(sn.minimize(model), alone)
    loss.failing_rank = last
    with pytest.raises(ZeroDivisionError):
        sn.minimize(model)


@check
def linear_models_match_one_process():
    labels = np.where(np.arange(y.size) < 5, 1, 1 + (y > 0))  # rank 0 sees only the smaller one
    weights = np.arange(y.size) % 3
    for kind, settings, psi in (
        (Logistic, {"C": 3, "intercept": True}, None),
        (Logistic, {"l2": 0}, sn.penalties.L1(1)),
        (Huber, {"delta": 0.3}, sn.penalties.Ball(0.5)),
        (LeastSquares, {"intercept": True}, sn.penalties.L1(np.r_[0, 0, np.ones(dim - 2), 0])),
    ):
        sharded = linear_model(kind, X[mine], labels[mine], sample_weight=weights[mine], **settings)
        whole = kind(X, labels, sample_weight=weights, **settings)
        result = sn.minimize(sharded, psi=psi)
        assert_matches(result, sn.minimize(whole, psi=psi))
        assert result.gap <= 1e-7 * result.fun and len(set(world.allgather(result.gap))) == 1


@check
def the_multinomial_matches_one_process():
    rng = np.random.default_rng(0)
    dense = (rng.normal(size=(y.size, 30)) @ rng.normal(size=(30, 30))).astype(np.float32)
    for A, psi in ((X, None), (dense, None), (dense, sn.penalties.L1(np.repeat([3, 0], [150, 5])))):
        scores = A @ rng.normal(size=(A.shape[1], 5)) + 5 * rng.gumbel(size=(y.size, 5))
        labels = np.where(np.arange(y.size) < 5, 70, 10 * scores[:, :4].argmax(axis=1))
        by_row = {"sample_weight": 1 + np.arange(y.size) % 3, "offset": np.sin(scores)}
        settings = {"intercept": True, "l2": float(psi is None)}
        alone = sn.minimize(Multinomial(A, labels, **by_row, **settings), psi=psi)
        own = sp.csr_matrix(A[mine]) if rank == 1 else A[mine]  # storage may differ
        settings |= {name: part[mine] for name, part in by_row.items()}
        result = sn.minimize(linear_model(Multinomial, own, labels[mine], **settings), psi=psi)
        assert_matches(result, alone)
        assert result.gap <= 1e-7 * result.fun
    with pytest.raises(ValueError, match="from 0 to 39"):  # only the first rank sees a 70
        linear_model(Multinomial, X[mine], labels[mine], n_classes=40)


@check
def hashed_data_take_few_sweeps_and_short_messages():
    rng = np.random.default_rng(0)
    A = shape_data.clicks(rng, 9000, 2**17)
    labels, share = shape_data.labels(rng, A, 2), slice(rank, None, world.size)
    for kind, C, intercept in (
        (Logistic, 0.1, False),
        (Logistic, 0.1, True),
        (SquaredHinge, 0.01, True),
    ):
        comm, settings = Counting(world), {"C": C, "intercept": intercept}
        result = sn.minimize(linear_model(kind, A[share], labels[share], comm=comm, **settings))
        whole = kind(A, labels, **settings)
        assert_matches(result, alone := sn.minimize(whole))
        assert whole.value(result.x) == pytest.approx(result.fun, rel=1e-12)
        assert (
            result.nhessp == 0
            and result.trace[0].inner_iterations <= 2.5 * alone.trace[0].inner_iterations
        )
        assert sum(size > 2**16 for size in comm.sizes) <= 2
    alone = sn.minimize(Logistic(A, labels, C=0.1))
    for rows in (mine, np.array_split(np.argsort(labels), world.size)[rank]):  # the worst splits
        assert_matches(sn.minimize(linear_model(Logistic, A[rows], labels[rows], C=0.1)), alone)
    settings, psi = {"l2": 0, "intercept": True}, sn.penalties.L1(np.repeat([4, 0], [2**17, 1]))
    result = sn.minimize(linear_model(Logistic, A[share], labels[share], **settings), psi=psi)
    assert_matches(result, sn.minimize(Logistic(A, labels, **settings), psi=psi))


@check
def any_oracle_matches_one_process():
    alone = sn.minimize(Logistic(X, y))
    assert_matches(sn.minimize(SumOverRanks(own_loss(), replicated=ridge)), alone)
    share = Logistic(X[mine], y[mine], l2=0) if y[mine].size else None
    assert_matches(sn.minimize(SumOverRanks(share) + ridge, solver="cholesky"), alone)


@check
def a_product_and_a_gram_matrix_take_one_round_each():
    comm = Counting(world)
    hessian = linear_model(Logistic, X[mine], y[mine], comm=comm).hessian(np.ones(dim))
    whole = Logistic(X, y).hessian(np.ones(dim)).toarray()
    comm.sizes = ()
    np.testing.assert_allclose(hessian @ np.ones(dim), whole.sum(axis=1))
    np.testing.assert_allclose(hessian.toarray(), whole)
    assert comm.sizes == (dim + 3, dim * (dim + 1) // 2 + 3)


@check
def the_time_limit_falls_at_one_step():
    time.sleep(0.2 * rank)
    slow = SumOverRanks(own_loss(lambda: time.sleep(0.02 * (rank == last))), dim=dim)
    for oracle in (slow, slow + ridge):
        result = sn.minimize(oracle, max_time=0.1)
        assert result.status == sn.Status.MAX_TIME
        assert_same_everywhere(result)


@check
def a_failure_on_one_rank_is_raised_on_all():
    with pytest.raises(ZeroDivisionError):
        sn.minimize(SumOverRanks(own_loss(lambda: 1 / (rank - last)), dim=dim))
    with pytest.raises(ValueError, match="finite"):
        linear_model(Logistic, X[mine] * (np.nan if rank == last else 1), y[mine])
    with pytest.raises(ValueError, match="unknowns is 3 on rank 0, but 4 on rank 1"):
        linear_model(Logistic, X[mine, : 3 + rank], y[mine])
    with pytest.raises(ValueError, match="same numbers"):
        sn.minimize(SumOverRanks(own_loss(), dim=dim), np.full(dim, 1e-9 * rank))


@check
def feasibility_has_the_same_verdicts():
    rng = np.random.default_rng(0)
    for width, slack, verdict in (
        (8, 0.1, "feasible"),
        (8, -0.1, "infeasible"),
        (60, 0, "feasible"),
    ):
        A = rng.normal(size=(50, width)) * 10.0 ** rng.integers(-3, 4, (50, 1))
        A[:5] = rng.random((5, width)) < 0.5  # rank 0 stores no values
        A, inside = sp.csr_matrix(A), rng.random(width)
        upper = A @ inside + slack * abs(A) @ inside
        lower = np.where(np.arange(50) % 7 == 0, upper - 2 * abs(slack * A) @ inside, -np.inf)
        found = find_feasible(A[mine], upper[mine], lower=lower[mine], bounds=(0, None))
        assert found.verdict == verdict
        assert len(set(world.allgather((found.x.tobytes(), found.nit)))) == 1
        if verdict == "feasible":
            excess = np.maximum(A @ found.x - upper, lower - A @ found.x)
            assert (excess <= 1e-7 * (1 + np.abs(upper))).all() and found.x.min() >= 0
        else:
            certificate = np.concatenate(world.allgather(found.certificate))
            assert sn.check_certificate(A, upper, certificate, lower=lower, bounds=(0, None))
    # Each of three conflicts has rows on several ranks, and is one only with the margin.
    B = sp.vstack([sp.eye(3), sp.csr_matrix((44, 3)), -2 * sp.eye(3)], format="csr")
    found = find_feasible(B[mine], 1.0, margin=0.8, irreducible=True)
    certificate = np.concatenate(world.allgather(found.certificate))
    assert found.irreducible and np.count_nonzero(certificate) == 2
    assert sn.check_certificate(B, 1.0, certificate, margin=0.8)
    time.sleep(0.1 * rank)
    assert "time limit" in find_feasible(A[mine], upper[mine] - 1, max_time=0).message


@check
def long_messages_go_in_pieces():
    comm, numbers = Counting(world), np.arange(20.0).reshape(4, 5)
    with mock.patch.object(teams, "_LONGEST_MESSAGE", 7):
        np.testing.assert_array_equal(teams.Team(comm).total(numbers), world.size * numbers)
        teams.Team(comm).broadcast(copy := numbers + rank)
    assert comm.sizes == (7, 7, 7, 2) and (copy == numbers).all()


@check
def every_row_is_read_once():
    text = BINARY.read_bytes() + b"1 0:2 99:1\n"  # only the last rank sees this base and width
    if rank == 0:
        Path("plain").write_bytes(text)
        Path("packed").write_bytes(gzip.compress(text))
        Path("folder").mkdir()
    world.Barrier()
    own = b"" if rank == 0 else b"".join(text.splitlines(True)[rank - 1 :: last])
    Path(f"folder/{rank}").write_bytes(own)
    world.Barrier()
    whole = np.column_stack([sn.read_libsvm("plain")[0].toarray(), [*y, 1]])
    for path in ("plain", "packed", "folder", "folder/{rank}"):
        part, labels = read_libsvm(path)
        rows = np.vstack(world.allgather(np.column_stack([part.toarray(), labels])))
        assert sorted(rows.tolist()) == sorted(whole.tolist())
        assert labels.size < y.size
