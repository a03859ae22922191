"""Splitting a Clifford tableau into Pauli quarter turns.

A string is a Python int with two bits a qubit, X below Z. A tableau lists the signed images of
X_0, Z_0, X_1, Z_1 and so on, so that row i is the image of the string 1 << i.

A quarter turn about h adds h to each string that anticommutes with it. If the tableau sends v to
a string w that anticommutes with v, a turn about v + w puts v back and moves nothing that was
already in place. So at most 2n such turns undo a tableau, and a few more where there is no such v.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

Turns = tuple[tuple[str, int], ...]

_TO_DIGITS = str.maketrans("IXZY", "0123")


def encode(label: str) -> int:
    """The bits of a label."""
    return int(label[::-1].translate(_TO_DIGITS), 4)


def decode(string: int, width: int) -> str:
    """The label of some bits."""
    return "".join(["IXZY"[string >> 2 * qubit & 3] for qubit in range(width)])


def partner_bits(string: int, width: int) -> int:
    """Swap X and Z. Strings a and b anticommute if `partner_bits(a) & b` has odd parity."""
    x_bits = _x_bits(width)
    return (string & x_bits) << 1 | string >> 1 & x_bits


def check_commutation(images: Sequence[int]) -> None:
    """Refuse images that do not commute as the X_i and Z_i do."""
    size = len(images)
    packed = b"".join(image.to_bytes(-(-size // 8), "little") for image in images)
    rows = np.frombuffer(packed, np.uint8).reshape(size, -1)
    bits = np.unpackbits(rows, axis=1, count=size, bitorder="little").astype(np.float32)
    partners = np.arange(size) ^ 1
    wrong = (bits @ bits[:, partners].T % 2).astype(bool)
    wrong[np.arange(size), partners] ^= True
    if wrong.any():
        i, j = map(int, np.argwhere(wrong)[0])
        raise ValueError(
            f"The images are no Clifford: those of {'XZ'[i % 2]}_{i // 2} and "
            f"{'XZ'[j % 2]}_{j // 2} must {'anticommute' if i ^ 1 == j else 'commute'}."
        )


def turns_of(images: Sequence[int], negative: Sequence[bool]) -> Turns:
    """The turns, in circuit order, of a valid tableau with the given signs."""
    width = len(images) // 2
    images, negative = list(images), list(negative)
    axes = []
    while axis := _next_axis(images):
        axes.append(axis)
        partner = partner_bits(axis, width)
        for row, image in enumerate(images):
            if (partner & image).bit_count() & 1:
                images[row] ^= axis
                negative[row] ^= product_phase(axis, image, width) == 3
    # What is left only flips signs, so it is a Pauli. The gate is that, then the turns undone.
    pauli = sum(1 << (row ^ 1) for row, flipped in enumerate(negative) if flipped)
    return _absorb(pauli, axes[::-1], width)


def _x_bits(width: int) -> int:
    return (1 << 2 * width) // 3


def product_phase(left: int, right: int, width: int) -> int:
    """The k for which left * right = i^k (left xor right)."""
    x_bits = _x_bits(width)
    y_left, y_right, y_product = (
        (string & string >> 1 & x_bits).bit_count() for string in (left, right, left ^ right)
    )
    return (y_left + y_right - y_product + 2 * (left >> 1 & right & x_bits).bit_count()) % 4


def _next_axis(images: list[int]) -> int:
    """The axis of a turn that brings the tableau nearer to the identity, or 0 if it is there."""
    shifts = {row: image ^ 1 << row for row, image in enumerate(images) if image != 1 << row}
    if direct := [shift for row, shift in shifts.items() if shift >> (row ^ 1) & 1]:
        return min(direct, key=int.bit_count)
    for row, shift in shifts.items():  # Else try for v a product of two generators.
        rest = shift
        while rest:
            other = (rest.bit_length() - 1) ^ 1
            rest ^= 1 << (other ^ 1)
            if not shifts.get(other, 0) >> (row ^ 1) & 1:
                return shift ^ shifts.get(other, 0)
    # Every string commutes with its image, as under CX. Any of these turns ends that.
    return next(iter(shifts.values()), 0)


def _absorb(pauli: int, axes: list[int], width: int) -> Turns:
    """The turns for a Pauli followed by a backward quarter turn about each axis.

    Reversing a quarter turn multiplies it by its axis, which often saves the half turn.
    """
    chosen = _combination(pauli, axes)
    turns = []
    for position, axis in enumerate(axes):
        reverse = (partner_bits(axis, width) & pauli).bit_count() & 1  # The Pauli moves past it.
        if chosen >> position & 1:
            pauli ^= axis
            reverse ^= 1
        turns.append((decode(axis, width), 1 if reverse else 3))
    if pauli:
        turns.append((decode(pauli, width), 2))
    return tuple(turns)


def _combination(target: int, vectors: list[int]) -> int:
    """A mask of the vectors whose xor is the target, or 0 if there is none."""
    pivots: dict[int, tuple[int, int]] = {}

    def reduced(vector: int, mask: int) -> tuple[int, int]:
        while pivot := pivots.get(vector.bit_length()):
            vector, mask = vector ^ pivot[0], mask ^ pivot[1]
        return vector, mask

    for position, vector in enumerate(vectors):
        vector, mask = reduced(vector, 1 << position)
        if vector:
            pivots[vector.bit_length()] = vector, mask
    rest, mask = reduced(target, 0)
    return 0 if rest else mask
