"""Prepare a run on a 127-qubit fake backend: pick the best layout, then shorten the circuit.

The circuit is a Heisenberg chain that starts in a Neel state, and we want one spin's Z.
It needs qiskit-aer and qiskit-ibm-runtime, whose fake backends are calibration files on disk.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from pp_plugins.qiskit import (
    PauliPropagationEstimator,
    RemoveUnobservedGates,
    Truncation,
    backpropagate,
    rank_by_noise,
)

MAX_ERROR, MAX_GROUPS = 0.005, 32


def heisenberg(width, steps, angle=0.08):
    circuit = QuantumCircuit(width)
    circuit.x(range(1, width, 2))
    for _ in range(steps):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(angle, qubit, qubit + 1)
    return circuit


def random_chain(coupling, length, rng):
    """Neighbouring qubits of the device, by a walk that starts again when it is stuck."""
    graph = coupling.graph.to_undirected()
    chain = []
    while len(chain) < length:
        free = sorted(set(graph.neighbors(chain[-1])) - set(chain)) if chain else []
        chain = [*chain, int(rng.choice(free))] if free else [int(rng.integers(coupling.size()))]
    return chain


def plot(steps, path):
    names, gates, _, _, errors = zip(*steps, strict=True)
    figure, panels = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
    for panel, numbers, label, form in zip(
        panels, (gates, errors), ("two-qubit gates", "|noisy - ideal|"), ("%d", "%.3f"), strict=True
    ):
        panel.bar_label(panel.barh(names, numbers), fmt=form, padding=3)
        panel.set_xlabel(label)
        panel.margins(x=0.2)
    panels[0].invert_yaxis()
    figure.suptitle("What each step gains on a 127-qubit fake backend")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run on a short chain")
    width, trotter_steps, layouts = (6, 2, 3) if parser.parse_args().small else (24, 4, 9)

    backend, rng = FakeSherbrooke(), np.random.default_rng(0)
    truncation = Truncation(min_abs_coeff=1e-6)
    circuit = heisenberg(width, trotter_steps)
    spin = SparsePauliOp.from_sparse_list([("Z", [width // 2], 1.0)], width)

    def compile_on(chain, logical):
        manager = generate_preset_pass_manager(2, backend, initial_layout=chain, seed_transpiler=0)
        return manager.run(logical)

    chains = [random_chain(backend.coupling_map, width, rng) for _ in range(layouts)]
    candidates = [compile_on(chain, circuit) for chain in chains]
    ranking = rank_by_noise(candidates, spin, backend, truncation)
    best, median = ranking[0], ranking[len(ranking) // 2]
    print(f"The ideal value is {best.ideal:+.4f}. Noise errors of {layouts} layouts:")
    print(" ".join(f"{entry.noise_error:.3f}" for entry in ranking))

    pruned = RemoveUnobservedGates(spin)(circuit)
    shortened = backpropagate(pruned, spin, max_error=MAX_ERROR, max_groups=MAX_GROUPS)
    print(
        f"Backpropagation leaves {len(shortened.observables)} terms, and moves the ideal value by "
        f"at most {shortened.error_bound:.4f}.\n"
    )

    device = PauliPropagationEstimator.from_backend(backend, truncation=truncation)
    steps = []
    for name, compiled, observable in [
        ("a median layout", median.circuit, spin),
        ("the best layout", best.circuit, spin),
        ("unobserved gates removed", compile_on(chains[best.index], pruned), spin),
        (
            "end backpropagated",
            compile_on(chains[best.index], shortened.circuit),
            shortened.observables,
        ),
    ]:
        noisy = (
            device.run([(compiled, observable.apply_layout(compiled.layout))]).result()[0].data.evs
        )
        depth = compiled.depth(lambda instruction: len(instruction.qubits) == 2)
        groups = len(observable.group_commuting(qubit_wise=True))
        steps.append((name, compiled.num_nonlocal_gates(), depth, groups, abs(noisy - best.ideal)))

    print(f"{'':26}{'2q gates':>9}{'2q depth':>10}{'groups':>8}{'|noisy - ideal|':>17}")
    for step in steps:
        print("{:26}{:9}{:10}{:8}{:17.4f}".format(*step))
    plot(steps, Path("output/hardware_preparation.png"))


if __name__ == "__main__":
    main()
