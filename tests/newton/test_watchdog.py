import numpy as np
import pytest

import sn_sparse as sn
from sn_sparse._newton import watchdog
from sn_sparse._newton.regularization import Adaptive
from tests.problems import PlainLogistic, classification


def polytope(p):
    generator = np.random.RandomState(3124)
    return sn.objectives.PolytopeFeasibility(
        generator.rand(200, 100) * 2 - 1, generator.rand(200) * 2 - 1, p
    )


@pytest.mark.parametrize("problem", [polytope(2), polytope(3), sn.objectives.PowerChain(150, 3)])
def test_anchors_make_the_progress_that_the_proofs_need(problem, monkeypatch):
    # The newest lambda of Algorithm 2's rule, and the anchors whether or not they are reported.
    lams, anchors, kinds = [], [np.ones(problem.dim)], []
    rule_lam, safeguard = Adaptive.lam, watchdog.regularized_move

    def lam(rule, grad_norm):
        lams.append(rule_lam(rule, grad_norm))
        return lams[-1]

    def becomes_anchor(x, kind):
        before, after = (np.linalg.norm(problem.gradient(at)) for at in (anchors[-1], x))
        decrease = problem.value(anchors[-1]) - problem.value(x)
        assert decrease + 1e-12 * problem.value(x) >= 0.999 * after**2 / (4 * lams[-1])
        assert after <= 4 * before
        anchors.append(x)
        kinds.append(kind)

    def recorded_safeguard(run, rule, anchor):
        assert (anchor.x == anchors[-1]).all()
        move = safeguard(run, rule, anchor)
        if move is not None and move.kind == "regularized":
            becomes_anchor(move.point.x, move.kind)
        return move

    def callback(state):
        if state.kind == "anchored":
            becomes_anchor(state.x, state.kind)

    monkeypatch.setattr(Adaptive, "lam", lam)
    monkeypatch.setattr(watchdog, "regularized_move", recorded_safeguard)
    monkeypatch.setattr(watchdog, "PATIENCE", 3)
    result = sn.minimize(problem, anchors[0], metric=1.0, rtol=1e-8, callback=callback)
    assert result.success and set(kinds) == {"anchored", "regularized"}
    assert (np.diff([record.fun for record in result.trace]) <= 1e-14).all()


def test_the_safeguard_converges_where_searched_steps_get_nowhere(monkeypatch):
    monkeypatch.setattr(watchdog, "search", lambda *arguments: 1e-6)
    problem = PlainLogistic(*classification(0))
    result = sn.minimize(problem, np.zeros(15), rtol=1e-6)
    np.testing.assert_allclose(result.x, problem.minimizer(), atol=1e-4)
    kinds = [record.kind for record in result.trace]
    assert kinds[: watchdog.PATIENCE + 1] == ["searched"] * watchdog.PATIENCE + ["regularized"]


@pytest.mark.parametrize("p", [2, 3])
def test_searching_saves_steps_on_a_piecewise_objective(p):
    searched, plain = (
        sn.minimize(polytope(p), np.ones(100), rtol=1e-12, line_search=on) for on in (True, False)
    )
    assert searched.fun == pytest.approx(plain.fun, rel=1e-6) and searched.nit < plain.nit / 1.5


def test_a_flat_start_does_not_leave_lambda_far_too_small():
    A = np.random.default_rng(0).uniform(-1, 1, (60, 30))
    b = A.sum(axis=1)
    b[0] -= 1.5  # at all ones, the first row has all but 1e-11 of the weight
    objective = sn.objectives.SoftMaximum(np.vstack([A, -A]), np.append(b, 5 - b), 0.05)
    result = sn.minimize(objective, np.ones(30))
    first, second = result.trace[:2]
    assert result.success and first["length"] < 1e-6 and second["lam"] > 1e4 * first["lam"]


def test_a_discarded_safeguard_step_is_reported_and_counted(monkeypatch):
    monkeypatch.setattr(watchdog, "PATIENCE", 2)
    states = []
    result = sn.minimize(polytope(2), np.ones(100), max_iter=12, callback=states.append)
    discarded = [k for k, record in enumerate(result.trace) if record.kind == "discarded"]
    assert discarded and result.nit == len(states) == 12
    for k in discarded:
        np.testing.assert_array_equal(states[k].x, states[k - 1].x)
