"""Proves a circuit symmetric from its gates alone, at any depth and with any noise.

Each gate sinks to the earliest level that the gates it may not commute with allow. Gates of one
level commute, so a permutation that maps every level onto itself leaves the circuit as it is.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence

from pp_core._circuit import Circuit
from pp_core.gates import (
    Clifford,
    Dephasing,
    Depolarizing,
    Gate,
    ImaginaryRotation,
    PauliChannel,
    PauliLindblad,
    PauliRotation,
    Projector,
    TermMap,
    TermScaling,
)

# Parts commute if they have the same mark on each qubit that they share: a letter, or _NOISE.
_NOISE, _ANYTHING = "noise", "anything"
Part = tuple[Hashable, dict[int, str]]


def has_same_gates(circuit: Circuit, permutation: Sequence[int]) -> bool:
    """Whether permuting the qubits only reorders gates that commute. False proves nothing."""
    if any(isinstance(gate, TermMap | TermScaling) for gate in circuit.gates):
        return False  # A user's function may do anything.
    wires = range(circuit.num_qubits + circuit.num_ancillas)
    images = [*map(int, permutation), *wires[circuit.num_qubits :]]
    return _levels(circuit, wires) == _levels(circuit, images)


def _levels(circuit: Circuit, images: Sequence[int]) -> Counter[tuple[int, Hashable]]:
    found: Counter[tuple[int, Hashable]] = Counter()
    deepest: dict[int, dict[str, int]] = defaultdict(dict)  # By qubit, and then by mark.
    for gate in circuit.gates:
        for content, marks in _parts(gate, tuple(images[qubit] for qubit in gate.qubits)):
            blocking = (
                level
                for qubit, mark in marks.items()
                for other, level in deepest[qubit].items()
                if other != mark or mark == _ANYTHING
            )
            level = 1 + max(blocking, default=0)
            for qubit, mark in marks.items():
                deepest[qubit][mark] = max(level, deepest[qubit].get(mark, 0))
            found[level, (content, frozenset(marks.items()))] += 1
    return found


def _parts(gate: Gate, qubits: tuple[int, ...]) -> Iterator[Part]:
    """A gate on these qubits, in a form that hides the order in which it lists them."""
    noise = dict.fromkeys(qubits, _NOISE)
    if isinstance(gate, PauliRotation):
        yield (PauliRotation, gate.angle), _letters(gate.paulis, qubits)
    elif isinstance(gate, ImaginaryRotation):
        yield (ImaginaryRotation, gate.tau), _letters(gate.paulis, qubits)
    elif isinstance(gate, Projector):
        yield (Projector, gate.outcome), _letters(gate.paulis, qubits)
    elif isinstance(gate, Clifford):
        for label, turns in gate.turns:
            yield (Clifford, turns), _letters(label, qubits)
    elif isinstance(gate, Depolarizing | Dephasing):
        yield (type(gate).__name__, gate.p), noise
    elif isinstance(gate, PauliChannel):
        yield frozenset((frozenset(_letters(e, qubits).items()), p) for e, p in gate.errors), noise
    elif isinstance(gate, PauliLindblad):
        for label, rate in gate.generators:
            letters = _letters(label, qubits)
            yield (frozenset(letters.items()), rate), dict.fromkeys(letters, _NOISE)
    else:
        yield gate._on(qubits), dict.fromkeys(qubits, _ANYTHING)


def _letters(label: str, qubits: Sequence[int]) -> dict[int, str]:
    return {qubit: letter for qubit, letter in zip(qubits, label, strict=True) if letter != "I"}
