import bz2
import codecs
import gzip
import io
import lzma
import os
import pickle
import threading
import tracemalloc
import zipfile

import numpy as np
import pytest
from scipy.sparse import csr_matrix

import sn_sparse as sn
from sn_sparse._kernels.threads import thread_limit
from tests.io.support import DATASETS, assert_same_bits, read, run_python

TEXT = "# données\n1 1:0.5 3:-2\n-1\n1 2:1e3 4:7 # fin\n" * 20
PLAIN = TEXT.encode()
EXPECTED = (
    csr_matrix(np.tile([[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 1000, 0, 7]], (20, 1))),
    np.tile([1.0, -1.0, 1.0], 20),
)
COMPRESSORS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}
SPELLINGS = {
    "plain": PLAIN,
    "bom": codecs.BOM_UTF8 + PLAIN,
    "joined files with boms": (codecs.BOM_UTF8 + PLAIN[: len(PLAIN) // 2]) * 2,
    **{name: TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "legacy comments": TEXT.encode("cp1252"),
    "crlf": PLAIN.replace(b"\n", b"\r\n"),
    "cr": PLAIN.replace(b"\n", b"\r"),
    "tabs": PLAIN.replace(b" ", b"\t"),
    "blank lines and margins": PLAIN.replace(b"\n", b" \n\n \t\n  "),
    "no final newline": PLAIN.removesuffix(b" # fin\n"),
    "comment touches value": PLAIN.replace(b" #", b"#"),
    "unsorted": PLAIN.replace(b"1:0.5 3:-2", b"3:-2 1:0.5"),
    "signed labels": PLAIN.replace(b"\n1 ", b"\n+1.0 "),
    "qid": PLAIN.replace(b"\n1 ", b"\n1 qid:-12 ").replace(b"\n-1", b"\n-1 qid:3"),
    "space after colon": PLAIN.replace(b":", b": "),
    "typeset": TEXT.replace("-", "\u2212").replace(" ", "\u00a0").encode(),
    "dos end of file": PLAIN + b"\x1a",
    "packed utf-16": gzip.compress(TEXT.replace("\n", "\r\n").encode("utf-16")),
    **{name: pack(PLAIN) for name, pack in COMPRESSORS.items()},
    **{
        f"{name} streams": pack(PLAIN[:100]) + pack(b"") + pack(PLAIN[100:]) + bytes(16)
        for name, pack in COMPRESSORS.items()
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_data(spelling, tmp_path, any_chunk_size):
    path = tmp_path / "misnamed.bz2"
    path.write_bytes(SPELLINGS[spelling])
    assert_same_bits(sn.read_libsvm(path), EXPECTED)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"1 1:0,5", "'0,5' has a comma"),
        (b"1 1:0,5 2:1,5", "'0,5' has a comma"),
        (b"1 2:1 2:3", "index 2 is repeated"),
        (b"1 5:1 2:1 5:3", "index 5 is repeated"),
        (b"1,0.5,0.25", "CSV"),
        (b"label;x;y", "CSV"),
        (b"1,1:0.5,2:3", "CSV"),
        (b"1 1:0.5, 2:3", "separated by spaces"),
        (b"1 0.5 0.25", "dense table"),
        (b"1,2 1:1", "multilabel"),
        (b"1, 2 1:1", "multilabel"),
        (b"1:1 2:1", "label is missing"),
        (b"spam 1:1", "label 'spam' is not a number"),
        (b"nan 1:1", "label 'nan' is not finite"),
        (b"1 1:-Infinity", "not finite"),
        (b"1 1:1e999", "value '1e999' is too large"),
        (b"1e999 1:1", "label '1e999' is too large"),
        *[(b"1 1:" + value, "not a number") for value in b"1e 1e+ . - 1.2.3 0x10 1_0 1:2".split()],
        (b"1 1:", "index 1 has no value"),
        (b"1 1: 2:3", "index 1 has no value"),
        (b"1 -1:1", "whole number"),
        (b"1 1.0:1", "whole number"),
        (b"1 :1", "whole number"),
        (b"1 3000000000:1", "index 3000000000 is past the limit"),
        (b"1 18446744073709551617:1", "past the limit"),
        (b"1 1:1 qid:3", "right after the label"),
        (b"1 qid:x 1:1", "whole number"),
        (b"1 qid:- 1:1", "whole number"),
        (b"1 1:2\0\0", "zero bytes"),
        (b"solver_type L2R_LR", "model file"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ],
)
def test_errors_give_file_line_and_cause(line, cause, tmp_path):
    path = tmp_path / "bad.txt"
    path.write_bytes(PLAIN + line + b"\n" + PLAIN + b"a later fault\n")
    with pytest.raises(ValueError, match=cause) as caught:
        sn.read_libsvm(path)
    assert str(caught.value).startswith(f"{path}, line 81: ")


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("fault", [b"1 x", b"1 2:1 2:1", b"1 1:1e400"])
def test_lines_are_counted_across_chunks(ending, fault, any_chunk_size):
    with pytest.raises(ValueError, match="line 82:"):
        read((PLAIN + b"\n" + fault + b"\n" + PLAIN).replace(b"\n", ending))


def test_messages_are_short_inert_and_can_cross_processes():
    with pytest.raises(ValueError) as caught:
        read(b"\x1b[2J" + b"x" * 100_000 + b" 1:1")
    message = str(pickle.loads(pickle.dumps(caught.value)))
    assert message == str(caught.value)
    assert message.isprintable()
    assert len(message) < 200


@pytest.mark.parametrize("name", COMPRESSORS)
def test_broken_archives_are_refused(name):
    packed = COMPRESSORS[name](PLAIN)
    for length in range(6, len(packed)):
        with pytest.raises(ValueError, match=f"{name} data are truncated"):
            read(packed[:length])
    with pytest.raises(ValueError, match=f"{name} data are damaged"):
        read(packed[:-6] + bytes([packed[-6] ^ 255]) + packed[-5:])


def test_other_kinds_of_file_are_named():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr("data", PLAIN)
    for content, cause in [
        (archive.getvalue(), "zip archive"),
        (pickle.dumps(np.zeros(9)), "binary file"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 text that is damaged"),
        (b"", "no rows"),
        (b"# only this\n\n", "no rows"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(content)


@pytest.mark.parametrize(
    ("content", "options", "row"),
    [
        (b"1 1:5 2:6", {}, [5, 6]),
        (b"1 0:5 2:6", {}, [5, 0, 6]),
        (b"1 1:5 2:6", {"zero_based": True}, [0, 5, 6]),
        (b"1 1:5 2:6", {"n_features": 2}, [5, 6]),
        (b"1 1:5 2:6", {"n_features": np.int64(3), "zero_based": False}, [5, 6, 0]),
        (b"1", {"n_features": 2}, [0, 0]),
        (b"1", {}, []),
    ],
)
def test_columns(content, options, row):
    assert read(content, **options)[0].toarray().tolist() == [row]


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"zero_based": False}, ValueError, "line 2: index 0"),
        ({"n_features": 2}, ValueError, "line 1: index 3 is too large for n_features=2"),
        ({"n_features": 3}, ValueError, "index 3 is too large for n_features=3"),
        ({"n_features": 3, "zero_based": True}, ValueError, "line 1: index 3 is too large"),
        ({"dtype": np.float32}, ValueError, "line 3: the value 1e.60 is too large for float32"),
        ({"n_features": -1}, ValueError, "n_features"),
        ({"n_features": 2**31}, ValueError, "n_features"),
        ({"n_features": 4.0}, TypeError, "n_features"),
        ({"zero_based": "yes"}, ValueError, "zero_based"),
        ({"dtype": int}, ValueError, "dtype"),
    ],
)
def test_options_that_do_not_fit(options, error, cause):
    with pytest.raises(error, match=cause):
        read(b"1 3:1\n1 0:1\n1 1:1e60", **options)


def test_n_features_lifts_the_limit_on_indices():
    X, _ = read(b"1 2147483647:3 5:1", n_features=2**31 - 1)
    assert X.indices.tolist() == [4, 2**31 - 2]


def test_file_objects_are_read_from_where_they_stand_and_stay_open():
    for stream in (io.StringIO("title\n" + TEXT), io.BytesIO(b"title\n" + PLAIN)):
        stream.readline()
        assert_same_bits(sn.read_libsvm(stream), EXPECTED)
        assert not stream.closed
    with pytest.raises(TypeError, match="path or a file object"):
        sn.read_libsvm(3.5)


def test_standard_input():
    code = "import sn_sparse as sn; print(sn.read_libsvm('-')[0].sum())"
    assert float(run_python("-c", code, input=gzip.compress(PLAIN))) == EXPECTED[0].sum()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[PLAIN], daemon=True).start()
    assert_same_bits(sn.read_libsvm(pipe), EXPECTED)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_agrees_with_scikit_learn_when_rows_get_denser(threads, dtype, tmp_path):
    peer = pytest.importorskip("sklearn.datasets")
    path = tmp_path / "data"
    comments = (b"#" * 99 + b"\n") * 70_000  # spoil the reader's guess at the final size
    path.write_bytes(PLAIN + comments + (DATASETS / "regression.train").read_bytes() * 20)
    with thread_limit(threads):
        ours = sn.read_libsvm(path, dtype=dtype)
    assert_same_bits(ours, peer.load_svmlight_file(path, dtype=dtype))


def test_memory_follows_the_result_not_the_text(tmp_path):
    path = tmp_path / "data"
    path.write_bytes((b"1 1:1 #" + b"x" * 992 + b"\n") * 100_000)
    read(PLAIN)
    tracemalloc.start()
    try:
        with thread_limit(1):
            sn.read_libsvm(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 3


def test_agrees_with_scikit_learn_on_real_files(shared_data):
    peer = pytest.importorskip("sklearn.datasets")
    paths = [*(shared_data / "libsvm").iterdir(), *(shared_data / "format").iterdir()]
    paths = [path for path in paths if not any(word in path.name for word in ("invalid", "multi"))]
    assert paths
    for path in paths:
        assert_same_bits(sn.read_libsvm(path), peer.load_svmlight_file(path))


def test_malformed_real_files(shared_data):
    folder = shared_data / "format"
    with pytest.raises(ValueError, match="line 1: the label 'python'"):
        sn.read_libsvm(folder / "svmlight_invalid.txt")
    with pytest.raises(ValueError, match=r"line 2: .*multilabel"):
        sn.read_libsvm(folder / "svmlight_multilabel.txt")
    X, _ = sn.read_libsvm(folder / "svmlight_invalid_order.txt")
    assert (X.indices.tolist(), X.data.tolist()) == ([1, 4, 14], [-5.2, 2.5, 1.5])


def test_the_samples_come_from_their_generator(tmp_path):
    run_python(DATASETS / "generate.py", tmp_path)
    assert len(list(tmp_path.iterdir())) == 6
    for path in tmp_path.iterdir():
        assert path.read_text() == (DATASETS / path.name).read_text()


@pytest.mark.parametrize("row", ["#DIV/0!\t1:2", "1 1:2 #N/A 3:4"])
def test_a_spreadsheets_error_is_no_comment(row):
    with pytest.raises(ValueError, match=r"line 2: .* spreadsheet"):
        sn.read_libsvm(io.StringIO(f"1 1:1 # remark\n{row}\n"))
    assert sn.read_libsvm(io.StringIO(f"1 1:1 #N/A\n# {row}\n"))[0].nnz == 1
