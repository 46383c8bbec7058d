"""MPS and LP files give the model that was written, or the line and the cause."""

import gzip
import io
import random

import numpy as np
import pytest
import scipy.sparse as sp

from sn_sparse._io.errors import FormatError
from sn_sparse._io.mps import read_constraints

INF = np.inf
MPS = """\
NAME demo
ROWS
 N cost
 L most
 G least
COLUMNS
 x cost 1 most 1
 x least 1
 y most 2
RHS
 b most 4 least 1
BOUNDS
 UP B x 3
ENDATA
"""
FIXED = """\
NAME          TWO WORDS
ROWS
 N  the cost
 L  at most
 G  at least
COLUMNS
    x 1       the cost            1.   at most             1.           00000070
    x 1       at least            1.
    y 1       at most             2.
RHS
              at most             4.   at least            1.
BOUNDS
 UP           x 1                 3.
ENDATA
"""
LP = """\
Minimize
 cost: x
Subject To
 most: x + 2 y <= 4
 least: x >= 1
Bounds
 x <= 3
End
"""
MODEL = {
    "A": [[1, 2], [1, 0]],
    "rows": [[-INF, 4], [1, INF]],
    "bounds": [[0, 3], [0, INF]],
    "discrete": 0,
}


def read(text, old="", new=""):
    assert old in text
    return read_constraints(io.StringIO(text.replace(old, new, 1)))


def plain(model):
    return {
        "A": model.A.toarray().tolist(),
        "rows": np.column_stack([model.lower, model.upper]).tolist(),
        "bounds": np.column_stack(model.bounds).tolist(),
        "discrete": model.n_discrete,
    }


def x_within(lower, upper, discrete=0):
    return {"bounds": [[lower, upper], [0, INF]], "discrete": discrete}


def most_within(lower, upper):
    return {"rows": [[lower, upper], [1, INF]]}


@pytest.mark.parametrize(
    ("text", "old", "new", "change"),
    [
        (FIXED, "", "", {}),
        (MPS.replace("\n ", "\n"), "", "", {}),
        (MPS.replace("\n", "\n  "), "", "", {}),
        (MPS.lower(), "", "", {}),
        *((MPS, " y ", f" {name} ", {}) for name in ("name", "NAME", "RHS", "ENDATA", "7")),
        (MPS, " b most", "RHS most", {}),
        (MPS, " b most", " most", {}),
        (MPS, "UP B x", "UP x", {}),
        (MPS, "x least", "x\u200b\xa0least", {}),
        (MPS, " x least 1\n y most 2", " y most 2\n x least 1", {}),
        (MPS, "most 2", "most 0.2D+1 $ a remark", {}),
        (MPS, "ROWS", "OBJSENSE\n MAX\nROWS", {}),
        (MPS, " G least", " G least\n N spare", {}),
        (MPS, "least 1\nB", "least 1\n b cost 9\nB", {}),
        (MPS, "ENDATA", "QUADOBJ\n x y 2\nENDATA", {}),
        (MPS, "most 2", "most 1e-14", {"A": [[1, 1e-14], [1, 0]]}),
        (MPS, "most 4", "most 1e30", most_within(-INF, INF)),
        (MPS, "BOUNDS", "RANGES\n r most -3 least -2\nBOUNDS", {"rows": [[1, 4], [1, 3]]}),
        (
            MPS.replace("L most", "E most"),
            "BOUNDS",
            "RANGES\n r most -3\nBOUNDS",
            most_within(1, 4),
        ),
        (MPS.replace("L most", "E most"), "BOUNDS", "RANGES\n r most 3\nBOUNDS", most_within(4, 7)),
        (MPS, "x 3", "x -3\n LO B x -5", x_within(-5, -3)),
        (MPS, "UP B x 3", "MI B x", x_within(-INF, INF)),
        (MPS, "UP B x 3", "FR x", x_within(-INF, INF)),
        (MPS, "UP B x 3", "FX B x -2", x_within(-2, -2)),
        (MPS, "UP B x 3", "BV B x 1", x_within(0, 1, discrete=1)),
        (MPS, "UP B x 3", "LO B x 2\n SC B x 5", x_within(0, 5, discrete=1)),
        (LP, "x + 2 y <= 4", "x\xa0+\u20092y \u2264 4", {}),
        (LP, "x + 2 y <= 4", "y + 10 + x \\ a remark\n - - 1 * y =< 14", {}),
        (LP, " most:", "\\* a remark *\\ end :", {}),
        (LP, "cost: x", "x + [ x ^ 2 + 2e1 x * y ] / 2 + 7", {}),
        (LP, "Subject To\n", "s.t. ", {}),
        *((LP, "2 y", f"2 {name}", {}) for name in ("y(1,2)", "y[1]", "\xe9", "e1", ".y", "bin")),
        (LP, "most: x + 2 y", "\n bin + x + bin", {}),
        (LP, "x + 2 y <= 4", "-1 <= x + 2 y + 1 <= 5", most_within(-2, 4)),
        (LP, "x + 2 y <= 4", "x + 2 y = -4", most_within(-4, -4)),
        (LP, "x <= 3", "3 >= x >= -Inf", x_within(-INF, 3)),
        (LP, "x <= 3", "x Free\n x <= -3", x_within(-INF, -3)),
        (LP, "End", "Binary\n x\nEnd", x_within(0, 1, discrete=1)),
        (LP, "End", "Generals x y\nEnd", {"discrete": 2}),
    ],
)
def test_the_model_that_was_written(text, old, new, change):
    model = read(text, old, new)
    assert plain(model) == MODEL | change and not model.warnings


