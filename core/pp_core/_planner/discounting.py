"""Where only a value is wanted, drops terms that can add next to nothing to it.

Many circuits open with one-qubit rotations and then diagonal ones. The first make a product
state, in which qubit q has *coherence* r_q, the length of its Bloch vector's x and y. The others
change only phases. After both, a string's expectation is at most the product of r_q over its
X and Y letters. With small angles that is tiny for nearly every term, just where the sum is
largest, and it is also all the error that dropping the term can cause.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_core._intrinsics import lowest_bit, popcount
from pp_core._jit import inlined, kernel
from pp_core._operators.keys import QUBITS_PER_WORD, X_BITS, Floats, Words, product_phase, support
from pp_core._planner.program import DISCOUNT, ROTATE, SCALE, STEP, Program


class Discounting:
    """A program with DISCOUNT steps among those last steps, if it ends in any."""

    def __init__(self, program: Program, bloch: Floats, words: int) -> None:
        self._plain = self.program = program
        self._letters = np.zeros((QUBITS_PER_WORD * words, 4))  # Expectations, by two-bit code.
        self._letters[: len(bloch), 1:] = bloch[:, [0, 2, 1]]
        first, opening, _, entangled = self._open(program.numbers)
        if first > 0 and entangled.any():  # With no diagonal gates, pruning alone does as well.
            # Before the diagonal gates, and after them for the terms that they have made. Each
            # ends the layer before it, so that what it drops is never shuffled.
            places = sorted({first, max(first, opening)})
            added = np.zeros(len(places), STEP)
            added["kind"], added["first_number"] = DISCOUNT, len(program.numbers)
            for field in ("gate", "layer"):
                added[field] = program.steps[field][np.subtract(places, 1)]
            self.program = program._replace(steps=np.insert(program.steps, places, added))

    def extend(self, numbers: Floats) -> Floats:
        """Append, for each k from 0 up, the largest product of k coherences at these numbers."""
        letters = self._open(numbers)[2]
        coherences = np.sort(np.hypot(letters[:, 1], letters[:, 3]))[::-1]
        return np.concatenate([numbers, [1.0], np.cumprod(coherences)])

    def _open(self, numbers: Floats) -> tuple[int, int, Floats, Words]:
        letters = self._letters.copy()
        entangled = np.zeros(len(letters) // QUBITS_PER_WORD, np.uint64)
        starts = _rotate_state(self._plain._replace(numbers=numbers), letters, entangled)
        return *starts, letters, entangled


@inlined
def _rotate_qubit(letters: Floats, axis: Any, stay: float, move: float) -> None:
    first = axis % 3 + 1
    second = first ^ axis
    if product_phase(np.uint64(axis), np.uint64(first)) & 2:
        move = -move
    one, other = letters[first], letters[second]
    letters[first], letters[second] = stay * one + move * other, stay * other - move * one


@kernel
def _rotate_state(program: Program, letters: Floats, entangled: Words) -> tuple[int, int]:
    """Apply the opening one-qubit rotations to the state.

    Returns where the last steps start, and where among them the first such rotation is.
    """
    steps, strings, entries, numbers = program
    opening = 0
    for position in range(len(steps) - 1, -1, -1):
        step = steps[position]
        if step.kind == SCALE and step.first_number == 0:
            continue  # Pruning, which changes no value.
        if step.kind != ROTATE:
            return position + 1, opening
        string = strings[step.first_string]
        word, bits = entries[string.first_entry].word, entries[string.first_entry].bits
        on_one_qubit = string.last_entry == string.first_entry + 1 and popcount(support(bits)) == 1
        if on_one_qubit and not support(bits) & entangled[word]:
            bit = lowest_bit(support(bits))
            stay, move = numbers[step.first_number], numbers[step.first_number + 1] * string.sign
            axis = np.int64(bits >> np.uint64(bit))
            _rotate_qubit(letters[QUBITS_PER_WORD * word + (bit >> 1)], axis, stay, move)
            opening = position
            continue
        for at in range(string.first_entry, string.last_entry):
            if entries[at].bits & X_BITS:
                return position + 1, opening
            entangled[entries[at].word] |= support(entries[at].bits)
    return 0, opening
