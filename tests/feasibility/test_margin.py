import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from tests.feasibility.systems import FORMS

# With x >= 0, a triangle with sides of 3, 4 and 5, whose incircle has radius 1 and centre (1, 1).
HYPOTENUSE, END = sp.csr_matrix([[300.0, 400.0]]), 1200


@pytest.mark.parametrize("form", FORMS)
def test_the_widest_margin_is_the_radius_of_the_incircle(form):
    A, system = FORMS[form](HYPOTENUSE), {"bounds": (0, None)}
    found = sn.find_feasible(A, END, margin=1, **system)
    assert found.verdict == "feasible" and found.x == pytest.approx([1, 1])
    found = sn.find_feasible(A, END, margin=1.001, **system)
    assert found.verdict == "infeasible"
    assert sn.check_certificate(A, END, found.certificate, margin=1.001, **system)
    assert not sn.check_certificate(A, END, found.certificate, **system)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(40, 10), (10, 40)])
def test_each_side_keeps_its_distance_and_equalities_stay(form, shape):
    generator = np.random.default_rng(0)
    A = generator.normal(size=shape) * 10 ** generator.uniform(-2, 2, (shape[0], 1))
    centre, lengths = 5 * generator.normal(size=shape[1]), np.linalg.norm(A, axis=1)
    room, width = lengths * (np.arange(shape[0]) > 2), 1.0 * (np.arange(shape[1]) > 0)
    ends = {"lower": A @ centre - room, "bounds": (centre - width, centre + width), "margin": 0.7}
    given = FORMS[form](sp.csr_matrix(A)), A @ centre + room
    for found in sn.find_feasible(*given, **ends), sn.project(0 * centre, *given, **ends):
        assert found.verdict == "feasible"
        assert (np.abs(A @ (found.x - centre)) <= 0.3 * room + 1e-5 * lengths).all()
        assert (np.abs(found.x - centre) <= (0.3 + 1e-12) * width).all()


def test_the_tolerance_does_not_swallow_a_small_margin():
    found = sn.find_feasible([[1.0]], 1e4, x0=[1e4], margin=1e-5)
    assert found.verdict == "feasible" and found.x[0] <= 1e4 - 0.999e-5
    assert sn.project([1e4], [[1.0]], 1e4, margin=1e-5).distance == pytest.approx(1e-5, rel=1e-3)


def test_a_range_that_is_just_wide_enough():
    assert sn.find_feasible([[1.0]], 0.3, lower=0.1, margin=0.1).x == pytest.approx([0.2])
    found = sn.find_feasible([[1.0]], 0.3, lower=0.1, margin=0.11)
    assert found.verdict == "infeasible" and found.blamed_rows.tolist() == [0]


def test_the_time_limit_holds_while_an_operator_is_measured():
    found = sn.find_feasible(FORMS["operator"](HYPOTENUSE), END, margin=1, max_time=0)
    assert found.verdict == "undecided" and "time limit" in found.message


@pytest.mark.parametrize("margin", [-1, np.inf, np.nan])
def test_a_margin_is_a_distance(margin):
    with pytest.raises(ValueError, match="margin"):
        sn.find_feasible([[1.0]], 1, margin=margin)
