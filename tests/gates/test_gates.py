"""Gates as values, transfer matrices against their definition, and bad arguments."""

import copy
import json
import pickle

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, random_quantum_channel

from oracles import dense
from pp_core import Parameter
from pp_core.gates import (
    AmplitudeDamping,
    Clifford,
    Dephasing,
    Depolarizing,
    ImaginaryRotation,
    PauliChannel,
    PauliLindblad,
    PauliRotation,
    Projector,
    TransferMap,
)

GATES = [
    PauliRotation("XZ", [0, 1], 0.1),
    PauliRotation("XZ", [1, 0], 0.1),
    PauliRotation("XZ", [0, 1], 2 * Parameter("t")),
    ImaginaryRotation("XZ", [0, 1], 0.1),
    Projector("XZ", [0, 1]),
    Projector("XZ", [0, 1], outcome=-1),
    Clifford.named("cx", [0, 1]),
    Clifford.named("cz", [0, 1]),
    Depolarizing([0], 0.1),
    Dephasing(0, 0.1),
    PauliChannel([0], {"X": 0.1}),
    PauliLindblad([0], {"X": 0.1}),
    AmplitudeDamping(0, 0.1),
    AmplitudeDamping(0, 0.1, excited_population=0.5),
    TransferMap(np.eye(4), [0]),
    TransferMap(np.diag([1, 1, -1, -1]), [0]),
]


def test_different_gates_differ_in_value_and_content():
    assert len(set(GATES)) == len({json.dumps(gate._content()) for gate in GATES}) == len(GATES)


@pytest.mark.parametrize("gate", GATES, ids=lambda gate: type(gate).__name__)
def test_gates_are_immutable_values(gate):
    assert {pickle.loads(pickle.dumps(gate)), copy.deepcopy(gate)} == {gate}
    with pytest.raises(AttributeError):
        gate.qubits = (5,)


def test_numpy_numbers_are_taken():
    gate = PauliRotation("XZ", np.array([0, 1]), np.float32(0.5))
    assert json.dumps(gate._content()) == '["PauliRotation", [0, 1], "XZ", 0.5]'


def test_a_transfer_map_keeps_its_own_matrix():
    matrix = np.eye(4)
    gate = TransferMap(matrix, [0])
    matrix[1, 1] = 0
    assert gate.matrix[1, 1] == 1
    assert not pickle.loads(pickle.dumps(gate)).matrix.flags.writeable


@pytest.mark.parametrize("width", [1, 2])
def test_transfer_matrix_follows_its_definition(width):
    kraus = Kraus(random_quantum_channel(2**width, seed=width)).data
    paulis = [dense.pauli(label) for label in dense.labels(width)]
    expected = [
        [sum(np.trace(p @ k @ q @ k.conj().T) for k in kraus).real / 2**width for q in paulis]
        for p in paulis
    ]
    for gate in TransferMap.from_kraus(kraus, range(width)), TransferMap(expected, range(width)):
        np.testing.assert_allclose(gate.matrix, expected, atol=1e-12)


def test_dust_goes_and_a_tiny_rotation_stays():
    assert np.count_nonzero(TransferMap.from_unitary(dense.rotation("X", np.pi), [0]).matrix) == 4
    tiny = TransferMap.from_unitary(dense.rotation("X", 1e-12), [0])
    assert tiny.matrix[3, 2] == pytest.approx(1e-12, abs=1e-20)


def test_a_listed_identity_is_left_out():
    assert PauliChannel([0], {"I": 0.9, "X": 0.1, "Y": 0}).errors == (("X", 0.1),)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: PauliRotation("X", [0], np.nan), ValueError, "angle must be finite"),
        (lambda: PauliRotation("X", [0], 1j), TypeError, "real number"),
        (lambda: PauliRotation("X", [0], "0.1"), TypeError, "real number"),
        (lambda: PauliRotation("XaX", [0, 1, 2], 1), ValueError, r"non-Pauli characters \['a'\]"),
        (lambda: PauliRotation("XX", [0], 1), ValueError, "2 letters for 1 qubits"),
        (lambda: PauliRotation("XX", [0, 0], 1), ValueError, "distinct"),
        (lambda: PauliRotation("X", [-1], 1), ValueError, "negative"),
        (lambda: PauliRotation("X", 0, 1), TypeError, "list of ints"),
        (lambda: PauliRotation("X", [0.0], 1), TypeError, "list of ints"),
        (lambda: PauliRotation("XZ", {0, 1}, 1), TypeError, "list of ints"),
        (lambda: PauliRotation("", [], 1), ValueError, "at least one qubit"),
        (lambda: ImaginaryRotation("X", [0], np.inf), ValueError, "tau must be finite"),
        (lambda: Projector("Z", [0], outcome=0), ValueError, "1 or -1"),
        (lambda: Clifford([0], ()), TypeError, "Clifford.named"),
        (lambda: Depolarizing([0], 1.1), ValueError, r"\[0, 1\]"),
        (lambda: Depolarizing([0], Parameter("p")), TypeError, "real number"),
        (lambda: Dephasing(0, -0.1), ValueError, r"\[0, 1\]"),
        (lambda: Dephasing([0], 0.1), TypeError, "one int"),
        (lambda: PauliChannel([0], {"X": 0.6, "Z": 0.6}), ValueError, "at most 1"),
        (lambda: PauliChannel([0], {"I": 0.6, "Z": 0.1}), ValueError, "sum to 1"),
        (lambda: PauliChannel([0], {"X": np.nan}), ValueError, "probability of X"),
        (lambda: PauliChannel([0], [0.1]), TypeError, "dict"),
        (lambda: PauliLindblad([0], {"X": -1}), ValueError, "rate of X must not be negative"),
        (lambda: AmplitudeDamping(0, 2), ValueError, "gamma"),
        (lambda: AmplitudeDamping(0, 1, excited_population=2), ValueError, "excited_population"),
        (lambda: TransferMap(np.eye(2), [0]), ValueError, "4 x 4"),
        (lambda: TransferMap(np.eye(4) / 2, [0]), ValueError, "trace"),
        (lambda: TransferMap(np.diag([1, 1, -1, 1]), [0]), ValueError, "completely positive"),
        (lambda: TransferMap(np.diag([1, 1j, 1j, 1]), [0]), ValueError, "real"),
        (lambda: TransferMap(np.full((4, 4), np.nan), [0]), ValueError, "finite"),
        (lambda: TransferMap("H", [0]), TypeError, "numbers"),
        (lambda: TransferMap.from_unitary(np.ones((2, 2)), [0]), ValueError, "not unitary"),
        (lambda: TransferMap.from_unitary(np.eye(64), range(6)), ValueError, "at most 5"),
        (lambda: TransferMap.from_kraus([np.diag([1, 0])], [0]), ValueError, "no channel"),
        (lambda: TransferMap.from_kraus([], [0]), ValueError, "list of 2 x 2"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()
