"""Diagonal and controlled gates as commuting Pauli rotations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from pp_core._conversion.limits import MAX_CONTROLS
from pp_core._conversion.placing import Gates
from pp_core._expressions import Angle, Expression, apply, as_angle
from pp_core.gates import Clifford, Gate, PauliRotation
from pp_core.gates._gate import checked_label, checked_qubits
from pp_core.gates._matrices import DUST, Floats

QUARTER_TURN = math.pi / 2
_MAX_SYMBOLIC_DIAGONAL_QUBITS = 8  # Each of 2^k angles is a sum over 2^k phases.


def controlled_rotation_gates(
    paulis: str,
    qubits: Sequence[int],
    angle: Angle,
    controls: Sequence[int],
    values: Sequence[int] | None = None,
) -> Gates:
    """exp(-i angle P / 2) where the controls hold their values, which are 1 by default.

    >>> [(gate.paulis, gate.angle) for gate in controlled_rotation_gates("X", [1], 0.5, [0])]
    [('X', 0.25), ('ZX', -0.25)]
    """
    checked_label(paulis, len(qubits))
    values = [1] * len(controls) if values is None else values
    if len(values) != len(controls) or not set(values) <= {0, 1}:
        raise ValueError(f"Each control needs a value of 0 or 1, but the values are {values}.")
    if len(controls) > MAX_CONTROLS:
        raise ValueError(
            f"A gate with {len(controls)} controls is 2^{len(controls)} rotations, past the limit "
            f"of {MAX_CONTROLS} controls. Decompose it with ancilla qubits."
        )
    if not len(controls) + len(qubits):
        return ()
    wires = checked_qubits([*controls, *qubits])
    share = as_angle(angle) * 0.5 ** len(controls) if len(controls) else as_angle(angle)
    shares = share, -share
    # The projector on the controls is the product of their (1 + Z)/2 or (1 - Z)/2.
    terms = [("", 0)]
    for value in values:
        terms = [(z + "I", sign) for z, sign in terms] + [
            (z + "Z", sign ^ int(value)) for z, sign in terms
        ]
    return rotation_gates([(z + paulis, shares[sign]) for z, sign in terms], wires, dust=0.0)


def controlled_phase_gates(
    angle: Angle, controls: Sequence[int], values: Sequence[int] | None = None
) -> Gates:
    """The phase exp(i angle) where the controls hold their values, which are 1 by default."""
    return controlled_rotation_gates("", (), -2 * as_angle(angle), controls, values)


def diagonal_gates(phases: Sequence[Angle] | Floats, qubits: Sequence[int]) -> Gates:
    """The unitary diag(exp(i phases))."""
    qubits = checked_qubits(qubits)
    if len(qubits) > MAX_CONTROLS + 1:
        raise ValueError(
            f"A diagonal gate may act on at most {MAX_CONTROLS + 1} qubits, not {len(qubits)}. "
            "Write it as Pauli rotations."
        )
    if len(phases) != 2 ** len(qubits):
        raise ValueError(
            f"A diagonal on {len(qubits)} qubits has {2 ** len(qubits)} phases, not {len(phases)}."
        )
    checked = [as_angle(phase, "A phase") for phase in phases]
    if any(isinstance(phase, Expression) for phase in checked):
        angles = _symbolic_angles(checked)
    else:
        angles = diagonal_angles(np.array(checked)).tolist()
    return rotation_gates(zip(z_labels(len(qubits)), angles, strict=True), qubits)


def rotation_gates(
    rotations: Iterable[tuple[str, Angle]], qubits: Sequence[int], *, dust: float = DUST
) -> Gates:
    """Gates for (label, angle) pairs in circuit order, each on just the qubits that it acts on.

    An angle within `dust`, or its own rounding error, of some quarter turns becomes a Clifford.
    """
    gates: list[Gate] = []
    for label, angle in rotations:
        if not (letters := label.replace("I", "")):
            continue
        support = tuple([q for q, letter in zip(qubits, label, strict=True) if letter != "I"])
        turns = quarter_turns(angle, dust)
        if turns is None:
            gates.append(PauliRotation(letters, support, angle))
        elif turns:
            gates.append(Clifford._of(((letters, turns),), support))
    return joined_cliffords(gates)


def joined_cliffords(gates: Iterable[Gate]) -> Gates:
    """Make each run of Cliffords one gate, so that no weight limit sees a string midway."""
    joined: list[Gate] = []
    for kind, group in groupby(gates, key=type):
        run: list[Any] = list(group)
        if kind is Clifford and len(run) > 1:
            qubits = tuple(sorted({qubit for gate in run for qubit in gate.qubits}))
            turns = []
            for gate in run:
                for label, k in gate.turns:
                    letters = dict(zip(gate.qubits, label, strict=True))
                    turns.append(("".join([letters.get(qubit, "I") for qubit in qubits]), k))
            run = [Clifford._of(tuple(turns), qubits)]
        joined += run
    return tuple(joined)


def quarter_turns(angle: Angle, dust: float = DUST) -> int | None:
    """How many quarter turns, modulo 4, an angle is. None if it is no whole number of them."""
    if isinstance(angle, Expression):
        return None
    # The sine and cosine are exact for any angle, which a remainder by a rounded pi is not.
    sine, cosine = math.sin(angle), math.cos(angle)
    if min(abs(sine), abs(cosine)) > max(dust, min(DUST, 2 * math.ulp(angle))):
        return None
    return round(math.atan2(sine, cosine) / QUARTER_TURN) % 4


def z_labels(width: int) -> list[str]:
    """Every label of I and Z, in the order of `walsh`."""
    letters = str.maketrans("01", "IZ")
    return [format(mask, f"0{width}b").translate(letters) for mask in range(2**width)]


def walsh(values: np.ndarray) -> np.ndarray:
    """The coefficient of each string of I and Z in diag(values)."""
    return each_axis([[0.5, 0.5], [0.5, -0.5]], values)


def each_axis(matrix: Sequence[Sequence[float]], values: np.ndarray) -> np.ndarray:
    """Multiply a vector by the tensor power of a small matrix."""
    factor, size = np.array(matrix), len(matrix)
    for _ in range(round(math.log(len(values), size))):
        values = (factor @ values.reshape(size, -1)).T.ravel()
    return values


def diagonal_angles(phases: Floats) -> Floats:
    """The angles of the Z rotations that make diag(exp(i phases)), few of them not Cliffords."""
    plain = -2 * walsh(phases)
    # A phase that has wrapped around shows up as a whole turn in the polynomial over the bits.
    # Left in, it would spread over all strings.
    wraps = np.round(each_axis([[1, 0], [-1, 1]], phases) / (2 * math.pi))
    unwrapped = plain + 2 * math.pi * (2 * walsh(each_axis([[1, 0], [1, 1]], wraps)) % 1)

    def cost(angles: Floats) -> tuple[int, int]:
        rest = angles[1:]
        branching = np.abs(np.sin(2 * rest)) > 2 * DUST
        return int(branching.sum()), int((np.abs(np.sin(rest / 2)) > DUST).sum())

    return min(plain, unwrapped, key=cost)


def _symbolic_angles(phases: list[Angle]) -> list[Angle]:
    if len(phases) > 2**_MAX_SYMBOLIC_DIAGONAL_QUBITS:
        raise ValueError(
            f"A diagonal gate with parameters may act on at most {_MAX_SYMBOLIC_DIAGONAL_QUBITS} "
            "qubits. Bind its parameters, or write it as Pauli rotations."
        )
    constants = np.array([0.0 if isinstance(phase, Expression) else phase for phase in phases])
    scale = 2 / len(phases)
    shares = [
        (state, (-scale * phase, scale * phase))
        for state, phase in enumerate(phases)
        if isinstance(phase, Expression)
    ]
    return [
        apply("add", constant, *[pair[(mask & state).bit_count() & 1] for state, pair in shares])
        for mask, constant in enumerate(diagonal_angles(constants).tolist())
    ]
