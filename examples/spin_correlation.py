"""The spin autocorrelation Tr[Z(t) Z] / 2^n of an XXZ chain at infinite temperature."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j0

from pp_core import PauliSum, Truncation, builders, correlation

SITES, DT = 64, 0.05


def main(small: bool) -> None:
    counts, cutoff = (range(0, 9, 4), 1e-3) if small else (range(0, 29, 2), 2e-5)
    z = PauliSum.from_sparse_list([("Z", [SITES // 2], 1.0)], num_qubits=SITES)
    times, truncation = DT * np.array(counts), Truncation(min_abs_coeff=cutoff)

    figure, ax = plt.subplots(layout="constrained")
    # Without ZZ the chain is free fermions, and the correlation is a squared Bessel function.
    dense_times = np.linspace(0, times[-1], 200)
    ax.plot(dense_times, j0(4 * dense_times) ** 2, "k", linewidth=1, label="exact for $J_z = 0$")
    for jz in (0.0, 0.5, 1.0):
        step = builders.heisenberg(SITES, dt=DT, jz=jz)
        results = [correlation(step * count, z, z, truncation=truncation) for count in counts]
        values, errors = np.transpose([(r.value, r.discarded_norm) for r in results])
        ax.errorbar(times, values, errors, fmt="o", markersize=4, label=f"$J_z = {jz:g}$")
        print(
            f"Jz = {jz:g}: {values[-1]:.4f} at t = {times[-1]:g}, "
            f"discarded norm {errors[-1]:.2g}, {results[-1].peak_terms:,} terms"
        )
        if jz == 0:
            print(f"  within {abs(values - j0(4 * times) ** 2).max():.1e} of the exact curve")
    ax.set(xlabel="time", ylabel=r"Tr$[Z(t)\,Z]\,/\,2^n$")
    ax.set_title(f"XXZ chain of {SITES} sites (bars: discarded norm)")
    ax.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/spin_correlation.png")
    print("Saved output/spin_correlation.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick, short run")
    main(parser.parse_args().small)
