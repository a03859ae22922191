"""What the adapters share in turning a framework's operations into native gates.

In a matrix, the first listed qubit is the most significant.
"""

from pp_core._conversion.builder import CircuitBuilder
from pp_core._conversion.channels import (
    kraus_gates,
    mixture_gates,
    pauli_channel_gates,
    transfer_gates,
)
from pp_core._conversion.conditioning import Condition
from pp_core._conversion.hidden_cliffords import clifford_or_same
from pp_core._conversion.inverses import inverted
from pp_core._conversion.limits import MAX_CONTROLS, MAX_DEPTH, MAX_GATES, check_length
from pp_core._conversion.phases import (
    controlled_phase_gates,
    controlled_rotation_gates,
    diagonal_gates,
    joined_cliffords,
)
from pp_core._conversion.placing import moved
from pp_core._conversion.reuse import reused
from pp_core._conversion.unitaries import controlled_unitary_gates, unitary_gates
from pp_core.gates._matrices import MAX_DENSE_QUBITS

__all__ = [
    "MAX_CONTROLS",
    "MAX_DENSE_QUBITS",
    "MAX_DEPTH",
    "MAX_GATES",
    "CircuitBuilder",
    "Condition",
    "check_length",
    "clifford_or_same",
    "controlled_phase_gates",
    "controlled_rotation_gates",
    "controlled_unitary_gates",
    "diagonal_gates",
    "inverted",
    "joined_cliffords",
    "kraus_gates",
    "mixture_gates",
    "moved",
    "pauli_channel_gates",
    "reused",
    "transfer_gates",
    "unitary_gates",
]
