"""Every native gate applied to dense matrices, straight from its definition.

The first qubit is the most significant. Gates are only read for their fields.
"""

import functools
import itertools

import numpy as np

from oracles.angles import angle_of
from oracles.terms import letters_on, terms_of, with_letters

PAULIS = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1.0 + 0j, -1]),
}
MAX_QUBITS = 10


def labels(width):
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=width)]


def pauli(label):
    return functools.reduce(np.kron, (PAULIS[letter] for letter in label), np.eye(1))


def matrix_of(operator):
    return sum(coeff * pauli(label) for label, coeff in terms_of(operator).items())


def decompose(matrix):
    """The terms Tr[P M] / 2^n of a matrix, without those that are only rounding."""
    width = len(matrix).bit_length() - 1
    basis = np.array(list(PAULIS.values()))
    tensor = matrix.reshape((2,) * (2 * width))
    for rows_left in range(width, 0, -1):
        tensor = np.tensordot(tensor, basis, axes=([0, rows_left], [2, 1])) / 2
    coeffs = np.real_if_close(tensor.reshape(-1), tol=1e4).tolist()
    return {label: c for label, c in zip(labels(width), coeffs, strict=True) if abs(c) > 1e-14}


def rotation(label, angle):
    return np.cos(angle / 2) * np.eye(2 ** len(label)) - 1j * np.sin(angle / 2) * pauli(label)


def clifford_unitary(gate):
    unitary = np.eye(2 ** len(gate.qubits))
    for label, quarter_turns in gate.turns:
        unitary = rotation(label, quarter_turns * np.pi / 2) @ unitary
    return unitary


def kraus_operators(gate, angle=None):
    """The K with E(rho) = sum of K rho K^dagger, for any gate but a TransferMap."""
    width = len(gate.qubits)
    identity = np.eye(2**width)
    match type(gate).__name__:
        case "PauliRotation":
            return [rotation(gate.paulis, gate.angle if angle is None else angle)]
        case "Clifford":
            return [clifford_unitary(gate)]
        case "Depolarizing":
            errors = labels(width)[1:]
            return _pauli_errors(dict.fromkeys(errors, gate.p / len(errors)), width)
        case "Dephasing":
            return _pauli_errors({"Z": gate.p}, width)
        case "PauliChannel":
            return _pauli_errors(dict(gate.errors), width)
        case "PauliLindblad":
            operators = [identity]
            for label, rate in gate.generators:
                flip = _pauli_errors({label: (1 - np.exp(-2 * rate)) / 2}, width)
                operators = [later @ earlier for earlier in operators for later in flip]
            return operators
        case "AmplitudeDamping":
            stay, jump = np.sqrt(1 - gate.gamma), np.sqrt(gate.gamma)
            down, up = np.sqrt(1 - gate.excited_population), np.sqrt(gate.excited_population)
            return [
                down * np.array([[1, 0], [0, stay]]),
                down * np.array([[0, jump], [0, 0]]),
                up * np.array([[stay, 0], [0, 1]]),
                up * np.array([[0, 0], [jump, 0]]),
            ]
        case "Projector":
            return [(identity + gate.outcome * pauli(gate.paulis)) / 2]
        case "ImaginaryRotation":
            return [np.cosh(gate.tau / 2) * identity - np.sinh(gate.tau / 2) * pauli(gate.paulis)]
    raise NotImplementedError(f"The dense oracle has no definition of {gate!r}.")


def apply_gate(matrix, gate, *, picture="heisenberg", angle=None, wires=None):
    """E(matrix), or its adjoint in the Heisenberg picture. `wires` stands in for gate.qubits."""
    wires = list(gate.qubits if wires is None else wires)
    width, size = len(matrix).bit_length() - 1, 2 ** len(wires)
    order = [*wires, *(w for w in range(width) if w not in wires)]
    axes = [*order, *(width + w for w in order)]
    split = matrix.reshape((2,) * (2 * width)).transpose(axes)
    split = split.reshape(size, len(matrix) // size, size, -1)
    backwards = {"heisenberg": True, "schrodinger": False}[picture]
    if type(gate).__name__ == "TransferMap":
        basis = np.array([pauli(label) for label in labels(len(wires))])
        transfer = np.asarray(gate.matrix).T if backwards else np.asarray(gate.matrix)
        parts = np.einsum("jba,arbs->jrs", basis, split) / size
        result = np.einsum("iab,irs->arbs", basis, np.tensordot(transfer, parts, axes=1))
    else:
        result = np.zeros(split.shape, dtype=complex)
        for kraus in kraus_operators(gate, angle):
            left = kraus.conj().T if backwards else kraus
            result += np.einsum("arcs,bc->arbs", np.tensordot(left, split, axes=1), left.conj())
    return result.reshape((2,) * (2 * width)).transpose(np.argsort(axes)).reshape(matrix.shape)


def propagate(circuit, operator, values=None, *, picture="heisenberg"):
    """The exact terms of the evolved operator. Only the qubits in use get a matrix."""
    terms = terms_of(operator)
    used = {q for gate in circuit.gates for q in gate.qubits}
    used |= {q for label in terms for q, letter in enumerate(label) if letter != "I"}
    qubits = sorted(q for q in used if q < circuit.num_qubits)
    wire_of = {qubit: wire for wire, qubit in enumerate(sorted(used))}
    assert len(used) <= MAX_QUBITS, f"{len(used)} qubits are too many for a dense matrix."

    size, ancilla_size = 2 ** len(qubits), 2 ** (len(used) - len(qubits))
    anything, zero_state = np.eye(ancilla_size), np.diag([1.0] + [0.0] * (ancilla_size - 1))
    backwards = picture == "heisenberg"
    first, last = (anything, zero_state) if backwards else (zero_state, anything)

    matrix = np.kron(matrix_of({letters_on(k, qubits): c for k, c in terms.items()}), first)
    for gate in circuit.gates[::-1] if backwards else circuit.gates:
        is_rotation = type(gate).__name__ == "PauliRotation"
        angle = angle_of(gate, circuit, values) if is_rotation else None
        wires = [wire_of[q] for q in gate.qubits]
        matrix = apply_gate(matrix, gate, picture=picture, angle=angle, wires=wires)
    matrix = np.einsum("arbs,sr->ab", matrix.reshape(size, ancilla_size, size, -1), last)

    identity = "I" * circuit.num_qubits
    return {with_letters(identity, qubits, k): c for k, c in decompose(matrix).items()}


def overlap(operator, bloch=None):
    """The value in a product state, given as a row (x, y, z) a qubit. None is |0...0>."""
    total = 0.0
    for label, coeff in terms_of(operator).items():
        for qubit, letter in enumerate(label):
            if letter != "I":
                coeff = coeff * ((0, 0, 1) if bloch is None else bloch[qubit])["XYZ".index(letter)]
        total += coeff
    return total


def expectation(circuit, operator, values=None, *, bloch=None):
    """The exact value of an observable after a circuit that starts in a product state."""
    return overlap(propagate(circuit, operator, values), bloch)


def _pauli_errors(probabilities, width):
    no_error = max(0.0, 1 - sum(probabilities.values()))
    errors = [np.sqrt(p) * pauli(label) for label, p in probabilities.items()]
    return [np.sqrt(no_error) * np.eye(2**width), *errors]
