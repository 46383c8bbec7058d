"""Mutated files, read by the kernels and by a plain parser, which must agree.

NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) python -m tests.io.fuzz CASES [SEED]
"""

import gzip
import io
import math
import random
import re
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np

from sn_sparse._io.errors import FormatError
from sn_sparse._io.model import Model
from sn_sparse._io.model_file import read_model, write_model
from sn_sparse._kernels.parsing import parse_numbers
from tests.io.support import read

DATA = [
    b"1 1:0.5 3:-2e-3 10:7\n-1 qid:4 2:12345678.123456789012345 # note\n\n+1 9:1 4:.5\n",
    b"1 1:1 2:1 3:1 4:1 5:1 6:1 7:1 8:1 9:1",
    b"1\n2\n3\n4 0:9007199254740993 1:1e308 2:4e-324",
]
MODEL = b"solver_type L2R_LR\nnr_class 3\nlabel 1 2 3\nnr_feature 1\nbias 1\nw\n1 2 3\n.4 5e-320 -6"
PIECES = [bytes([byte]) for byte in b"0123456789 \t\n\r\v:.-+eE#,x\xff"]
PIECES += [b"qid:", b"nan", b"99999999", b"00000000", b"e-330", b" 1:1", b"\r\n"]


def mutate(generator, content):
    content = bytearray(content)
    for _ in range(generator.randint(1, 3)):
        start = generator.randint(0, len(content))
        length = generator.choice([0, 0, 0, 1, 1, 3, 1000])
        content[start : start + length] = b"".join(
            generator.choices(PIECES, k=generator.randint(0, 2))
        )
    return bytes(content)


def plain_number(field):
    if not math.isfinite(number := float(field)):
        raise ValueError(field)
    return number


def plain_rows(content):
    """A label and sorted entries per row, or else the number of the first bad line."""
    rows = []
    for number, line in enumerate(content.splitlines(), 1):
        line = re.sub(rb"(?<=\s)(\d+:)\s+", rb"\1", line.split(b"#")[0])
        if not line.split():
            continue
        label, *fields = line.split()
        while fields and re.fullmatch(rb"qid:-?\d+", fields[0]):
            del fields[0]
        try:
            pairs = [field.split(b":") for field in fields]
            entries = {int(index): plain_number(value) for index, value in pairs if index.isdigit()}
            rows.append((plain_number(label), sorted(entries.items())))
        except ValueError:
            return number
        if len(entries) < len(fields) or max(entries, default=0) > 2**28:
            return number
    return rows or None


def our_rows(content):
    try:
        X, y = read(content, zero_based=True)
    except FormatError as error:
        return error.line
    entries = list(zip(X.indices.tolist(), X.data.tolist(), strict=True))
    return [(label, entries[X.indptr[k] : X.indptr[k + 1]]) for k, label in enumerate(y.tolist())]


def check_that_bounds_are_checked():
    try:
        parse_numbers(np.frombuffer(b"#" * 20, np.uint8), np.empty(1))  # has no newline
    except IndexError:
        return
    raise AssertionError("the kernels were compiled without bounds checks")


def main(cases, seed=0):
    assert numba.config.BOUNDSCHECK, "set NUMBA_BOUNDSCHECK=1"
    check_that_bounds_are_checked()
    generator, accepted = random.Random(seed), 0
    for _ in range(cases):
        content = mutate(generator, generator.choice(DATA))
        rows = our_rows(content)
        assert rows == plain_rows(content), content
        accepted += isinstance(rows, list)
        our_rows(mutate(generator, gzip.compress(content, mtime=0)))
        our_rows(generator.randbytes(20))

        content = mutate(generator, MODEL)
        try:
            weights = read_model(io.BytesIO(content)).weights
        except FormatError:
            continue
        fields = re.sub(rb"#[^\r\n]*", b"", content).partition(b"w")[2].split()
        assert weights.ravel().tolist() == [float(field) for field in fields], content

    with tempfile.TemporaryDirectory() as folder:
        widest = np.full(70_000, -1.2345678901234567e-300)
        write_model(Path(folder, "model"), Model(11, widest))
        assert (read_model(Path(folder, "model")).weights[:, 0] == widest).all()
    print(accepted)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
