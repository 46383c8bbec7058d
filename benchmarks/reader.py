"""Reading data and writing models, beside scikit-learn and LIBLINEAR.

    python -m benchmarks.reader [speed] [model] [scaling]

Real files are taken from the folder that SN_SPARSE_DATA names, if it is set. Memory is measured
on Linux only.
"""

import gzip
import os
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.common import best_time
from sn_sparse import read_libsvm
from sn_sparse._io.model import Model
from sn_sparse._io.model_file import read_model, write_model
from sn_sparse._kernels.threads import thread_count


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def generated_text(n_rows, digits):
    random = np.random.default_rng(0)
    indices = random.integers(1, 1000, (n_rows, 100)).cumsum(axis=1)
    table = np.dstack([indices, random.normal(size=indices.shape)])
    return (b"1" + b" %%d:%%.%dg" % digits * 100 + b"\n") * n_rows % tuple(table.ravel().tolist())


def random_model(n_weights):
    return Model(0, np.random.default_rng(0).normal(size=n_weights), [1, -1])


def speed(folder):
    from sklearn.datasets import load_svmlight_file

    (folder / "long").write_bytes(generated_text(10_000, digits=17))
    cases = [("generated, 17 digits", folder / "long", "")]
    if data := os.environ.get("SN_SPARSE_DATA"):
        real = Path(data, "libsvm")
        (folder / "imdb").write_bytes(gzip.decompress((real / "imdb_tfidf.gz").read_bytes()))
        cases.insert(0, ("imdb_tfidf, unpacked", folder / "imdb", "10"))
        names = ("a9a", "letter.scale", "imdb_tfidf.gz", "news20.bz2")
        cases += [(name, real / name, "") for name in names]
    print_header("File", "MB", "sn-sparse, s", "scikit-learn, s", "Ratio", "Target", "Same bits")
    for name, path, target in cases:
        ours, (X, y) = best_time(partial(read_libsvm, path), 3)
        theirs, (expected, labels) = best_time(partial(load_svmlight_file, path), 3)
        same = X.data.tobytes() == expected.data.tobytes() and y.tobytes() == labels.tobytes()
        same = same and X.shape == expected.shape and (expected != X).nnz == 0
        figures = (f"{path.stat().st_size / 1e6:.1f}", f"{ours:.3f}", f"{theirs:.3f}")
        print_row(name, *figures, f"{theirs / ours:.1f}", target, "yes" if same else "NO")


def model(folder):
    from liblinear.liblinearutil import load_model, save_model

    source, our_copy, their_copy = (str(folder / name) for name in ("model", "ours", "theirs"))
    write_model(source, random_model(2_000_000))
    our_read, ours = best_time(partial(read_model, source), 3)
    their_read, theirs = best_time(partial(load_model, source), 3)
    print_header("2,000,000 weights", "sn-sparse, s", "LIBLINEAR, s", "Ratio")
    print_row("read", f"{our_read:.3f}", f"{their_read:.3f}", f"{their_read / our_read:.1f}")
    for name, pattern in (("write a new file", "{}{}"), ("replace a file", "{}0")):
        our_time, their_time = (
            min(best_time(partial(save, pattern.format(path, k), what), 1)[0] for k in range(3))
            for save, path, what in (
                (write_model, our_copy, ours),
                (save_model, their_copy, theirs),
            )
        )
        print_row(name, f"{our_time:.3f}", f"{their_time:.3f}", f"{their_time / our_time:.1f}")
    assert Path(f"{our_copy}0").read_bytes() == Path(f"{their_copy}0").read_bytes()


def megabytes(field):
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(re.search(rf"{field}:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6


def cost_of_reading(reader, small, path):
    """Seconds, and megabytes added at the peak. Meant for a fresh process."""
    reader(small)
    before = megabytes("VmRSS")
    reader(path)
    peak = megabytes("VmHWM") - before
    return best_time(partial(reader, path), 2)[0], peak


def scaling(folder):
    text = generated_text(1000, digits=6)
    packed = gzip.compress(text)
    small, path = folder / "small", folder / "large"
    # What to write for a number of entries, and the bytes that each takes in memory.
    cases = {
        "data": (read_libsvm, lambda to, n: to.write_bytes(text * (n // 100_000)), 12),
        "data, gzip": (read_libsvm, lambda to, n: to.write_bytes(packed * (n // 100_000)), 12),
        "model": (read_model, lambda to, n: write_model(to, random_model(n)), 8),
    }
    print_header("File", "Entries", "s", "Peak MB", "Result MB", "Growth: time, memory", "Target")
    for name, (reader, write, entry_size) in cases.items():
        write(small, 100_000)
        reader(small)  # compiles, so that the measured process need not
        costs = []
        for entries in (2_000_000, 20_000_000):
            write(path, entries)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                costs.append(fresh.submit(cost_of_reading, reader, small, path).result())
            path.unlink()
            growth = ", ".join(f"{ratio:.1f}" for ratio in np.divide(costs[-1], costs[0]))
            figures = (f"{costs[-1][0]:.3f}", f"{costs[-1][1]:.0f}", entries * entry_size // 10**6)
            verdict = (growth, "about 10") if len(costs) > 1 else ("", "")
            print_row(name, f"{entries:,}", *figures, *verdict)


def main():
    sections = {section.__name__: section for section in (speed, model, scaling)}
    print(f"{thread_count()} threads; scikit-learn and LIBLINEAR use one.")
    for name in sys.argv[1:] or sections:
        with tempfile.TemporaryDirectory() as folder:
            sections[name](Path(folder))


if __name__ == "__main__":
    main()
