"""Reads and writes lists of (letters, qubits, coefficient)."""

from __future__ import annotations

import cmath
import itertools
import operator
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from pp_core._operators.keys import LETTERS, Words, words_for
from pp_core._operators.merging import Coefficients
from pp_core._operators.packing import pack_sparse, unpack_sparse, weights

Term = tuple[str, Sequence[int], complex]

_FEW_TERMS = 32  # Up to here a loop beats the fixed cost of array code.
_CODES = {letter: code for code, letter in enumerate(LETTERS)}
_CODE_OF_BYTE = np.array([_CODES.get(chr(byte), 4) for byte in range(256)], np.uint8)
_BYTE_OF_CODE = np.frombuffer(LETTERS.encode(), np.uint8)


def read_key(paulis: str, qubits: Sequence[int], num_qubits: int) -> bytes:
    """Check one string, and return the bytes of its key."""
    if not isinstance(paulis, str):
        raise TypeError(f"A Pauli label must be a str such as 'ZZ', not {paulis!r}.")
    try:
        if isinstance(qubits, set | frozenset) and len(set(paulis)) > 1:
            raise TypeError  # A set has no order to match letters with.
        indices = [operator.index(qubit) for qubit in qubits]
    except TypeError:
        raise TypeError(
            f"The qubits of {paulis!r} must be a list of ints such as [0, 1], not {qubits!r}."
        ) from None
    if len(indices) != len(paulis):
        raise ValueError(
            f"Label {paulis!r} has {len(paulis)} letters for the {len(indices)} qubits {indices}. "
            "Give one qubit for each letter."
        )
    if len(set(indices)) != len(indices):
        raise ValueError(f"Label {paulis!r} names a qubit twice in {indices}.")
    key = 0
    for letter, qubit in zip(paulis, indices, strict=True):
        if letter not in _CODES:
            raise ValueError(
                f"Label {paulis!r} contains the non-Pauli character {letter!r}. "
                "Use only I, X, Y and Z, and put any sign in the coefficient."
            )
        if not 0 <= qubit < num_qubits:
            raise ValueError(
                f"Label {paulis!r} acts on qubit {qubit}, which is out of range for "
                f"num_qubits={num_qubits}. Qubits count from 0."
            )
        key |= _CODES[letter] << 2 * qubit
    return key.to_bytes(8 * words_for(num_qubits), "little")


def read_terms(terms: Sequence[Term], num_qubits: int) -> tuple[Words, Coefficients]:
    """Check and pack terms, one row each, in their order."""
    if len(terms) > _FEW_TERMS and (arrays := _read_at_once(terms, num_qubits)):
        return arrays
    keys, coeffs = bytearray(), []
    for term in terms:
        try:
            paulis, qubits, coeff = term
        except (TypeError, ValueError):
            raise TypeError(
                "Each term must be (letters, qubits, coefficient), as in [('ZZ', [0, 1], 1.0)], "
                f"not {term!r}."
            ) from None
        keys += read_key(paulis, qubits, num_qubits)
        coeffs.append(read_number(coeff, f"The coefficient of {paulis!r}"))
    shape = len(coeffs), words_for(num_qubits)
    return np.ndarray(shape, np.uint64, keys), np.array(coeffs)


def read_number(value: Any, name: str) -> float | complex:
    """Check a finite number, and return it as a float unless it has an imaginary part."""
    if type(value) is not float and not isinstance(value, Number):
        raise TypeError(f"{name} must be a number, not {type(value).__name__} {value!r}.")
    number = complex(value)  # type: ignore[arg-type]
    if not cmath.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value}.")
    return number if number.imag else number.real


def _read_at_once(terms: Sequence[Term], num_qubits: int) -> tuple[Words, Coefficients] | None:
    """Array code for plain input. At anything odd it gives None, and the loop finds the words."""
    try:
        if set(map(len, terms)) != {3}:
            return None
        labels, supports, numbers = (list(map(operator.itemgetter(i), terms)) for i in range(3))
        if not {set, frozenset}.isdisjoint(map(type, supports)):
            return None
        lengths = list(map(len, labels))
        if lengths != list(map(len, supports)):
            return None
        codes = _CODE_OF_BYTE[np.frombuffer("".join(labels).encode("ascii"), np.uint8)]
        indices = map(operator.index, itertools.chain.from_iterable(supports))
        qubits = np.fromiter(indices, np.int64, len(codes))
        coeffs = np.array(numbers)
    except (TypeError, ValueError, LookupError, OverflowError):
        return None
    if coeffs.ndim != 1 or coeffs.dtype.kind not in "ifc" or not np.isfinite(coeffs).all():
        return None
    if (codes > 3).any() or (qubits < 0).any() or (qubits >= num_qubits).any():
        return None
    boundaries = np.concatenate([[0], np.cumsum(lengths)])
    # A qubit named twice carries or overlaps, which leaves fewer X letters than entries.
    marks = pack_sparse(np.ones_like(codes), qubits, boundaries, num_qubits)
    if weights(marks).sum() != len(codes):
        return None
    dtype = complex if coeffs.dtype.kind == "c" else float
    return pack_sparse(codes, qubits, boundaries, num_qubits), coeffs.astype(dtype)


def write_terms(keys: Words, coeffs: Coefficients) -> list[tuple[str, list[int], Any]]:
    """The terms as tuples, in the order of their rows."""
    codes, qubits, boundaries = unpack_sparse(keys)
    letters, indices = _BYTE_OF_CODE[codes].tobytes().decode(), qubits.tolist()
    spans = itertools.pairwise(boundaries.tolist())
    return [
        (letters[start:stop], indices[start:stop], coeff)
        for (start, stop), coeff in zip(spans, coeffs.tolist(), strict=True)
    ]
