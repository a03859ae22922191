"""Reproduce the exact values of IBM's 127-qubit kicked Ising circuit to 1e-3, at all 17 angles.

The values are columns 4a and 4b of exact.csv, in the data of Begušić, Gray and Chan
(arXiv:2308.05077, github.com/tbegusic/arxiv-2308.05077-data). The middle angles take
millions of terms.
"""

from __future__ import annotations

import argparse
import csv
import sys
import time
from pathlib import Path

from qiskit.quantum_info import SparsePauliOp

from pp_plugins.qiskit import PauliPropagationEstimator, Truncation
from workloads import kicked_ising

TOLERANCE = 1e-3
OBSERVABLES = {
    "4a": SparsePauliOp.from_sparse_list([("Z", [q], 1 / 127) for q in range(127)], 127),
    "4b": SparsePauliOp.from_sparse_list(
        [("XXXYYZZZZZ", [13, 29, 31, 9, 30, 8, 12, 17, 28, 32], 1.0)], 127
    ),
}
CUTOFFS = {"4a": 5e-7, "4b": 2e-5}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exact", type=Path, help="the path of the authors' exact.csv")
    parser.add_argument("--columns", nargs="+", choices=OBSERVABLES, default=list(OBSERVABLES))
    parser.add_argument("--scale", type=float, default=1.0, help="divides the cutoffs")
    args = parser.parse_args()
    rows = list(csv.DictReader(args.exact.read_text().splitlines()))
    if not rows or not {"theta_h", *args.columns} <= rows[0].keys():
        parser.error(f"{args.exact} needs rows with the columns theta_h, {', '.join(args.columns)}")

    errors = []
    for column in args.columns:
        cutoff = CUTOFFS[column] / args.scale
        estimator = PauliPropagationEstimator(truncation=Truncation(min_abs_coeff=cutoff))
        print(f"column {column}, cutoff {cutoff:g}")
        for row in rows:
            angle, start = float(row["theta_h"]), time.perf_counter()
            data = estimator.run([(kicked_ising(5, angle), OBSERVABLES[column])]).result()[0].data
            errors.append(abs(data.evs - float(row[column])))
            print(
                f"  angle {angle:.4f}  value {data.evs:+.6f}  error {errors[-1]:.1e}"
                f"{data.peak_terms:13,} terms{time.perf_counter() - start:7.1f} s",
                flush=True,
            )
    print(f"The largest error is {max(errors):.1e}.")
    if not all(error <= TOLERANCE for error in errors):
        sys.exit(f"That is above {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
