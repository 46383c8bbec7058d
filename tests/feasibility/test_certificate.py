import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn

OPPOSED = np.array([[1.0, 2], [-1, -2]])


@pytest.mark.parametrize("form", [np.array, aslinearoperator])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_valid_certificate_at_any_scale(form, scale):
    found = sn.check_certificate(form(OPPOSED), [0, -3], [scale, scale * (1 + 1e-14)])
    assert found and found.gap / scale == pytest.approx(3) and 0 < found.residual / scale < 1e-13


def test_signs_and_bounds():
    system = {"lower": 5, "bounds": (None, [1, 1.5])}
    assert sn.check_certificate([[1, 2]], None, [-1], **system).gap == 1
    assert not sn.check_certificate([[1, 2]], None, [1], **system)


@pytest.mark.parametrize(
    ("A", "upper", "y", "words"),
    [
        (OPPOSED, [0, -3], [0, 0], "not positive"),
        (OPPOSED, [3, -3], [1, 1], "not positive"),
        (OPPOSED, [0, -3], [-1, -1], "infinite side"),
        (OPPOSED, [0, -3], [1, 1.001], "residual"),
        (OPPOSED, [0.3, -(0.1 + 0.2)], [1, 1], "rounding"),
        (np.array([[-1.0]]), [-1e7], [1], "do not cancel"),
        (np.array([[1, -1 - 1e-8], [-1, 1]]), [0, -1], [1, 1], "do not cancel"),
    ],
)
@pytest.mark.parametrize("form", [np.array, aslinearoperator])
def test_false_certificates(form, A, upper, y, words):
    found = sn.check_certificate(form(A), upper, y)
    assert not found and words in found.reason


@pytest.mark.parametrize("y", [[1], [1, np.nan]])
def test_a_malformed_certificate(y):
    with pytest.raises(ValueError, match="certificate"):
        sn.check_certificate(OPPOSED, [0, -3], y)
