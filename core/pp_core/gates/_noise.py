"""Pauli noise and amplitude damping."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pp_core.gates._gate import (
    Gate,
    checked_label,
    checked_probability,
    checked_qubit,
    checked_qubits,
    checked_real,
)

_SUM_TOLERANCE = 1e-8


@dataclass(frozen=True, init=False)
class Depolarizing(Gate):
    """With probability p, one of the 4^k - 1 Pauli errors on k qubits, each as likely.

    A string that acts on any of the qubits shrinks by 1 - p 4^k / (4^k - 1).

    >>> Depolarizing([0, 1], 0.01)
    Depolarizing(qubits=(0, 1), p=0.01)
    """

    p: float

    def __init__(self, qubits: Iterable[int], p: float) -> None:
        self.__dict__.update(qubits=checked_qubits(qubits), p=checked_probability("p", p))


@dataclass(frozen=True, init=False)
class Dephasing(Gate):
    """A Z error with probability p. At p = 1/2 it is a measurement whose outcome is ignored.

    >>> Dephasing(2, 0.5)
    Dephasing(qubits=(2,), p=0.5)
    """

    p: float

    def __init__(self, qubit: int, p: float) -> None:
        self.__dict__.update(qubits=checked_qubit(qubit), p=checked_probability("p", p))


@dataclass(frozen=True, init=False)
class PauliChannel(Gate):
    """At most one of the given Pauli errors, each with its probability.

    The identity takes what is left. If it is listed, the probabilities must sum to 1.

    >>> PauliChannel([0, 1], {"ZZ": 0.02, "XI": 0.01}).errors
    (('XI', 0.01), ('ZZ', 0.02))
    """

    errors: tuple[tuple[str, float], ...]

    def __init__(self, qubits: Iterable[int], errors: Mapping[str, float]) -> None:
        qubits = checked_qubits(qubits)
        table = _checked_table(errors, len(qubits), "probability", checked_probability)
        total = math.fsum(map(float, errors.values()))
        if total > 1 + _SUM_TOLERANCE:
            raise ValueError(f"The probabilities must sum to at most 1, not {total}.")
        if "I" * len(qubits) in errors and total < 1 - _SUM_TOLERANCE:
            raise ValueError(
                f"With the identity listed, the probabilities must sum to 1, not {total}. "
                "Leave the identity out, and it takes the rest."
            )
        self.__dict__.update(qubits=qubits, errors=table)


@dataclass(frozen=True, init=False)
class PauliLindblad(Gate):
    """Independent Pauli errors: each scales the strings it anticommutes with by exp(-2 rate).

    >>> PauliLindblad([0, 1], {"XI": 1e-3, "ZZ": 2e-3}).generators
    (('XI', 0.001), ('ZZ', 0.002))
    """

    generators: tuple[tuple[str, float], ...]

    def __init__(self, qubits: Iterable[int], generators: Mapping[str, float]) -> None:
        qubits = checked_qubits(qubits)
        self.__dict__.update(
            qubits=qubits, generators=_checked_table(generators, len(qubits), "rate", _checked_rate)
        )


@dataclass(frozen=True, init=False)
class AmplitudeDamping(Gate):
    """Relaxation by a fraction gamma towards the state with the given population of |1>.

    The Bloch vector's x and y shrink by sqrt(1 - gamma), and its z becomes
    (1 - gamma) z + gamma (1 - 2 excited_population). At gamma = 1 it is a reset.

    >>> AmplitudeDamping(0, 0.05)
    AmplitudeDamping(qubits=(0,), gamma=0.05, excited_population=0.0)
    """

    gamma: float
    excited_population: float

    def __init__(self, qubit: int, gamma: float, *, excited_population: float = 0.0) -> None:
        self.__dict__.update(
            qubits=checked_qubit(qubit),
            gamma=checked_probability("gamma", gamma),
            excited_population=checked_probability("excited_population", excited_population),
        )


def _checked_rate(name: str, value: Any) -> float:
    rate = checked_real(name, value)
    if rate < 0:
        raise ValueError(f"{name} must not be negative, not {value}: that would be no channel.")
    return rate


def _checked_table(
    table: Mapping[str, float], width: int, quantity: str, check: Callable[[str, Any], float]
) -> tuple[tuple[str, float], ...]:
    """The entries that have any effect, sorted so that equal channels compare equal."""
    if not isinstance(table, Mapping):
        raise TypeError(
            f"Expected a dict from label to {quantity}, such as {{'X': 0.01}}, "
            f"not {type(table).__name__}."
        )
    entries = [
        (checked_label(label, width), check(f"The {quantity} of {label}", value))
        for label, value in table.items()
    ]
    return tuple(sorted((label, value) for label, value in entries if value and label.strip("I")))
