"""ising36 from Cirq against the same from Qiskit, from the framework's circuit to the value."""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import cirq
import numpy as np

from engines import unseen
from pp_core import Truncation
from pp_core._conversion import reuse
from pp_plugins.cirq import PauliPropagationSimulator, to_circuit
from pp_plugins.qiskit import PauliPropagationEstimator
from workloads import grid_edges, ising36

PUBLISHED = 0.669685162301
AT_MOST = 1.25


def ising36_in_cirq(strategy: cirq.InsertStrategy) -> tuple[cirq.Circuit, cirq.PauliString]:
    """Written as a user would, with a new gate object each time."""
    qubits, operations = cirq.GridQubit.square(6), []
    for _ in range(14):
        operations += [cirq.rx(0.1)(qubit) for qubit in qubits]
        operations += [cirq.rz(0.1)(qubit) for qubit in qubits]
        operations += [cirq.ZZ(qubits[a], qubits[b]) ** (0.05 / np.pi) for a, b in grid_edges(6)]
    return cirq.Circuit(operations, strategy=strategy), cirq.Z(qubits[20]) * cirq.Z(qubits[21])


def from_cirq(strategy: cirq.InsertStrategy, truncation: Truncation) -> Callable[[], float]:
    circuit, observable = ising36_in_cirq(strategy)
    simulator = PauliPropagationSimulator(truncation=truncation)
    return lambda: simulator.simulate_expectation_values(circuit, observable)[0]


def from_qiskit(truncation: Truncation) -> Callable[[], float]:
    workload, estimator = ising36(), PauliPropagationEstimator(truncation=truncation)
    pub = (unseen(workload.circuit), workload.observable)
    return lambda: float(estimator.run([pub]).result()[0].data.evs)


def conversion(truncation: Truncation) -> Callable[[], float]:
    circuit, _ = ising36_in_cirq(cirq.InsertStrategy.EARLIEST)
    return lambda: len(to_circuit(circuit))


CASES = {
    "Qiskit": from_qiskit,
    # Packing gates into the earliest moments reorders them, and so changes what is dropped.
    "Cirq, gates in the same order": partial(from_cirq, cirq.InsertStrategy.INLINE),
    "Cirq, gates packed into moments": partial(from_cirq, cirq.InsertStrategy.EARLIEST),
    "conversion": conversion,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter

    for prepare in CASES.values():
        prepare(Truncation(min_abs_coeff=1e-5))()
    seconds, values = {name: [] for name in CASES}, {}
    for _ in range(arguments.repeats):
        for name, prepare in CASES.items():
            run = prepare(Truncation(min_abs_coeff=ising36().min_abs_coeff))
            reuse._recent.clear()  # Every run plans afresh.
            start = clock()
            values[name] = run()
            seconds[name].append(clock() - start)

    medians = {name: statistics.median(times) for name, times in seconds.items()}
    converting = medians.pop("conversion")
    for name, median in medians.items():
        print(
            f"{name:32}{median:6.3f} s  {median / medians['Qiskit']:.2f}x  "
            f"{values[name]:.12f}, {values[name] - PUBLISHED:+.1e} from the published value"
        )
    print(f"Target: at most {AT_MOST}x")
    print(f"Converting {values['conversion']:,} gates from Cirq: {1e3 * converting:.1f} ms")


if __name__ == "__main__":
    main()
