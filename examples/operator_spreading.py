"""One Z spreads along an Ising chain. A tilted field makes it chaotic, and its magic grows."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pp_core import PauliSum, Truncation, builders, diagnostics, plots, trajectory

SITES, DT = 25, 0.15
FIELDS = {"transverse field": 0.0, "tilted field": 0.9045}


def main(small: bool) -> None:
    steps, cutoff = (5, 1e-3) if small else (18, 4e-5)
    z = PauliSum.from_sparse_list([("Z", [SITES // 2], 1.0)], num_qubits=SITES)
    times = DT * np.arange(1, steps + 1)
    figure, axes = plt.subplot_mosaic(
        [[*FIELDS], ["magic", "weights"]], figsize=(10, 7), layout="constrained"
    )

    def evolve(name: str) -> Iterator[PauliSum]:
        """Yield the operator after each step, and then plot what was noted on the way."""
        step = builders.tilted_ising(SITES, dt=DT, hx=1.4, hz=FIELDS[name])
        op, entropies = z, []
        for result in trajectory(step, z, steps, truncation=Truncation(min_abs_coeff=cutoff)):
            op = result.operator
            entropies.append(diagnostics.stabilizer_entropy(op))
            yield op
        axes["magic"].plot(times, entropies, label=name)
        plots.weight_histogram(op, label=name, ax=axes["weights"])
        print(
            f"{name}: stabilizer entropy {entropies[-1]:.2f} at t = {times[-1]:g}, "
            f"in {len(op):,} terms that hold {op.norm() ** 2:.2%} of the squared norm"
        )

    for name in FIELDS:
        plots.spreading(evolve(name), dt=DT, ax=axes[name]).set_title(name)
    axes["magic"].set(xlabel="time", ylabel="operator stabilizer entropy", title="magic")
    axes["magic"].legend()
    axes["weights"].set_title(f"weights at t = {times[-1]:g}")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/operator_spreading.png")
    print("Saved output/operator_spreading.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick, short run")
    main(parser.parse_args().small)
