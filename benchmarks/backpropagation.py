"""Compare `backpropagate` with qiskit-addon-obp on a Heisenberg chain, at equal budgets.

Both do the whole job: a circuit goes in, and a shorter one comes out with its observables. For the
addon that includes slicing the circuit and joining the slices that remain. Its time without those
two is given too. It gets two ways to spend the budget, evenly over as many slices as we absorbed
and greedily. Its deeper result counts, or at equal depth its faster one.
"""

from __future__ import annotations

import argparse
import statistics
import time
from typing import NamedTuple

import qiskit_addon_obp
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_addon_obp.utils.simplify import OperatorBudget
from qiskit_addon_obp.utils.truncating import setup_budget

from pp_plugins.qiskit import backpropagate
from workloads import z_on

TARGET = 20


class AddonRun(NamedTuple):
    depth: int
    seconds: float
    call_seconds: float  # Without slicing and joining.


def heisenberg(width: int, steps: int, angle: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for _ in range(steps):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(angle, qubit, qubit + 1)
    return circuit


def cases(width: int) -> list[tuple[str, list[SparsePauliOp], float, int]]:
    each = [z_on([qubit], width) for qubit in range(width)]
    staggered = SparsePauliOp.sum([(-1) ** qubit / width * z for qubit, z in enumerate(each)])
    return [
        ("one Z", [each[width // 2]], 0.01, 8),
        ("one Z", [each[width // 2]], 0.01, 64),
        ("staggered magnetisation", [staggered], 0.01, 8),
        ("staggered magnetisation", [staggered], 0.01, 32),
        ("staggered magnetisation", [staggered], 0.01, 128),
        ("every Z", each, 0.01, 16),
        ("every Z", each, 0.01, 64),
    ]


def slices_of(circuit: QuantumCircuit) -> list[QuantumCircuit]:
    """Layers counted from the end, as ours are, so that each slice is one unit of depth."""
    layers = circuit_to_dag(circuit.reverse_ops()).layers()
    return [dag_to_circuit(layer["graph"]) for layer in layers][::-1]


def run_ours(circuit, observables, max_error, max_groups, repeats, clock) -> tuple[int, float]:
    seconds = []
    for _ in range(repeats + 1):  # The first run loads the kernels.
        start = clock()
        result = backpropagate(circuit, observables, max_error=max_error, max_groups=max_groups)
        seconds.append(clock() - start)
    strings = SparsePauliOp.sum([SparsePauliOp(op.paulis) for op in result.observables]).simplify()
    groups = len(strings.group_commuting(qubit_wise=True))
    if groups > max_groups or result.error_bound.max() > max_error:
        raise SystemExit(f"Over the limits: {groups} groups, error {result.error_bound.max()}.")
    return circuit.depth() - result.circuit.depth(), statistics.median(seconds[1:])


def run_addon(circuit, observables, max_error, max_groups, spread, clock) -> AddonRun:
    start = clock()
    slices = slices_of(circuit)
    sliced = clock()
    _, remaining, _ = qiskit_addon_obp.backpropagate(
        observables,
        slices,
        truncation_error_budget=setup_budget(max_error_total=max_error, num_slices=spread),
        operator_budget=OperatorBudget(max_qwc_groups=max_groups),
    )
    propagated = clock()
    shorter = circuit.copy_empty_like()
    for each in remaining:
        shorter.compose(each, inplace=True)
    end = clock()
    return AddonRun(circuit.depth() - shorter.depth(), end - start, propagated - sliced)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=50)
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--angle", type=float, default=0.1)
    parser.add_argument("--repeats", type=int, default=5, help="of our runs; the addon runs once")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    args = parser.parse_args()
    clock = time.process_time if args.cpu_time else time.perf_counter
    circuit = heisenberg(args.qubits, args.steps, args.angle)
    run_addon(circuit, *cases(args.qubits)[0][1:], None, clock)  # It warms up, as we do.
    print(
        f"{args.qubits} qubits, depth {circuit.depth()}. Target: as deep, {TARGET} times as fast.\n"
    )
    print("| Observables | Error | Groups | Depth removed | Addon's | Time | Addon's ", end="")
    print("| Speed | Against its call alone |\n" + "|---" * 9 + "|")
    for name, observables, *limits in cases(args.qubits):
        depth, seconds = run_ours(circuit, observables, *limits, args.repeats, clock)
        runs = [run_addon(circuit, observables, *limits, spread, clock) for spread in (depth, None)]
        addon = max(runs, key=lambda run: (run.depth, -run.seconds))
        cells = [name, *limits, depth, addon.depth, f"{seconds:.3f} s", f"{addon.seconds:.2f} s"]
        cells += [f"{theirs / seconds:.1f}x" for theirs in (addon.seconds, addon.call_seconds)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
