"""The thermal energy of a 100-site transverse-field Ising chain, against its exact solution.

The whole chain's state is within reach only at high temperature. Further down, the energy of
a long chain follows from two short ones, since each added site adds the same amount.
"""

import argparse
import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pp_core import PauliSum, Truncation, builders, thermal_state

SITES = 100


def exact_energy(beta: float) -> float:
    """The chain is free fermions, whose modes are the singular values of its couplings."""
    modes = np.linalg.svd(np.eye(SITES) + np.eye(SITES, k=1), compute_uv=False)
    return -modes @ np.tanh(beta * modes)


def energy(sites: int, beta: float, steps: int, cutoff: float) -> float:
    bonds = [("ZZ", pair, -1.0) for pair in builders.staircase(sites)]
    fields = [("X", [q], -1.0) for q in range(sites)]
    hamiltonian = PauliSum.from_sparse_list(bonds + fields, num_qubits=sites)
    truncation = Truncation(min_abs_coeff=cutoff)
    thermal = thermal_state(hamiltonian, beta, steps=steps, truncation=truncation)
    return hamiltonian.expectation(thermal.state)


def whole_chain(beta: float, order: int) -> float:
    # A product of k terms has a coefficient near beta^k, so this keeps those of up to `order`.
    return energy(SITES, beta, steps=2, cutoff=beta**order / 10)


def from_short_chains(beta: float, sites: int) -> float:
    shorter, longer = (energy(n, beta, math.ceil(beta / 0.05), 1e-8) for n in (sites - 1, sites))
    return longer + (SITES - sites) * (longer - shorter)


def main(small: bool) -> None:
    order, sites, points = (2, 4, 2) if small else (3, 9, 8)
    hot = np.linspace(0, 0.04 if small else 0.08, points + 1)[1:]
    cold = np.linspace(0, 2, points + 1)[1:]
    panels = [
        ("the state of all 100 sites", hot, [whole_chain(beta, order) for beta in hot]),
        (
            f"from chains of {sites - 1} and {sites} sites",
            cold,
            [from_short_chains(beta, sites) for beta in cold],
        ),
    ]

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, (title, betas, energies) in zip(axes, panels, strict=True):
        print(f"{title}\n  beta     energy      exact")
        for beta, value in zip(betas, energies, strict=True):
            print(f"{beta:6.2f} {value:10.4f} {exact_energy(beta):10.4f}")
        curve = np.linspace(0, betas[-1], 40)
        ax.plot(curve, [exact_energy(beta) for beta in curve], "k", linewidth=1, label="exact")
        ax.plot(betas, energies, "o", label="thermal_state")
        ax.set(xlabel=r"inverse temperature $\beta$", ylabel="energy", title=title)
        ax.legend()
    figure.suptitle(f"Transverse-field Ising chain of {SITES} sites")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/thermal_energy.png")
    print("Saved output/thermal_energy.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick, short run")
    main(parser.parse_args().small)