MARKED = MPS.replace(" x cost", " m 'MARKER' 'INTORG'\n x cost").replace(
    " y ", " m 'MARKER' 'INTEND'\n y "
)


@pytest.mark.parametrize(
    ("text", "old", "new", "change", "warning"),
    [
        (MPS, "BOUNDS", " c most 9\n c least 9\nBOUNDS", {}, "12: an entry of the set 'c'"),
        (MPS, "ENDATA", " UP C y 1\nENDATA", {}, "14: an entry of the set 'C' is ignored"),
        (MPS, "x 3", "x -3", x_within(-INF, -3), "13: 'x' has a negative upper bound"),
        (MPS, "ENDATA", "ENDATA\n UP B y 1", {}, "15: 'UP B y 1' comes after ENDATA"),
        (MARKED, " UP B x 3\n", "", x_within(0, 1, discrete=1), "8: 'x' is an integer column"),
        (LP, "x <= 3", "x <= -3", x_within(0, -3), "7: 'x' has a negative upper bound"),
        (LP, "x <= 3", "x <= 2\n x <= 3", {}, "8: 'x' has a second bound"),
        (LP, "End", "End\n y <= 1", {}, "9: the text after End"),
        (
            LP,
            "End",
            " Y <= 1\nEnd",
            {"A": [[1, 2, 0], [1, 0, 0]], "bounds": [[0, 3], [0, INF], [0, 1]]},
            "8: 'Y' is in no constraint",
        ),
    ],
)
def test_a_doubtful_place_is_named(text, old, new, change, warning):
    model = read(text, old, new)
    [given] = model.warnings
    assert plain(model) == MODEL | change and f"line {warning}" in given


