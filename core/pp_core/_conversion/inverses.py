"""Undoing native gates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_core._conversion.placing import Gates
from pp_core.gates import Clifford, Gate, PauliRotation, TransferMap
from pp_core.gates._matrices import INPUT_TOLERANCE


def inverted(gates: Sequence[Gate]) -> Gates:
    """The gates that undo these unitary ones.

    >>> inverted([PauliRotation("X", [0], 0.5), Clifford.named("s", [0])])[0]
    Clifford(qubits=(0,), turns=(('Z', 3),))
    """
    distinct = dict(zip(map(id, gates), gates, strict=True))
    inverse_of = {key: _inverse(gate) for key, gate in distinct.items()}
    return tuple([inverse_of[id(gate)] for gate in reversed(gates)])


def _inverse(gate: Gate) -> Gate:
    match gate:
        case PauliRotation():
            return PauliRotation(gate.paulis, gate.qubits, -gate.angle)
        case Clifford():
            return Clifford._of(tuple((p, 4 - k) for p, k in reversed(gate.turns)), gate.qubits)
        # Only a unitary channel keeps the length of every string.
        case TransferMap() if np.square(gate.matrix).sum(axis=0).min() > 1 - 8 * INPUT_TOLERANCE:
            return TransferMap._of(gate.matrix.T, gate.qubits)
    raise ValueError("It is not unitary, so it has no inverse. Invert only its unitary parts.")
