"""Pauli propagation: operators, native gates, the engine and the analyses built on it."""

from pp_core import builders, diagnostics, gates, states, symmetries
from pp_core._circuit import Circuit
from pp_core._errors import MemoryBudgetError, TruncationWarning
from pp_core._expressions import Parameter
from pp_core._operators.pauli_sum import PauliSum
from pp_core._options import Resources, Truncation

__all__ = [
    "Circuit",
    "MemoryBudgetError",
    "Parameter",
    "PauliSum",
    "Resources",
    "Truncation",
    "TruncationWarning",
    "builders",
    "diagnostics",
    "gates",
    "states",
    "symmetries",
]