@pytest.mark.parametrize(
    ("text", "old", "new", "line", "cause"),
    [
        (MPS, "least 1\nB", "least\nB", 11, "'least' has no value"),
        (MPS, "y most 2", "y most", 9, "'most' has no value"),
        (MPS, "x 3", "x", 13, "'x' has no value"),
        (MPS, "B x", "B X", 13, "column 'X' is undefined"),
        (MPS, "b most", "b mots", 11, "row 'mots' is undefined"),
        (MPS, "most 4", "most 1,500", 11, "has a comma"),
        (MPS, "most 4", "most 1 500", 11, "'500' is undefined"),
        *((MPS, "most 2", f"most {v}", 9, v) for v in ("nan", "1_0", "2x", "0x10", "50%")),
        (MPS, "most 2", "most 1e999", 9, "infinite"),
        (MPS, "least 1\nB", "least 1e30\nB", 11, "no number can meet"),
        (MPS, "y most 2", "y most 2\n x most 3", 10, "duplicate"),
        (MPS, "BOUNDS", " b most 5\nBOUNDS", 12, "second value"),
        (MPS, "x 3", "x 3\n FX B x 1", 14, "second upper bound"),
        (MPS, "x 3", "x 3 y 4", 13, "no more on its line"),
        (MPS, "UP", "UB", 13, "no type of bound"),
        (MPS, "G least", "G most", 5, "defined twice"),
        (MPS, "G least", "X least", 5, "N, L, G or E"),
        (MPS, "BOUNDS", "BOUND", 12, "no known section"),
        (MPS, "ENDATA", "QCMATRIX most\n x x 1\nENDATA", 14, "not linear"),
        (MPS, "ENDATA", "QSECTION most\n x x 1\nENDATA", 14, "not linear"),
        (FIXED, "4.   at least            1.", "4.   at least", 11, "'at least' has no value"),
        (LP, "x + 2 y", "2 (x + y)", 4, "parentheses"),
        (LP, "x + 2 y", "x(1 + y)", 4, "parentheses"),
        (LP, "2 y", "1,500 y", 4, "commas"),
        (LP, "<= 4", "<= 1,500", 4, "commas"),
        (LP, "<= 4", "<= 4 y", 4, "only a number on the right"),
        (LP, "<= 4", "<= 4;", 4, "semicolons"),
        (LP, " <= 4", "", 5, "comparison"),
        (LP, "2 y", "2 +", 4, "comparison"),
        *((LP, "2 y", term, 4, "linear") for term in ("y/2", "y^2", "x * y", "[ y * y ]")),
        *((LP, "2 y", term, 4, "cannot name") for term in ("x\u2013y", "y\xb2", "nan", "1_000")),
        (LP, "2 y", "2e1", 4, "a constant or a term"),
        (LP, "2 y", "1e999 y", 4, "too large"),
        (LP, "x + 2 y <= 4", "1 <= x >= 4", 4, "the same way"),
        (LP, "x + 2 y <= 4", "4 >= x\n - y >= 0", 4, "on one line"),
        (LP, "Subject To", "Subjet To", 3, "Subject To"),
        (LP, "x <= 3", "x + y <= 3", 7, "one bound"),
        (LP, "x <= 3", "x >= inf", 7, "no number can meet"),
        (LP, "End", "SOS\n s: S1:: x:1 y:2\nEnd", 8, "not supported"),
        (LP.replace("2 y", "2 bin"), "End", "General\n bin\n x\nEnd", 9, "is a keyword"),
    ],
)
def test_a_mistake_is_refused_with_its_line(text, old, new, line, cause):
    with pytest.raises(FormatError) as caught:
        read(text, old, new)
    assert caught.value.line == line and cause in caught.value.cause


@pytest.mark.parametrize("text", [MPS, FIXED, LP])
def test_no_cut_file_is_read(text):
    for length in range(len(text) - 1):
        with pytest.raises(FormatError):
            read(text[:length])


@pytest.mark.parametrize("text", [MARKED, FIXED, LP])
def test_scrambled_files_never_crash(text):
    rng, words = random.Random(0), text.replace("\n", " \n ").split(" ")
    extra = ["", "\n", "-", "<=", "=", ":", "inf", "1e30", "[", "]", "$", "free", "FR", "RANGES"]
    outcomes = set()
    for _ in range(1500):
        scrambled = list(words)
        for _ in range(rng.randint(1, 3)):
            scrambled[rng.randrange(len(words))] = rng.choice(words + extra)
        try:
            model = read(" ".join(scrambled).replace(" \n ", "\n"))
            assert not np.isnan([*model.lower, *model.upper, *np.ravel(model.bounds)]).any()
            outcomes.add("read")
        except FormatError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def assert_as_highs_reads(path):
    highs = pytest.importorskip("highspy").Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    ours, theirs = read_constraints(path), highs.getLp()
    stored = theirs.a_matrix_
    matrix = sp.csc_matrix((stored.value_, stored.index_, stored.start_), shape=ours.A.shape)
    assert (matrix != ours.A).nnz == 0 and not ours.warnings
    np.testing.assert_array_equal([ours.lower, ours.upper], [theirs.row_lower_, theirs.row_upper_])
    np.testing.assert_array_equal(ours.bounds, (theirs.col_lower_, theirs.col_upper_))
    assert (ours.row_names, ours.column_names) == (theirs.row_names_, theirs.col_names_)
    return highs


def test_real_models_are_read_as_highs_reads_them(shared_data, tmp_path):
    paths = [path for path in shared_data.glob("lp/*/*.mps.gz") if path.stat().st_size < 10**5]
    assert paths
    for path in paths:
        (tmp_path / "model.mps").write_bytes(gzip.decompress(path.read_bytes()))
        highs = assert_as_highs_reads(tmp_path / "model.mps")
        if all(
            name.isidentifier() for name in [*highs.getLp().col_names_, *highs.getLp().row_names_]
        ):
            highs.writeModel(str(tmp_path / "model.lp"))
            assert_as_highs_reads(tmp_path / "model.lp")
