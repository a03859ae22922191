"""Fitting the values that a circuit keeps aside onto few ancillas.

While a circuit is built, each such value gets a wire of its own, which is written once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from pp_core._conversion.placing import Gates
from pp_core.gates import Gate

FIRST_WIRE = 2**20  # Past any qubit, so that a gate beyond the width is not taken for an ancilla.


class Write(NamedTuple):
    """Gates that start some wires afresh, and that may be left out if nothing reads those."""

    wires: tuple[int, ...]
    gates: Gates


def allocate(steps: Sequence[Gate | Write], num_qubits: int) -> tuple[list[Gate], int]:
    """Return the gates on real ancillas, and how many those are.

    Going backwards, a wire takes an ancilla where it is last read and frees it where it is written.
    """
    live: dict[int, int] = {}
    free: deque[int] = deque()

    def ancilla_of(wire: int) -> int:
        if wire not in live:
            live[wire] = free.popleft() if free else num_qubits + len(live)
        return live[wire]

    def placed(gate: Gate) -> Gate:
        if max(gate.qubits) < FIRST_WIRE:
            return gate
        return gate._on(tuple([q if q < FIRST_WIRE else ancilla_of(q) for q in gate.qubits]))

    gates: list[Gate] = []
    for step in reversed(steps):
        if not isinstance(step, Write):
            gates.append(placed(step))
        elif any(wire in live for wire in step.wires):
            gates += map(placed, reversed(step.gates))
            free.extend(live.pop(wire) for wire in step.wires if wire in live)
    return gates[::-1], len(free)
