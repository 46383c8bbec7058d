"""Two one-thread MPI ranks against one. Linux only.

    python -m benchmarks.mpi [command] [fits] [--rows N ...]

`command` times all of `sn-sparse train` on 5e7 nonzeros, in a file of 700 MB.
`fits` times the fitting alone, once kernels are loaded, on hashed clicks and on many classes.
One rank takes the same routes as a process without MPI.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from . import shape_data
from .common import table

ROWS, ROW_LENGTH, FEATURES = 500_000, 100, 100_000
REPEATS = 3
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
RANK_PROGRAM = """
import os, sys
from sn_sparse._cli import main
code = main(sys.argv[1:])
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
os.write(1, (status["VmHWM"] + status["RssFile"]).replace("kB", "").encode())
sys.exit(code)
"""
# Its arguments are the commands, as JSON.
SERIES_PROGRAM = """
import json, sys
from sn_sparse._cli import main
sys.exit(max(main(words) for words in json.loads(sys.argv[1])))
"""
CLICK_FITS = {"L2": ["-s", "0", "-c", "0.1"], "L1": ["-s", "6", "-c", "0.1"]}


def generate(path):
    """Rows like texts, with a few common features and many rare ones, and noisy labels."""
    rng = np.random.default_rng(0)
    widths = np.ceil(np.geomspace(1, FEATURES / 12.5, ROW_LENGTH)).astype(int)
    firsts = 1 + np.cumsum(widths) - widths
    truth = rng.normal(size=widths.sum() + 1)
    batch = 10_000
    with open(path, "wb") as stream:
        for _ in range(ROWS // batch):
            indices = firsts + rng.integers(widths, size=(batch, ROW_LENGTH))
            digits = rng.integers(1, 2000, size=indices.shape)
            margins = 4 * (truth[indices] * digits / 1e4).sum(axis=1) + rng.logistic(size=batch)
            fields = np.tile(np.frombuffer(b" 000000:0.0000", np.uint8), (*indices.shape, 1))
            for numbers, last, places in ((indices, 6, 6), (digits, 13, 4)):
                for place in range(places):
                    fields[..., last - place] += (numbers // 10**place % 10).astype(np.uint8)
            labels = ord("0") + (margins[:, None] > np.median(margins)).astype(np.uint8)
            ends = np.full_like(labels, ord("\n"))
            stream.write(np.hstack([labels, fields.reshape(batch, -1), ends]).data)


def run(ranks, data, folder):
    report = folder / "report.json"
    words = ["train", "--mpi", "-q", "-m", "1", "--report", report, data, folder / "model"]
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", RANK_PROGRAM, *words]
    started = time.perf_counter()
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    whole = time.perf_counter() - started
    facts = json.loads(report.read_text())
    peaks, libraries = np.array(printed.split(), float).reshape(ranks, 2).T * 1024 / 1e6
    measured = {"whole": whole, "peak": peaks.max(), "own": (peaks - libraries).max()}
    return facts["seconds"] | facts["all_reduces"] | facts["fits"][0] | measured


def command(folder, _):
    generate(data := folder / "data")
    runs = [[run(ranks, data, folder) for ranks in (1, 2)] for _ in range(REPEATS)]
    one, two = (min(tries, key=lambda facts: facts["whole"]) for tries in zip(*runs, strict=True))
    assert abs(one["objective"] / two["objective"] - 1) < 2e-7
    print("| | 1 rank | 2 ranks | ratio |\n|---|---|---|---|")
    for title, key in (("whole command", "whole"), ("reading", "reading"), ("fitting", "fitting")):
        print(f"| {title}, s | {one[key]:.2f} | {two[key]:.2f} | {one[key] / two[key]:.2f} |")
    for title, key in (
        ("peak memory of a rank, MB", "peak"),
        ("the same without library code, which ranks share", "own"),
    ):
        print(f"| {title} | {one[key]:.0f} | {two[key]:.0f} | {two[key] / one[key]:.0%} |")
    print(
        f"\nTwo ranks took {len(two['trace'])} steps, {two['hessian_products']} Hessian products "
        f"and {two['rounds']} all-reduces, of {two['bytes'] / 1e6:.0f} MB in all.\n"
    )


def write(path, X, y):
    from sklearn.datasets import dump_svmlight_file

    dump_svmlight_file(X, y, str(path), zero_based=False)


def best_fit(ranks, options, folder):
    """The report of the fastest among several fits in one job, of which the first loads kernels."""
    reports = [folder / f"report{k}.json" for k in range(REPEATS)]
    words = ["train", "--mpi", "-q", "-m", "1", "-B", "1", *options, str(folder / "data")]
    series = json.dumps([[*words, "/dev/null", "--report", str(report)] for report in reports])
    launch = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", SERIES_PROGRAM]
    subprocess.run([*launch, series], check=True)
    facts = [json.loads(report.read_text()) for report in reports]
    return min(facts, key=lambda each: each["seconds"]["fitting"])


def compared(title, options, folder):
    one, two = (best_fit(ranks, options, folder) for ranks in (1, 2))
    assert abs(one["fits"][0]["objective"] / two["fits"][0]["objective"] - 1) < 2e-7
    alone, shared, sent = one["seconds"]["fitting"], two["seconds"]["fitting"], two["all_reduces"]
    figures = [f"{alone:.2f}", f"{shared:.2f}", f"{alone / shared:.2f}x"]
    return [title, *figures, sent["rounds"], f"{sent['bytes'] / 1e6:.0f}"]


def fits(folder, options):
    rng, rows = np.random.default_rng(0), []
    for height in options.rows:
        X = shape_data.clicks(rng, height, 2**20)
        write(folder / "data", X, shape_data.labels(rng, X, 2, rare=True))
        for penalty, words in CLICK_FITS.items():
            rows.append(compared(f"Clicks, {height:,} rows, {penalty}", words, folder))
    X = shape_data.text(rng, 50_000, 10_000)
    write(folder / "data", X, shape_data.labels(rng, X, 20))
    rows.append(compared("Texts, 50,000 rows, 20 classes", ["--multinomial"], folder))
    print(table(["Fit", "1 rank (s)", "2 ranks (s)", "Ratio", "All-reduces", "MB sent"], rows))


def main():
    tables = {"command": command, "fits": fits}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; by default all")
    parser.add_argument("--rows", type=int, nargs="+", default=[250_000, 10**6], help="of clicks")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.tables or tables:
            tables[name](Path(folder), options)


if __name__ == "__main__":
    main()
