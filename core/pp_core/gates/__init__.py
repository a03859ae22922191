"""The native gates. Each is an immutable value that names its qubits by index.

A label is a string over I, X, Y and Z whose letter i acts on `qubits[i]`. In a matrix, the
first listed qubit is the most significant.
"""

from pp_core.gates._clifford import Clifford
from pp_core.gates._custom import ParametricMap, TermMap, TermScaling
from pp_core.gates._gate import Gate
from pp_core.gates._noise import (
    AmplitudeDamping,
    Dephasing,
    Depolarizing,
    PauliChannel,
    PauliLindblad,
)
from pp_core.gates._rotations import ImaginaryRotation, PauliRotation, Projector
from pp_core.gates._transfer_map import TransferMap

__all__ = [
    "AmplitudeDamping",
    "Clifford",
    "Dephasing",
    "Depolarizing",
    "Gate",
    "ImaginaryRotation",
    "ParametricMap",
    "PauliChannel",
    "PauliLindblad",
    "PauliRotation",
    "Projector",
    "TermMap",
    "TermScaling",
    "TransferMap",
]
