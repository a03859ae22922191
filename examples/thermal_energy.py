"""The thermal energy of a 100-site transverse-field Ising chain, against its exact solution.

The whole chain is cooled. With `qubits=[]`, each site is traced out once it has cooled, so the sum
only ever covers a few sites, and the error is the product formula's.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pp_core import PauliSum, Truncation, builders, thermal_state

SITES = 100


def exact_energy(beta: float) -> float:
    """The chain is free fermions, whose modes are the singular values of its couplings."""
    modes = np.linalg.svd(np.eye(SITES) + np.eye(SITES, k=1), compute_uv=False)
    return -modes @ np.tanh(beta * modes)


def main(small: bool) -> None:
    bonds = [("ZZ", pair, -1.0) for pair in builders.staircase(SITES)]
    fields = [("X", [q], -1.0) for q in range(SITES)]
    hamiltonian = PauliSum.from_sparse_list(bonds + fields, num_qubits=SITES)
    truncation = Truncation(min_abs_coeff=1e-6)
    betas = [0.25] if small else [0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0]
    exact = np.array([exact_energy(beta) for beta in betas])

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    curve = np.linspace(0, betas[-1], 60)
    left.plot(curve, [exact_energy(beta) for beta in curve], "k", linewidth=1, label="exact")
    print("steps   beta     energy      exact    terms")
    for steps, marker in [(2, "o")] if small else [(3, "x"), (6, "o")]:
        energies = []
        for beta, expected in zip(betas, exact, strict=True):
            run = thermal_state(hamiltonian, beta, steps=steps, qubits=[], truncation=truncation)
            energies.append(run.energy)
            print(f"{steps:5} {beta:6.2f} {run.energy:10.4f} {expected:10.4f} {run.peak_terms:8,}")
        left.plot(betas, energies, marker, fillstyle="none", label=f"{steps} steps")
        right.semilogy(betas, abs(energies / exact - 1), f"{marker}-", label=f"{steps} steps")
    for ax, quantity in [(left, "energy"), (right, "relative error")]:
        ax.set(xlabel=r"inverse temperature $\beta$", ylabel=quantity)
        ax.legend()
    figure.suptitle(f"Transverse-field Ising chain of {SITES} sites")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/thermal_energy.png")
    print("Saved output/thermal_energy.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick, short run")
    main(parser.parse_args().small)
