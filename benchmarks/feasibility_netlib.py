"""Verdicts on LP collections, beside HiGHS.

    python -m benchmarks.feasibility_netlib [--limit 10] [--all]

Reads `lp/feasible`, `lp/infeasible` and `lp/large` under SN_SPARSE_DATA. Every proof is checked
again here. HiGHS gets no objective, and the better of its simplex and its interior point method.
"""

import argparse
import os
from pathlib import Path

from benchmarks.feasibility_peers import highs, ours, shown, warm_up
from sn_sparse._io.mps import read_constraints

WORTH_A_LINE = 0.5  # seconds
EITHER_VERDICT = "cplex2"  # infeasible by less than the tolerance


def measure(path, limit):
    model = read_constraints(path)
    system = model.A, model.lower, model.upper, model.bounds
    ours(*system, limit)  # compiles whatever this problem needs
    verdict, seconds, result = ours(*system, limit)
    peer = highs(*system, limit, "simplex")
    peer = min(peer, highs(*system, min(limit, peer), "ipm"))
    return model.A.shape, verdict, seconds, result, peer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each problem")
    parser.add_argument("--all", action="store_true", help="list the quick problems too")
    options, folder = parser.parse_args(), Path(os.environ["SN_SPARSE_DATA"], "lp")
    warm_up()
    print("| Problem | Size | Verdict | Steps | Factors | Seconds | HiGHS |\n" + "|---" * 7 + "|")
    netlib = []
    for kind in ("feasible", "infeasible", "large"):
        for path in sorted((folder / kind).iterdir()):
            name = path.name.partition(".mps")[0]
            (rows, columns), verdict, seconds, result, peer = measure(path, options.limit)
            opposite = "feasible" if kind == "infeasible" else "infeasible"
            verdict = "WRONG" if verdict == opposite and name != EITHER_VERDICT else verdict
            if kind != "large":
                netlib.append((verdict, seconds, peer))
            if options.all or kind == "large" or seconds > WORTH_A_LINE or verdict == "WRONG":
                print(
                    f"| {kind}/{name} | {rows} x {columns} | {verdict} | {result.nit} "
                    f"| {result.nfactor} | {seconds:.3g} | {shown(peer, options.limit)} |",
                    flush=True,
                )
    verdicts, times, peers = zip(*netlib, strict=True)
    proved = verdicts.count("feasible") + verdicts.count("infeasible")
    wins = sum(seconds < peer for _, seconds, peer in netlib)
    print("\n| Netlib | Figure | Target |\n|---|---|---|")
    print(f"| Proved right | {proved} of {len(netlib)} ({proved / len(netlib):.0%}) | all |")
    print(f"| Wrong | {verdicts.count('WRONG')} | 0 |")
    print(f"| Faster than HiGHS | {wins} of {len(netlib)} | |")
    total = sum(min(peer, options.limit) for peer in peers)
    print(f"| Seconds in all | {sum(times):.3g}, and HiGHS {total:.3g} | within 3x |")


if __name__ == "__main__":
    main()
