"""Numbers in and out of text, against Python's correctly rounded conversions."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from sn_sparse._io.model import Model
from sn_sparse._io.model_file import read_model, write_model
from tests.io.support import read

EDGES = """0 -0 -0.0 +.5 5. 1E5 1e+05 1e22 1e23 9007199254740993 9007199254740992.5
    9007199254740993.0000000000000000000001 18446744073709551615 18446744073709551616
    9999999999999999999 1.7976931348623157e308 1.7976931348623158e308 2.2250738585072011e-308
    2.2250738585072014e-308 4.9e-324 2.4703282292062327e-324 2.4703282292062328e-324 1e-400
    0e999999999999999999999 1e-999999999999999999999 1.000000000000000000e+00"""


def doubles(count):
    random = np.random.default_rng(0)
    powers = np.concatenate([10.0 ** np.arange(-323, 309), 2.0 ** np.arange(-1074, 1024)])
    values = np.concatenate(
        [
            random.integers(-(2**63), 2**63, count).view(float),
            random.normal(size=count) * 10.0 ** random.integers(-8, 20, count),
            random.integers(0, 2**53, count) / 2.0 ** random.integers(0, 12, count),
            *(np.nextafter(powers, towards) for towards in (0, powers, np.inf)),
            [0.0, -0.0],
        ]
    )
    return values[np.isfinite(values)]


def assert_read_exactly(numbers):
    X, y = read("".join(f"{number} 1:{number}\n" for number in numbers).encode())
    expected = np.array([float(number) for number in numbers]).view(np.int64)
    for values in (X.data, y):
        assert [numbers[k] for k in np.flatnonzero(values.view(np.int64) != expected)] == []


def test_edge_cases():
    long = ["0." + "0" * 5000 + "123e5001", "1" + "0" * 5000 + "e-5000", "0" * 50 + "7"]
    assert_read_exactly(EDGES.split() + long)


@pytest.mark.parametrize("style", ["%r", "%.6g", "%.16g", "%.17g", "%.18e", "%.30g", "%.12f"])
def test_printed_doubles(style):
    assert_read_exactly([style % value for value in doubles(5000).tolist()])


@pytest.mark.parametrize("digits", [17, 19, 20, 25, 800])
def test_numbers_halfway_between_doubles(digits):
    with localcontext() as context:
        context.prec = 800
        halves = [(Decimal(x) + Decimal(np.nextafter(x, 0))) / 2 for x in doubles(1000).tolist()]
    assert_read_exactly([f"{half:.{digits - 1}e}" for half in halves])


@pytest.mark.parametrize("columns", [1, 3])
def test_weights_are_written_as_c_does_and_come_back_exactly(columns, tmp_path):
    weights = doubles(50_000)
    weights = weights[weights.size % columns :].reshape(-1, columns)
    write_model(tmp_path / "model", Model(0, weights, np.arange(max(columns, 2))))
    lines = (tmp_path / "model").read_text().splitlines()[6:]
    expected = ["".join(f"{weight:.17g} " for weight in row) for row in weights.tolist()]
    assert [pair for pair in zip(lines, expected, strict=True) if pair[0] != pair[1]] == []
    assert read_model(tmp_path / "model").weights.tobytes() == weights.tobytes()
