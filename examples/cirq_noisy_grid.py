"""Sweep the kick of a noisy kicked Ising circuit on a 10 x 10 grid, in Cirq, and plot it."""

import argparse
import time
from pathlib import Path

import cirq
import numpy as np
import sympy
from matplotlib.figure import Figure

from pp_plugins.cirq import PauliPropagationSimulator, Truncation

SIDE = 10
NOISE_LEVELS = {"no noise": None, "0.2% a moment": 0.002, "1% a moment": 0.01}


def kicked_ising(steps: int) -> cirq.Circuit:
    """Each step is a moment of kicks, then four moments that cover the grid's bonds."""
    grid = cirq.GridQubit.square(SIDE)
    step = [cirq.Moment(cirq.rx(sympy.Symbol("kick")).on_each(grid))]
    for direction in ((0, 1), (1, 0)):
        for parity in (0, 1):
            starts = [q for q in grid if np.dot((q.row, q.col), direction) % 2 == parity]
            bonds = [(q, q + direction) for q in starts if q + direction in grid]
            step.append(cirq.Moment((cirq.ZZ**0.1).on_each(bonds)))
    return cirq.Circuit(step * steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="fewer steps and points")
    steps, points, cutoff = (3, 5, 1e-3) if parser.parse_args().small else (4, 21, 1e-5)

    circuit, centre = kicked_ising(steps), cirq.GridQubit(SIDE // 2, SIDE // 2)
    kicks = np.linspace(0, np.pi / 2, points)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for label, p in NOISE_LEVELS.items():
        simulator = PauliPropagationSimulator(
            noise=None if p is None else cirq.depolarize(p),
            truncation=Truncation(min_abs_coeff=cutoff),
        )
        start = time.perf_counter()
        result = simulator.estimate_sweep(circuit, cirq.Z(centre), cirq.Points("kick", kicks))
        print(
            f"{label:>14}: {points} points in {time.perf_counter() - start:.1f} s, "
            f"up to {result.peak_terms.max():,} terms, largest stds {result.stds.max():.1e}"
        )
        axes.errorbar(kicks, result.evs[:, 0], result.stds[:, 0], marker="o", ms=4, label=label)

    axes.set(
        title=f"Kicked Ising on a {SIDE} x {SIDE} grid, {steps} steps",
        xlabel="kick angle (rad)",
        ylabel=r"$\langle Z \rangle$ at the centre",
    )
    axes.legend(title="depolarizing noise")
    path = Path("output/cirq_noisy_grid.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
