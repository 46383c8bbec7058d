"""Whole commands against liblinear-train: `python -m benchmarks.command_line`.

It needs SN_SPARSE_DATA. The peer gets the loosest -e with which it comes within 1e-6 of the
optimum; we run with default settings. Times include starting, reading and writing.
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.cli.running import values

CASES = [
    ("a9a", 0, 1),
    ("imdb_tfidf.gz", 0, 1),
    ("imdb_tfidf.gz", 0, 100),
    ("imdb_tfidf.gz", 6, 1),
    ("20ng_bigram_tfidf.gz", 0, 100),
]


def seconds(command):
    started = time.perf_counter()
    subprocess.run([str(word) for word in command], check=True)
    return time.perf_counter() - started


def compare(data, solver, cost, model):
    arguments = ["-q", "-s", solver, "-c", cost, data, model]
    ours = min(seconds([sys.executable, "-m", "sn_sparse", "train", *arguments]) for _ in range(3))
    least = values(data, model, cost=cost)[0]
    for digits in range(3, 10):
        command = ["liblinear-train", "-e", f"1e-{digits}", *arguments]
        theirs = seconds(command)
        if values(data, model, cost=cost)[0] <= least * (1 + 1e-6):
            break
    return ours, min(theirs, seconds(command)), f"1e-{digits}"


def main():
    print("| data | -s | -c | sn-sparse, s | liblinear-train, s | its -e | ratio | target |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, solver, cost in CASES:
            data = Path(os.environ["SN_SPARSE_DATA"], "libsvm", name)
            if data.suffix == ".gz":
                packed, data = data, Path(folder, data.stem)
                data.write_bytes(gzip.decompress(packed.read_bytes()))
            ours, theirs, eps = compare(data, solver, cost, Path(folder, "model"))
            target = "above 1" if data.stat().st_size > 2e7 else "none: starting Python dominates"
            cells = [data.name, solver, cost, f"{ours:.2f}", f"{theirs:.2f}", eps]
            print(
                "|", " | ".join(map(str, cells)), f"| {theirs / ours:.2f} | {target} |", flush=True
            )


if __name__ == "__main__":
    main()
