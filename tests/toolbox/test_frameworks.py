import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit

from oracles import dense, pauli_sum_of
from pp_core import builders, correlation, symmetries, trajectory
from pp_plugins import cirq as cirq_plugin
from pp_plugins import qiskit as qiskit_plugin

RING = builders.bricklayer(4, periodic=True)


def qiskit_step():
    step = QuantumCircuit(4)
    for a, b in RING:
        step.rzz(0.4, a, b)
    step.rx(0.4, range(4))
    return qiskit_plugin.to_circuit(step)


def cirq_step():
    qubits = cirq.LineQubit.range(4)
    bonds = [cirq.ZZ(qubits[a], qubits[b]) ** (0.4 / np.pi) for a, b in RING]
    return cirq_plugin.to_circuit(cirq.Circuit(bonds, cirq.rx(0.4).on_each(qubits)))


@pytest.mark.parametrize("convert", [qiskit_step, cirq_step])
def test_analyses_take_circuits_from_either_framework(convert):
    step, z = convert(), pauli_sum_of({"IZII": 1.0})
    expected = dense.propagate(builders.transverse_ising(4, 3, dt=0.2, topology=RING), z)
    *_, last = trajectory(step, z, 3, symmetry=symmetries.ring(4))
    assert last.operator.expectation() == pytest.approx(dense.overlap(expected))
    assert correlation(step * 3, z, z) == pytest.approx(expected["IZII"])
