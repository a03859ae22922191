"""Clifford gates of any width."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from pp_core.gates._gate import Gate, checked_label, checked_qubits
from pp_core.gates._matrices import DUST, Complexes, check_unitary, checked_array, pauli_matrix
from pp_core.gates._tableau import Turns, check_commutation, encode, turns_of

_CX = (("ZI", 1), ("IX", 1), ("ZX", 3))
NAMED: Mapping[str, tuple[int, Turns]] = MappingProxyType(
    {
        "i": (1, ()),
        "x": (1, (("X", 2),)),
        "y": (1, (("Y", 2),)),
        "z": (1, (("Z", 2),)),
        "h": (1, (("Y", 1), ("X", 2))),
        "s": (1, (("Z", 1),)),
        "sdg": (1, (("Z", 3),)),
        "sx": (1, (("X", 1),)),
        "sxdg": (1, (("X", 3),)),
        "sy": (1, (("Y", 1),)),
        "sydg": (1, (("Y", 3),)),
        "cx": (2, _CX),
        "cy": (2, (("ZI", 1), ("IY", 1), ("ZY", 3))),
        "cz": (2, (("ZI", 1), ("IZ", 1), ("ZZ", 3))),
        "swap": (2, (("XX", 1), ("YY", 1), ("ZZ", 1))),
        "iswap": (2, (("XX", 3), ("YY", 3))),
        "ecr": (2, (("ZX", 1), ("XI", 2))),
        "dcx": (2, (*_CX, ("IZ", 1), ("XI", 1), ("XZ", 3))),
    }
)


@dataclass(frozen=True, init=False)
class Clifford(Gate):
    """A unitary that maps Pauli strings to Pauli strings, so that it adds no terms.

    Make one with `named`, `from_unitary` or `from_images`. Up to a phase it is the product of
    its `turns`: each (P, k) is exp(-i k pi P / 4), and the first acts first.

    >>> Clifford.named("s", [4])
    Clifford(qubits=(4,), turns=(('Z', 1),))
    """

    turns: Turns

    def __init__(self, *args: object) -> None:
        raise TypeError("Make a Clifford with Clifford.named, .from_unitary or .from_images.")

    @classmethod
    def named(cls, name: str, qubits: Iterable[int]) -> Clifford:
        """One of i, x, y, z, h, s, sdg, sx, sxdg, sy, sydg, cx, cy, cz, swap, iswap, ecr, dcx.

        >>> Clifford.named("cx", [0, 1]).qubits  # The control comes first.
        (0, 1)
        """
        if not isinstance(name, str):
            raise TypeError(f"A Clifford's name must be a str, such as 'cx', not {name!r}.")
        if name.lower() not in NAMED:
            raise ValueError(
                f"No Clifford is named {name!r}. Use one of {', '.join(NAMED)}, "
                "or Clifford.from_unitary."
            )
        width, turns = NAMED[name.lower()]
        qubits = checked_qubits(qubits)
        if len(qubits) != width:
            raise ValueError(f"The gate {name} acts on {width} qubits, not on {list(qubits)}.")
        return cls._of(turns, qubits)

    @classmethod
    def from_unitary(cls, unitary: ArrayLike, qubits: Iterable[int]) -> Clifford:
        """The gate with this matrix, which must be a Clifford to within float error.

        >>> Clifford.from_unitary([[1, 0], [0, 1j]], [0]).turns
        (('Z', 1),)
        """
        qubits = checked_qubits(qubits)
        array = checked_array("The unitary", unitary, 2 ** len(qubits))
        check_unitary(array)
        if (turns := clifford_turns(array)) is None:
            raise ValueError(
                "The unitary is no Clifford to within float error. Use TransferMap.from_unitary."
            )
        return cls._of(turns, qubits)

    @classmethod
    def from_images(
        cls, x_images: Sequence[str], z_images: Sequence[str], qubits: Iterable[int]
    ) -> Clifford:
        """The gate U for which these signed labels are U X_i U^dagger and U Z_i U^dagger.

        >>> Clifford.from_images(["-Y"], ["+Z"], [0]).turns
        (('Z', 3),)
        """
        qubits = checked_qubits(qubits)
        if len(x_images) != len(qubits) or len(z_images) != len(qubits):
            raise ValueError(
                f"A Clifford on {len(qubits)} qubits needs that many images of X and of Z, "
                f"not {len(x_images)} and {len(z_images)}."
            )
        signed = [image for pair in zip(x_images, z_images, strict=True) for image in pair]
        images = [encode(checked_label(_unsigned(image), len(qubits))) for image in signed]
        check_commutation(images)
        return cls._of(turns_of(images, [image[0] == "-" for image in signed]), qubits)

    @classmethod
    def _of(cls, turns: Turns, qubits: tuple[int, ...]) -> Clifford:
        """Wrap turns and qubits that are known to be valid."""
        gate = object.__new__(cls)
        gate.__dict__.update(qubits=qubits, turns=turns)
        return gate


def clifford_turns(unitary: Complexes) -> Turns | None:
    """The turns of a unitary, or None if it is no Clifford to within float error."""
    width = len(unitary).bit_length() - 1
    states, inverse = np.arange(len(unitary)), unitary.conj().T
    images, negative = [], []
    for qubit in range(width):
        bit = 1 << width - 1 - qubit
        for times_pauli in (unitary[:, states ^ bit], np.where(states & bit, -unitary, unitary)):
            if (image := signed_pauli(times_pauli @ inverse)) is None:
                return None
            images.append(encode(image[0]))
            negative.append(image[1].real < 0)
    return turns_of(images, negative)


def signed_pauli(matrix: Complexes) -> tuple[str, complex] | None:
    """The label P and factor c of a matrix that is c P to within float error, or None."""
    width = len(matrix).bit_length() - 1
    flips = int(np.abs(matrix[0]).argmax())
    corner = matrix[0, flips]
    label = ""
    for bit in (1 << shift for shift in reversed(range(width))):
        has_z = (matrix[bit, bit ^ flips] * corner.conjugate()).real < 0
        label += "IXZY"[bool(flips & bit) + 2 * bool(has_z)]
    pauli = pauli_matrix(label)
    factor = corner / pauli[0, flips]
    return (label, factor) if np.abs(matrix - factor * pauli).max() <= DUST else None


def _unsigned(image: str) -> str:
    return image[1:] if isinstance(image, str) and image.startswith(("+", "-")) else image
