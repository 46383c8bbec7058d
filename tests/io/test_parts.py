"""Reading one part of a file, as each rank of a job does."""

import codecs
import gzip
import io

import numpy as np
import pytest

from sn_sparse._io.libsvm import read_data
from sn_sparse._io.model import label_order

FORMS = {
    "lf": str.encode,
    "crlf": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
LABELS = np.random.default_rng(0).integers(0, 30, 90).tolist()
LINES = [f"{label} 1:{row} {row + 2}:1" + "\n" * (row % 3) for row, label in enumerate(LABELS)]


@pytest.fixture(params=FORMS)
def store(request, tmp_path, any_chunk_size):
    def store(text):
        (tmp_path / "data").write_bytes(FORMS[request.param](text))
        return tmp_path / "data"

    return store


@pytest.mark.parametrize("count", [2, 3, 7])
def test_parts_hold_every_row_once_and_agree_on_the_whole(store, count):
    path = store("\n".join(LINES) + "5 0:1 1:90")
    parts = [read_data(path, part=part, count=count) for part in range(count)]
    assert min(part.index_base for part in parts) == 0
    assert max(part.largest_index for part in parts) == 91

    first = {}
    for part in parts:
        for label, key in part.first_appearances().items():
            first[label] = min(key, first.get(label, key))
    assert label_order(first).tolist() == list(dict.fromkeys([*LABELS, 5]))

    numbers = np.concatenate([part.take_matrix(0, 92).toarray()[:, 1] for part in parts])
    labels = np.concatenate([part.labels for part in parts])
    assert sorted(zip(numbers, labels, strict=True)) == list(enumerate([*LABELS, 5]))


def test_a_cut_may_fall_on_any_byte(store):
    path = store("1 1:1\n\n2 2:1\n3 3:1")
    parts = [read_data(path, part=part, count=30) for part in range(30)]
    assert sorted(np.concatenate([part.labels for part in parts])) == [1, 2, 3]
    assert sum(part.take_matrix(1, 3).sum(axis=0) for part in parts).tolist() == [[1, 1, 1]]


@pytest.mark.parametrize("fault", ["1 x", "1 0:1"])
def test_one_part_reports_a_fault_by_its_line_in_the_file(store, fault):
    path = store("1 1:1\n\n" * 70 + f"{fault}\n" + "1 1:1\n" * 10)
    lines = []
    for part in range(3):
        try:
            read_data(path, part=part, count=3).take_matrix(index_base=1)
        except ValueError as error:
            lines.append(error.line)
    assert lines == [141]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("n_rows", "comment"), [(300_000, 0), (12, 600_000)])
def test_parts_are_balanced(pack, n_rows, comment, tmp_path):
    (tmp_path / "data").write_bytes(pack((b"1 1:1" + b"#" * comment + b"\n") * n_rows))
    sizes = [read_data(tmp_path / "data", part=part, count=3).labels.size for part in range(3)]
    assert sizes == pytest.approx([n_rows / 3] * 3, rel=0.001)


def test_a_stream_has_no_parts():
    with pytest.raises(ValueError, match="regular file"):
        read_data(io.BytesIO(b"1 1:1"), part=0, count=2)


def test_progress_rises_to_the_size_of_the_file(store):
    path, reports = store("\n".join(LINES)), []
    read_data(path, progress=lambda *report: reports.append(report))
    assert reports == sorted(reports)
    assert reports[-1] == (path.stat().st_size,) * 2
