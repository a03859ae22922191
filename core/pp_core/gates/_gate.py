"""What all gates share, and the checks of their arguments."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Real
from operator import index
from typing import Any, Self

from pp_core._expressions import Expression


@dataclass(frozen=True, init=False)
class Gate:
    """The base class of the native gates, for annotations and `isinstance`.

    >>> from pp_core.gates import Dephasing
    >>> gate = Dephasing(3, 0.1)
    >>> isinstance(gate, Gate), gate.qubits
    (True, (3,))
    """

    # Subclasses fill `__dict__` directly: a frozen dataclass's own `__init__` is much slower.
    qubits: tuple[int, ...]

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The expressions through which this gate depends on parameters."""
        return ()

    def _on(self, qubits: tuple[int, ...]) -> Self:
        """This gate on as many other qubits, which the caller has checked."""
        gate = object.__new__(type(self))
        gate.__dict__.update(self.__dict__, qubits=qubits)
        return gate

    def _content(self) -> list[Any]:
        """What defines this gate, as JSON data that is the same in every process."""
        return [type(self).__name__, *(getattr(self, field.name) for field in fields(self))]


def checked_qubits(qubits: Iterable[int]) -> tuple[int, ...]:
    """Return one or more distinct qubit indices as a tuple of ints."""
    try:
        if isinstance(qubits, set | frozenset):
            raise TypeError  # A set has no order to match letters with.
        checked = tuple(map(index, qubits))
    except TypeError:
        raise TypeError(f"qubits must be a list of ints, such as [0, 1], not {qubits!r}.") from None
    if not checked:
        raise ValueError("A gate needs at least one qubit.")
    if min(checked) < 0:
        raise ValueError(f"Qubit indices must not be negative, but they are {list(checked)}.")
    if len(set(checked)) != len(checked):
        raise ValueError(f"A gate's qubits must be distinct, but they are {list(checked)}.")
    return checked


def checked_qubit(qubit: int) -> tuple[int, ...]:
    """Return the `qubits` of a one-qubit gate."""
    try:
        return checked_qubits((qubit,))
    except TypeError:
        raise TypeError(f"qubit must be one int, not {type(qubit).__name__} {qubit!r}.") from None


def checked_label(label: str, width: int) -> str:
    """Return a Pauli label that has one letter for each qubit."""
    if not isinstance(label, str):
        raise TypeError(f"A Pauli label must be a str, such as 'XZ', not {label!r}.")
    if label.strip("IXYZ"):
        raise ValueError(
            f"Label {label!r} contains non-Pauli characters {sorted(set(label) - set('IXYZ'))}. "
            "Use only I, X, Y and Z."
        )
    if len(label) != width:
        raise ValueError(
            f"Label {label!r} has {len(label)} letters for {width} qubits. Give one for each."
        )
    return label


def checked_real(name: str, value: Any) -> float:
    """Return a finite real number as a float."""
    if type(value) is not float and not isinstance(value, Real):
        hint = " To vary it, use gates.ParametricMap." if isinstance(value, Expression) else ""
        kind = type(value).__name__
        raise TypeError(f"{name} must be a real number, not {kind} {value!r}.{hint}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def checked_probability(name: str, value: Any) -> float:
    """Return a number in [0, 1] as a float."""
    probability = checked_real(name, value)
    if not 0 <= probability <= 1:
        raise ValueError(f"{name} is a probability and must lie in [0, 1], not {value}.")
    return probability
