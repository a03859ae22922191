"""The 6x6 tilted-field Ising model: a lower cutoff stays accurate to a later time."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pp_core import PauliSum, Truncation, builders, trajectory

DT = 0.05


def main(small: bool) -> None:
    steps, exponents = (6, [8, 10, 12]) if small else (20, [10, 12, 14, 16, 18])
    step = builders.tilted_ising(36, dt=DT, j=0.5, topology=builders.rectangle(6, 6))
    bond = PauliSum.from_sparse_list([("ZZ", [20, 21], 1.0)], num_qubits=36)
    times = DT * np.arange(1, steps + 1)

    values, terms = {}, {}
    print(f"At t = {times[-1]:g}:\ncutoff  <Z20 Z21>       terms")
    for exponent in exponents:
        results = trajectory(step, bond, steps, truncation=Truncation(min_abs_coeff=2.0**-exponent))
        rows = [(result.operator.expectation(), len(result.operator)) for result in results]
        values[exponent], terms[exponent] = np.transpose(rows)
        print(f"2^-{exponent:<4} {rows[-1][0]:9.5f} {rows[-1][1]:11,}")

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    for exponent in exponents:
        left.plot(times, values[exponent], label=f"$2^{{-{exponent}}}$")
        right.semilogy(times, terms[exponent])
    for exponent in exponents[:-1]:
        middle.semilogy(times, abs(values[exponent] - values[exponents[-1]]))
    left.legend(title="cutoff")
    left.set(xlabel="time", ylabel=r"$\langle Z_{20} Z_{21} \rangle$")
    middle.set(xlabel="time", ylabel="distance from the lowest cutoff")
    right.set(xlabel="time", ylabel="terms")
    figure.suptitle("6x6 tilted-field Ising model")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/tilted_ising.png")
    print("Saved output/tilted_ising.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick, short run")
    main(parser.parse_args().small)
