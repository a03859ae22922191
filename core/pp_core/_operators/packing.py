"""Array code on keys: to and from other libraries' arrays, and what a key says of its string."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pp_core._operators.keys import ONE, QUBITS_PER_WORD, X_BITS, Ints, Words, words_for

Bits = NDArray[np.bool_]
Codes = NDArray[np.uint8]

_SHIFTS_IN_BYTE = np.array([0, 2, 4, 6], np.uint8)
_CODES_IN_BYTE = np.arange(256, dtype=np.uint8)[:, None] >> _SHIFTS_IN_BYTE & np.uint8(3)


def pack(x: ArrayLike, z: ArrayLike) -> Words:
    """Pack boolean (terms, qubits) arrays, in which Y sets both, into keys."""
    x_bits, z_bits = np.asarray(x, bool).view(np.uint8), np.asarray(z, bool).view(np.uint8)
    return pack_codes(x_bits | z_bits << np.uint8(1))


def unpack(keys: Words, num_qubits: int) -> tuple[Bits, Bits]:
    """The boolean (terms, qubits) arrays x and z."""
    codes = unpack_codes(keys, num_qubits)
    return (codes & np.uint8(1)).view(bool), (codes >> np.uint8(1)).view(bool)


def pack_codes(codes: Codes) -> Words:
    """Pack a (terms, qubits) array of two-bit codes into keys."""
    terms, num_qubits = codes.shape
    packed = np.zeros((terms, 8 * words_for(num_qubits)), np.uint8)
    for place, shift in enumerate(_SHIFTS_IN_BYTE):
        every_fourth = codes[:, place::4]
        packed[:, : every_fourth.shape[1]] |= every_fourth << shift
    return packed.view(np.uint64)


def unpack_codes(keys: Words, num_qubits: int) -> Codes:
    """The (terms, qubits) array of two-bit codes."""
    used_bytes = np.ascontiguousarray(keys).view(np.uint8)[:, : -(-num_qubits // 4)]
    codes = _CODES_IN_BYTE.view(np.uint32)[:, 0][used_bytes]
    return np.ascontiguousarray(codes).view(np.uint8)[:, :num_qubits]


def pack_sparse(
    codes: ArrayLike, qubits: ArrayLike, boundaries: ArrayLike, num_qubits: int
) -> Words:
    """Pack strings given as lists: string t has the entries boundaries[t]:boundaries[t + 1].

    The caller sees to it that qubits are in range and distinct within a string.
    """
    lengths = np.diff(np.asarray(boundaries)).astype(np.int64)
    words = words_for(num_qubits)
    word, place = np.divmod(np.asarray(qubits).astype(np.int64), QUBITS_PER_WORD)
    word += words * np.arange(len(lengths)).repeat(lengths)
    keys = np.zeros(len(lengths) * words, np.uint64)
    # The bits are disjoint, so adding them sets them, and NumPy has a fast path for adding.
    np.add.at(keys, word, np.asarray(codes).astype(np.uint64) << (2 * place).astype(np.uint64))
    return keys.reshape(len(lengths), words)


def unpack_sparse(keys: Words) -> tuple[Codes, Ints, Ints]:
    """The codes, qubits and boundaries that `pack_sparse` takes, with qubits in rising order."""
    as_bytes = np.ascontiguousarray(keys).view(np.uint8)
    rows, columns = np.nonzero(as_bytes)
    codes = _CODES_IN_BYTE[as_bytes[rows, columns]]
    entry, place = np.nonzero(codes)
    boundaries = np.concatenate([[0], np.cumsum(weights(keys))])
    return codes[entry, place], 4 * columns[entry] + place, boundaries


def weights(keys: Words) -> Ints:
    """The number of letters other than I in each string."""
    return _count_bits((keys | keys >> ONE) & X_BITS)


def xy_weights(keys: Words) -> Ints:
    """The number of X and Y letters in each string."""
    return _count_bits(keys & X_BITS)


def anticommute(keys: Words, key: Words) -> Bits:
    """Whether each string anticommutes with the one string `key`."""
    swapped = (key & X_BITS) << ONE | (key >> ONE) & X_BITS
    return _count_bits(keys & swapped) % 2 == 1


def _count_bits(keys: Words) -> Ints:
    return np.einsum("tw->t", np.bitwise_count(keys), dtype=np.int64)
