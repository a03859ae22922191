"""Pauli propagation: operators, native gates, the engine and the analyses built on it."""

from pp_core import builders, diagnostics, gates, states, symmetries
from pp_core._analyses.estimation import Estimates
from pp_core._analyses.propagation import PropagationResult, propagate
from pp_core._circuit import Circuit
from pp_core._errors import MemoryBudgetError, TruncationWarning
from pp_core._expressions import Parameter
from pp_core._operators.pauli_sum import PauliSum
from pp_core._options import Resources, Truncation

__all__ = [
    "Circuit",
    "Estimates",
    "MemoryBudgetError",
    "Parameter",
    "PauliSum",
    "PropagationResult",
    "Resources",
    "Truncation",
    "TruncationWarning",
    "builders",
    "diagnostics",
    "gates",
    "propagate",
    "states",
    "symmetries",
]
