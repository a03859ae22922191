"""Cliffords against Qiskit's matrices and tableaus."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, quantum_info
from qiskit.circuit.library import RYGate, get_standard_gate_name_mapping

from oracles import dense
from pp_core.gates import Clifford
from pp_core.gates._clifford import NAMED

STANDARD = get_standard_gate_name_mapping()
STANDARD |= {"i": STANDARD["id"], "sy": RYGate(np.pi / 2), "sydg": RYGate(-np.pi / 2)}


def assert_is(gate, unitary):
    assert abs(np.vdot(dense.clifford_unitary(gate), unitary)) == pytest.approx(len(unitary))


def from_tableau(tableau):
    x_images, z_images = (
        [label[0] + label[:0:-1] for label in tableau.to_labels(mode=mode)] for mode in "DS"
    )
    return Clifford.from_images(x_images, z_images, range(tableau.num_qubits))


@pytest.mark.parametrize("name", NAMED)
def test_named_gates(name):
    unitary = quantum_info.Operator(STANDARD[name]).reverse_qargs().data
    qubits = range(STANDARD[name].num_qubits)
    named, found = Clifford.named(name, qubits), Clifford.from_unitary(1j * unitary, qubits)
    assert_is(named, unitary)
    assert_is(found, unitary)
    assert len(found.turns) <= len(named.turns)


@pytest.mark.parametrize("seed", range(40))
def test_random_cliffords(seed):
    tableau = quantum_info.random_clifford(1 + seed % 4, seed=seed)
    unitary = tableau.to_operator().reverse_qargs().data
    assert_is(from_tableau(tableau), unitary)
    assert_is(Clifford.from_unitary(unitary, range(tableau.num_qubits)), unitary)


def shuffling(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width - 1):
        circuit.swap(qubit, qubit + 1)
    return quantum_info.Clifford(circuit)


@pytest.mark.parametrize("tableau", [quantum_info.random_clifford(33, seed=1), shuffling(40)])
def test_wide_tableaus(tableau):
    width = tableau.num_qubits
    turns = from_tableau(tableau).turns
    assert len(turns) <= 3 * width
    letters = ["I" * q + letter + "I" * (width - 1 - q) for letter in "XZ" for q in range(width)]
    start = quantum_info.PauliList(letters)
    strings = start.copy()
    for label, k in turns:
        axis = quantum_info.Pauli(label[::-1])
        moving = strings.anticommutes(axis)
        for _ in range(k if moving.any() else 0):
            strings[moving] = 1j * strings[moving].dot(axis)
    assert strings == start.evolve(tableau, frame="s")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Clifford.named("t", [0]), "No Clifford is named 't'"),
        (lambda: Clifford.named("cx", [0]), "acts on 2 qubits"),
        (lambda: Clifford.from_unitary(dense.rotation("X", np.pi / 2 + 1e-12), [0]), "no Clifford"),
        (lambda: Clifford.from_unitary(2 * np.eye(2), [0]), "not unitary"),
        (lambda: Clifford.from_images(["X"], ["-X"], [0]), "X_0 and Z_0 must anticommute"),
        (lambda: Clifford.from_images(["XI", "ZX"], ["ZI", "IZ"], [0, 1]), "X_1 must commute"),
        (lambda: Clifford.from_images(["X"], [], [0]), "images"),
        (lambda: Clifford.from_images(["iX"], ["Z"], [0]), "non-Pauli"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
