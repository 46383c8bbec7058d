import bz2
import gzip
import json
import lzma
from pathlib import Path

import pytest

MPS = """\
* a comment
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
IMPOSSIBLE = MPS.replace("least 1\nB", "least 3.5\nB")
LP = "\\ a comment\nMinimize\n obj: x\nSubject To\n most: x + 2 y <= 4\n least: x >= 1\nEnd\n"


def values(path):
    pairs = (line.split("\t") for line in Path(path).read_text(encoding="utf-8").splitlines())
    return {name: float(value) for name, value in pairs}


@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: lzma.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\r\n\r\n").strip().encode(),
        lambda text: text.replace("\n ", "\n\t").encode(),
        lambda text: text.replace("comment", "caf\xe9").encode("latin-1"),
    ],
)
def test_any_form_of_a_file_under_any_name(cli, text, encode):
    Path("model.txt").write_bytes(encode(text))
    assert cli("feasible", "-q", "--point", "x", "model.txt").out == "feasible\n"
    point = values("x")
    assert point["x"] >= 1 - 1e-6 and point["x"] + 2 * point["y"] <= 4 + 1e-6


def test_infeasible_with_certificate_and_report(cli):
    Path("m").write_bytes(IMPOSSIBLE.replace("least", "l\xe9ast").encode("latin-1"))
    run = cli("feasible", "--certificate", "y", "--report", "r", "m", code=5)
    assert run.out.startswith("infeasible\n") and "blame: l" in run.out
    assert values("y") == {"most": 0, "l\xe9ast": -1}
    report = json.loads(Path("r").read_text())
    assert (report["verdict"], report["blamed_rows"]) == ("infeasible", ["l\xe9ast"])


def test_undecided_writes_no_certificate(cli):
    Path("m").write_text(IMPOSSIBLE)
    run = cli("feasible", "--max-time", 0, "--certificate", "y", "m", code=3)
    assert "time limit" in run.out and "not written" in run.err and not Path("y").exists()


def test_standard_output_holds_only_the_file(cli):
    Path("m").write_text(MPS.replace(" y ", " y\x1b[31m "))
    run = cli("feasible", "--point", "-", "m")
    assert len(run.out.splitlines()) == 2 and "\x1b" not in run.out and "feasible" in run.err


@pytest.mark.parametrize("bound", [" BV B y", " LO B y 5\n SC B y 9"])
def test_integrality_is_relaxed_aloud(cli, bound):
    Path("m").write_text(MPS.replace("ENDATA", f"{bound}\nENDATA"))
    assert "integrality is ignored: 1 of" in cli("feasible", "m").err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no model"),
        ("\n1 1:0.5\n", "line 2: an MPS or LP file cannot start with '1'"),
        (MPS.replace("most 2", "most 2,5"), "line 10: the value '2,5' has a comma"),
        (MPS[:90], "m, line 10: "),
        (MPS.replace("y most 2", "y most 2\n y most 3"), "duplicate"),
        (MPS.replace("y most", "y absent"), "undefined"),
        (MPS.replace("b most", "b absent"), "absent"),
        (LP.replace("2 y", "2 y +* 3"), "m, line 5: "),
    ],
)
def test_a_doubtful_file_is_refused(cli, text, words):
    Path("m").write_text(text)
    run = cli("feasible", "m", code=2)
    assert words in run.err and "Traceback" not in run.err and not run.out


def test_bad_paths(cli):
    Path("m").write_text(MPS)
    assert "is the input" in cli("feasible", "--point", "m", "m", code=2).err
    assert "absent" in cli("feasible", "absent", code=2).err


def test_a_doubtful_place_is_a_warning(cli):
    Path("m").write_text(MPS.replace("BOUNDS", " second least 9\nBOUNDS"))
    assert "warning: m, line 13: an entry of the set 'second'" in cli("feasible", "m").err


def test_a_margin(cli):
    Path("m").write_text(MPS)
    cli("feasible", "--margin", 0.25, "--point", "x", "m")
    x, y = values("x").values()
    assert x >= 1.25 - 1e-6 and y >= 0.25 and x + 2 * y <= 4 - 0.25 * 5**0.5 + 1e-6
    assert cli("feasible", "-q", "--margin", 1, "m", code=5).out == "infeasible\n"


def test_an_irreducible_conflict_is_listed_whole(cli):
    cycles = [f" {v}{k}: {v}_{k} - {v}_{(k + 1) % 7} >= 1\n" for v in "ab" for k in range(7)]
    Path("m").write_text(f"Minimize\n obj: a_0\nSubject To\n{''.join(cycles)}End\n")
    run = cli("feasible", "--irreducible", "--report", "r", "m", code=5)
    report = json.loads(Path("r").read_text())
    rows = report["blamed_rows"]
    assert report["irreducible"] and f"needed: {', '.join(rows)}\n" in run.out
    assert sorted(rows) in [[f"{v}{k}" for k in range(7)] for v in "ab"]


def test_a_start_from_another_model_is_kept_and_may_be_replaced(cli):
    Path("m").write_text(MPS)
    Path("x").write_text("x\t2.5\n\ngone 1\n")
    run = cli("feasible", "--start", "x", "--point", "x", "m")
    assert values("x") == {"x": 2.5, "y": 0} and "after 0 iterations" in run.out
    assert "no column 'gone'" in run.err and "no value for 1 of" in run.err
    assert "is the input" in cli("feasible", "--start", "x", "--report", "x", "m", code=2).err


def test_the_nearest_point(cli):
    Path("m").write_text(MPS)
    Path("p").write_text("y 3\nx 3\n")
    run = cli("feasible", "--nearest", "p", "--point", "x", "--report", "r", "m")
    assert values("x") == pytest.approx({"x": 2, "y": 1}) and "point: 2.23606" in run.out
    assert json.loads(Path("r").read_text())["distance"] == pytest.approx(5**0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x 1\nz 2\n", "no column 'z'"),
        ("x 1\ny\n", "p, line 2: expected a name and a value"),
        ("x 1,5\n", "comma"),
        ("x 1e999\n", "too large"),
        ("x 1\nx 2\n", "line 2: 'x' has a value already"),
    ],
)
def test_a_doubtful_point_is_refused(cli, text, words):
    Path("m").write_text(MPS)
    Path("p").write_text(text)
    assert words in cli("feasible", "--nearest", "p", "m", code=2).err
