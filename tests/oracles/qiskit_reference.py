"""Exact results for Qiskit circuits, from Qiskit's own matrices."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, random_unitary


def scrambled(circuit, seed=0):
    """The circuit on a generic product state, so that no mistake hides behind |0...0>."""
    whole = circuit.copy_empty_like()
    angles = np.random.default_rng(seed).uniform(0.3, 2.8, (circuit.num_qubits, 2))
    for qubit, (polar, azimuth) in enumerate(angles):
        whole.ry(polar, qubit)
        whole.rz(azimuth, qubit)
    for instruction in circuit.data:
        whole.append(instruction)
    return whole


def circuit_of(operation):
    """One operation, on its qubits in rotated order."""
    width = operation.num_qubits
    circuit = QuantumCircuit(max(1, width))
    circuit.append(operation, [(qubit + 1) % width for qubit in range(width)])
    return circuit


def random_observable(width, seed=0, terms=12):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(terms)]
    labels += [letter.rjust(q + 1, "I").ljust(width, "I") for q in range(width) for letter in "XZ"]
    return SparsePauliOp(labels, rng.normal(size=len(labels))).simplify()


def random_gate(width, seed=0):
    return random_unitary(2**width, seed=seed).to_instruction()


def final_state(circuit, readout=None):
    """The density matrix of a dynamic circuit, kept apart for each value of its bits.

    `readout[true][read]` is the chance of each record of a measurement.
    """
    start = {(0,) * circuit.num_clbits: DensityMatrix.from_int(0, (2,) * circuit.num_qubits)}
    wires, bits = range(circuit.num_qubits), range(circuit.num_clbits)
    branches = _run(circuit, wires, bits, start, np.eye(2) if readout is None else readout)
    return DensityMatrix(sum(state.data for state in branches.values()))


def _run(circuit, outer_wires, outer_bits, branches, readout):
    bit_of = dict(zip(circuit.clbits, outer_bits, strict=True))
    for instruction in circuit.data:
        operation = instruction.operation
        wires = [outer_wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        bits = [bit_of[clbit] for clbit in instruction.clbits]
        parts = []
        for record, state in branches.items():
            if operation.name == "measure":
                for true, read in np.ndindex(2, 2):
                    projected = state.evolve(Operator(np.diag([1 - true, true])), wires)
                    written = (*record[: bits[0]], read, *record[bits[0] + 1 :])
                    parts.append((written, projected * readout[true][read]))
            elif operation.name == "if_else":
                target, value = operation.condition
                read = [target] if isinstance(target, Clbit) else target
                number = sum(record[bit_of[bit]] << place for place, bit in enumerate(read))
                block = operation.params[0 if number == value else 1]
                taken = {record: state}
                parts += (
                    taken if block is None else _run(block, wires, bits, taken, readout)
                ).items()
            else:
                parts.append((record, state.evolve(operation, wires)))
        branches = {}
        for record, state in parts:
            branches[record] = branches[record] + state if record in branches else state
    return branches
