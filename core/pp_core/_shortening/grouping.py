"""Sorts Pauli strings into qubit-wise commuting groups, each of which one basis measures."""

from __future__ import annotations

import numpy as np

from pp_core._intrinsics import lowest_bit, popcount
from pp_core._jit import kernel
from pp_core._operators.keys import ONE, QUBITS_PER_WORD, X_BITS, Ints, Words, support, swap_xz

UNPLACED = -1
_LETTER_BITS = np.uint64(3)


def first_fit(keys: Words, max_groups: int) -> Ints:
    """Put each string in turn in the first group that takes it, or else mark it `UNPLACED`."""
    bases = np.zeros((keys.shape[1], min(max_groups, len(keys))), np.uint64)
    groups = np.empty(len(keys), np.int64)
    _first_fit(np.ascontiguousarray(keys), bases, np.empty_like(bases[0]), groups)
    return groups


def largest_first(keys: Words) -> Ints:
    """The group of each string when those that clash with the most others are placed first.

    Ties go to the earlier string. This greedy colouring is how estimators group the terms that
    they are given, so it counts the circuits that a device will really run.
    """
    clashing = np.zeros((QUBITS_PER_WORD * keys.shape[1], 4, len(keys) // 64 + 1), np.uint64)
    clashes = np.empty(len(keys), np.int64)
    _count_clashes(np.ascontiguousarray(keys), clashing, np.empty_like(clashing[0, 0]), clashes)
    order = np.argsort(-clashes, kind="stable")
    groups = np.empty(len(keys), np.int64)
    groups[order] = first_fit(keys[order], len(keys))
    return groups


def dictionary_order(keys: Words) -> Ints:
    """The order of the strings' labels, written with the last qubit first."""
    return np.lexsort((keys ^ keys >> ONE & X_BITS).T)  # Swaps the codes of Y and Z.


@kernel
def _first_fit(keys: Words, bases: Words, clashes: Words, groups: Ints) -> None:
    """`bases` has a row for each word, so that a key meets many groups in one vector operation."""
    opened = 0
    for row in range(len(keys)):
        for group in range(opened):
            clashes[group] = 0
        for word in range(keys.shape[1]):
            partner = swap_xz(keys[row, word])
            if partner:
                for group in range(opened):
                    overlap = partner & bases[word, group]
                    clashes[group] |= (overlap ^ overlap >> ONE) & X_BITS
        group = 0
        while group < opened and clashes[group]:
            group += 1
        if group == len(clashes):
            groups[row] = UNPLACED
        else:
            groups[row] = group
            opened += group == opened
            for word in range(keys.shape[1]):
                bases[word, group] |= keys[row, word]


@kernel
def _count_clashes(keys: Words, clashing: Words, union: Words, clashes: Ints) -> None:
    """`clashing[qubit, letter]` becomes a bit set of the rows with another letter there."""
    for row in range(len(keys)):
        for word in range(keys.shape[1]):
            places = support(keys[row, word])
            while places:
                place = lowest_bit(places)
                places &= places - ONE
                qubit = word * QUBITS_PER_WORD + place // 2
                letter = np.int64(keys[row, word] >> np.uint64(place) & _LETTER_BITS)
                for other in range(1, 4):
                    if other != letter:
                        clashing[qubit, other, row // 64] |= ONE << np.uint64(row % 64)
    for row in range(len(keys)):
        for chunk in range(len(union)):
            union[chunk] = 0
        for word in range(keys.shape[1]):
            places = support(keys[row, word])
            while places:
                place = lowest_bit(places)
                places &= places - ONE
                qubit = word * QUBITS_PER_WORD + place // 2
                letter = np.int64(keys[row, word] >> np.uint64(place) & _LETTER_BITS)
                for chunk in range(len(union)):
                    union[chunk] |= clashing[qubit, letter, chunk]
        count = 0
        for chunk in range(len(union)):
            count += popcount(union[chunk])
        clashes[row] = count
