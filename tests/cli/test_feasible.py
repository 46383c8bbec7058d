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
