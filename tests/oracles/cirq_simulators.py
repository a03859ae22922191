"""Cirq's own simulators as an oracle for the Cirq plugin."""

import itertools

import cirq
import numpy as np


def all_strings(qubits):
    """Every Pauli string on the qubits, which together fix their state."""
    gates = itertools.product([cirq.I, cirq.X, cirq.Y, cirq.Z], repeat=len(qubits))
    return [cirq.PauliString(dict(zip(qubits, letters, strict=True))) for letters in gates]


def scrambler(qubits, seed=0):
    """Gates that make a state of which no Pauli expectation is zero."""
    rng = np.random.default_rng(seed)

    def layer():
        return [gate(rng.uniform(0.3, 1.3))(q) for q in qubits for gate in (cirq.ry, cirq.rz)]

    return [layer(), [cirq.CZ(a, b) ** 0.4 for a, b in itertools.pairwise(qubits)], layer()]


def exact_values(circuit, observables, resolver=None, *, noise=None, initial_state=None):
    """Expectation values in complex128, averaged over the outcomes of any measurements."""
    circuit = cirq.resolve_parameters(circuit, resolver).with_noise(noise)
    if cirq.is_measurement(circuit):
        circuit = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
        if any(op.classical_controls for op in circuit.all_operations()):
            circuit = cirq.defer_measurements(circuit)
        circuit = cirq.dephase_measurements(circuit)
    qubits = sorted(circuit.all_qubits())
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, split_untangled_states=False)
    rho = simulator.simulate(circuit, initial_state=initial_state).final_density_matrix
    return [
        sum(np.sum(string.matrix(qubits).T * rho) for string in cirq.PauliSum.wrap(observable)).real
        for observable in observables
    ]
