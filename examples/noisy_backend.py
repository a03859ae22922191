"""Ideal and noisy values of a transpiled 127-qubit circuit, from a device's calibration.

The fake backend comes with qiskit-ibm-runtime, and its noise model needs qiskit-aer.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke

from pp_plugins.qiskit import PauliPropagationEstimator, Truncation

STEPS = 4
KICKS = np.linspace(0, np.pi / 2, 7)


def coupler_layers(backend: BackendV2) -> list[list[tuple[int, int]]]:
    """The device's working couplers, in layers that can each run at once."""
    gate = next(name for name in ("ecr", "cz", "cx") if name in backend.target)
    working = {tuple(sorted(pair)) for pair, use in backend.target[gate].items() if use.error < 0.1}
    layers: list[list[tuple[int, int]]] = [[] for _ in range(5)]
    for a, b in sorted(working):
        free = (layer for layer in layers if not any({a, b} & set(pair) for pair in layer))
        next(free).append((a, b))
    return layers


def kicked_ising(backend: BackendV2) -> QuantumCircuit:
    circuit, kick = QuantumCircuit(backend.num_qubits), Parameter("kick")
    layers = coupler_layers(backend)
    for _ in range(STEPS):
        circuit.rx(kick, circuit.qubits)
        for layer in layers:
            for a, b in layer:
                circuit.rzz(-np.pi / 2, a, b)
    return circuit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="use a device of five qubits")
    start = time.perf_counter()
    backend = FakeManilaV2() if parser.parse_args().small else FakeSherbrooke()
    width = backend.num_qubits

    # Scheduling fills idle time with delays, during which the qubits relax.
    circuit = transpile(
        kicked_ising(backend),
        backend,
        initial_layout=range(width),
        optimization_level=2,
        scheduling_method="alap",
        seed_transpiler=1,
    )
    print(f"{backend.name}: {width} qubits, {dict(circuit.count_ops())}")
    middle = SparsePauliOp.from_sparse_list([("Z", [width // 2], 1.0)], width)
    pub = circuit, middle.apply_layout(circuit.layout), KICKS

    truncation = Truncation(min_abs_coeff=1e-6)
    ideal, noisy = (
        estimator.run([pub]).result()[0].data
        for estimator in (
            PauliPropagationEstimator(truncation=truncation),
            PauliPropagationEstimator.from_backend(backend, truncation=truncation),
        )
    )
    print("   kick     ideal  est. error     noisy  est. error")
    for row in zip(KICKS, ideal.evs, ideal.stds, noisy.evs, noisy.stds, strict=True):
        print("{:7.3f}{:10.4f}{:12.1e}{:10.4f}{:12.1e}".format(*row))

    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(KICKS, ideal.evs, "o-", label="ideal")
    axes.plot(KICKS, noisy.evs, "s-", label=f"on {backend.name}")
    axes.set(xlabel="kick angle (radians)", ylabel=f"Z on qubit {width // 2}")
    axes.set_title(f"Kicked Ising model on {width} qubits, after {STEPS} steps")
    axes.legend()
    path = Path("output/noisy_backend.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"That took {time.perf_counter() - start:.0f} s. The plot is in {path}.")


if __name__ == "__main__":
    main()
