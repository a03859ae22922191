"""The time to convert a Qiskit circuit of 10,000 and of 100,000 gates, beside Qiskit's DAG."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.converters import circuit_to_dag
from qiskit_aer.noise import NoiseModel, depolarizing_error

from pp_plugins.qiskit import to_circuit

WIDTH = 100
SIZES = (10_000, 100_000)


def hardware(gates: int, angles: list | None = None) -> QuantumCircuit:
    """rz, sx and cz, with no angle used twice."""
    circuit = QuantumCircuit(WIDTH)
    for step, angle in enumerate(angles or np.random.default_rng(1).uniform(0, 6, gates // 4)):
        circuit.rz(angle, step % WIDTH)
        circuit.sx(step % WIDTH)
        circuit.cz(step % WIDTH, (step + 1) % WIDTH)
        circuit.sx(step % WIDTH)
    return circuit


def parametrised(gates: int) -> QuantumCircuit:
    return hardware(gates, [2 * angle + 1 for angle in ParameterVector("t", gates // 4)])


def dynamic(gates: int) -> QuantumCircuit:
    circuit = QuantumCircuit(WIDTH, 1)
    flip = QuantumCircuit(1)
    flip.x(0)
    for step in range(gates // 4):
        circuit.h(step % WIDTH)
        circuit.cx(step % WIDTH, (step + 1) % WIDTH)
        circuit.measure(step % WIDTH, 0)
        circuit.if_test((circuit.clbits[0], 1), flip, [step % WIDTH], [])
    return circuit


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cz")
    cases = {
        "hardware gates": (hardware, None),
        "with a noise model": (hardware, noise),
        "parametrised": (parametrised, None),
        "dynamic": (dynamic, None),
    }
    print(f"{'circuit':20}{'10,000':>10}{'100,000':>10}{'growth':>8}{'over circuit_to_dag':>21}")
    for name, (build, model) in cases.items():
        to_circuit(build(100), model)
        circuits = [build(gates) for gates in SIZES]
        small, large = (seconds(partial(to_circuit, circuit, model)) for circuit in circuits)
        dag = seconds(partial(circuit_to_dag, circuits[-1]))
        print(
            f"{name:20}{small * 1e3:7.0f} ms{large * 1e3:7.0f} ms"
            f"{large / small:7.1f}x{large / dag:20.1f}x"
        )


if __name__ == "__main__":
    main()
