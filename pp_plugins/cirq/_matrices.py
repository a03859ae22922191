"""Operations that Cirq knows by a unitary, a mixture or Kraus operators.

Gates come out on wires 0, 1, ...: first the controls, then the operation's own qubits.
"""

from __future__ import annotations

from typing import Any

import cirq
import numpy as np

from pp_core._conversion import controlled_unitary_gates, kraus_gates, mixture_gates
from pp_core._conversion.limits import MAX_UNITARY_QUBITS
from pp_core._conversion.placing import Gates
from pp_core.gates._matrices import check_dense_width
from pp_plugins.cirq._controls import Controls


def has_own_unitary(subject: Any) -> bool:
    """Whether a gate may state its unitary, other than through a decomposition."""
    return hasattr(subject, "_unitary_") or hasattr(subject, "_apply_unitary_")


def has_own_channel(subject: Any) -> bool:
    """Whether a gate may state its Kraus operators or its mixture."""
    return any(hasattr(subject, name) for name in ("_kraus_", "_mixture_", "_apply_channel_"))


def matrix_gates(subject: Any, controls: Controls) -> Gates | None:
    """Convert a gate, or an operation that has none. None if it has no matrices."""
    width, first = cirq.num_qubits(subject), len(controls.wires)
    wires = range(first + width)
    if cirq.has_unitary(subject):
        if width > MAX_UNITARY_QUBITS:  # Before Cirq builds the matrix.
            raise ValueError(
                f"A gate that has only a matrix may act on at most {MAX_UNITARY_QUBITS} qubits, "
                f"not {width}. Give it a decomposition."
            )
        unitary = cirq.unitary(subject)
        return controlled_unitary_gates(unitary, wires[first:], wires[:first], controls.patterns)
    if not has_own_channel(subject):
        return None
    check_dense_width(len(wires))
    if (mixture := cirq.mixture(subject, None)) is not None:
        acting = np.diag(controls.truth_table())
        idle = np.kron(np.eye(len(acting)) - acting, np.eye(2**width))
        # The members of a user's mixture may be gates.
        members = [(p, u if isinstance(u, np.ndarray) else cirq.unitary(u)) for p, u in mixture]
        return mixture_gates([(p, idle + np.kron(acting, u)) for p, u in members], wires)
    if (kraus := cirq.kraus(subject, NotImplemented)) is NotImplemented:
        return None
    if controls.wires:
        raise TypeError("Only unitaries and their mixtures can be under a quantum control.")
    return kraus_gates(kraus, wires)
