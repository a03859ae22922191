"""Check `converge` against exact values, on circuits that its stopping rule was not tuned on.

The seeds are fresh, and so are four of the ten families. With the path of exact.csv (see
kicked_ising_exact.py) it adds IBM's 127-qubit circuit, at angles that tuning left out.
"""

from __future__ import annotations

import argparse
import csv
import itertools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kicked_ising_exact import OBSERVABLES
from pp_core import Convergence, Resources, TruncationWarning, converge
from pp_plugins.qiskit import to_circuit, to_pauli_sum
from precision_cases import TUNED, UNSEEN, Case, cases_of
from workloads import kicked_ising

PRECISIONS = (1e-2, 1e-3)
WIDTHS = (12, 16, 20, 14, 18, 22, 13, 15, 24, 17, 19)
NOISY_WIDTH = 12  # Its density matrix is as large as a state of 24 qubits.
UNTUNED_ROWS = (2, 4, 10, 12, 14)
TIMED_SECONDS = 0.05  # A shorter run measures mostly overhead.


def held_out_cases(rounds: int, first_seed: int, exact_csv: Path | None) -> Iterator[Case]:
    families, widths = UNSEEN + TUNED, itertools.cycle(WIDTHS)
    noisy_families = itertools.cycle(families)
    for seed in range(first_seed, first_seed + rounds):
        for family in families:
            yield from cases_of(family, seed, next(widths))
        for family in itertools.islice(noisy_families, 3):
            yield from cases_of(family, seed, NOISY_WIDTH, noisy=True)
    if exact_csv:
        rows = list(csv.DictReader(exact_csv.read_text().splitlines()))
        for row, column in itertools.product([rows[at] for at in UNTUNED_ROWS], OBSERVABLES):
            angle = float(row["theta_h"])
            name = f"127 qubits, angle {angle:.2f}, column {column}"
            yield Case(name, kicked_ising(5, angle), OBSERVABLES[column], float(row[column]))


def summarise(outcomes: list[tuple[Case, Convergence]], precision: float) -> bool:
    """Print the figures at one precision, and return whether they meet the targets."""
    errors, costs = [], []
    for case, result in outcomes:
        # The rungs do not depend on the precision, which only says where to stop.
        stops = [at for at, rung in enumerate(result.rungs) if rung.error <= precision]
        if stops:
            *earlier, last = result.rungs[: stops[0] + 1]
            errors.append(abs(last.value - case.exact) / precision)
            if last.seconds > TIMED_SECONDS:
                costs.append(1 + sum(rung.seconds for rung in earlier) / last.seconds)
    converged, within = len(errors) / len(outcomes), np.mean(np.less_equal(errors, 1))
    print(
        f"precision {precision:g}: {len(errors)} of {len(outcomes)} converged ({converged:.1%}), "
        f"{within:.1%} of them within it, the worst at {max(errors, default=0):.2f} times it"
    )
    if costs:
        print(f"  cost over the last run's: median {np.median(costs):.1f}, most {max(costs):.1f}")
    return converged >= 0.9 and within >= 0.95 and max(errors) <= 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1, help="of 39 cases each")
    parser.add_argument("--seed", type=int, default=3000, help="that of the first round")
    parser.add_argument("--seconds", type=float, default=60, help="the limit for each case")
    parser.add_argument("--megabytes", type=float, help="the memory budget")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--exact", type=Path, help="the path of exact.csv")
    args = parser.parse_args()
    resources = Resources(threads=args.threads, max_memory=args.megabytes and 1e6 * args.megabytes)
    options = {"precision": min(PRECISIONS), "max_seconds": args.seconds, "resources": resources}
    warnings.simplefilter("ignore", TruncationWarning)

    outcomes = []
    for case in held_out_cases(args.rounds, args.seed, args.exact):
        result = converge(to_circuit(case.circuit), to_pauli_sum(case.observable), **options)
        outcomes.append((case, result))
        print(
            f"{case.name:56} error {abs(result.value - case.exact):.1e}, estimated "
            f"{result.error:.1e}{result.rungs[-1].peak_terms:12,} terms"
            f"{'' if result.converged else ', not converged'}",
            flush=True,
        )
    verdicts = [summarise(outcomes, precision) for precision in PRECISIONS]
    if not all(verdicts):
        sys.exit("The targets are 90% converged, 95% of those within, and none above 3 times.")


if __name__ == "__main__":
    main()
