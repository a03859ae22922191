"""Pauli propagation: operators, native gates, the engine and the analyses built on it."""

from pp_core import gates
from pp_core._circuit import Circuit
from pp_core._expressions import Parameter

__all__ = [
    "Circuit",
    "Parameter",
    "gates",
]
