"""Any channel on a few qubits, as a matrix on Pauli strings."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pp_core.gates._gate import Gate, checked_qubits
from pp_core.gates._matrices import (
    DUST,
    INPUT_TOLERANCE,
    Floats,
    check_dense_width,
    check_unitary,
    checked_array,
    choi_matrix,
    transfer_matrix,
)

_CHANNEL_TOLERANCE = 1e-8


@dataclass(frozen=True, init=False, eq=False)
class TransferMap(Gate):
    """A channel E on k <= 5 qubits, as the matrix Tr[P_i E(P_j)] / 2^k.

    E acts on states. Strings are in the order I, X, Y, Z, the first qubit most significant.
    This is the slowest kind of gate to propagate, so prefer another where one fits.

    >>> bit_flip = TransferMap(np.diag([1, 1, 0.8, 0.8]), [0])
    >>> float(bit_flip.matrix[3, 3])
    0.8
    """

    matrix: Floats

    def __init__(self, matrix: ArrayLike, qubits: Iterable[int]) -> None:
        qubits = checked_qubits(qubits)
        check_dense_width(len(qubits))
        array = checked_array("The transfer matrix", matrix, 4 ** len(qubits))
        _check_channel(array)
        self.__dict__.update(qubits=qubits, matrix=_cleaned(array.real))

    @classmethod
    def from_unitary(cls, unitary: ArrayLike, qubits: Iterable[int]) -> TransferMap:
        """The channel rho -> U rho U^dagger.

        >>> TransferMap.from_unitary([[0, 1], [1, 0]], [0]).matrix.diagonal()
        array([ 1.,  1., -1., -1.])
        """
        qubits = checked_qubits(qubits)
        check_dense_width(len(qubits))
        array = checked_array("The unitary", unitary, 2 ** len(qubits))
        check_unitary(array)
        return cls._of(transfer_matrix(array[None]), qubits)

    @classmethod
    def from_kraus(cls, operators: ArrayLike, qubits: Iterable[int]) -> TransferMap:
        """The channel rho -> sum of K rho K^dagger.

        >>> reset = TransferMap.from_kraus([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], [0])
        >>> reset.matrix[:, 0]
        array([1., 0., 0., 1.])
        """
        qubits = checked_qubits(qubits)
        check_dense_width(len(qubits))
        kraus = checked_array("The Kraus operators", operators, 2 ** len(qubits), ndim=3)
        matrix = transfer_matrix(kraus)
        if not (defect := _trace_defect(matrix)) <= INPUT_TOLERANCE:
            raise ValueError(
                "The Kraus operators are no channel: the sum of K^dagger K is off the identity "
                f"by {defect:.3g}. Check that none is missing or wrongly scaled."
            )
        return cls._of(matrix, qubits)

    @classmethod
    def _of(cls, matrix: Floats, qubits: tuple[int, ...]) -> TransferMap:
        """Wrap a matrix that is known to be a channel."""
        gate = object.__new__(cls)
        gate.__dict__.update(qubits=qubits, matrix=_cleaned(matrix))
        return gate

    def _content(self) -> list[Any]:
        digest = hashlib.sha256(self.matrix.astype("<f8").tobytes()).hexdigest()
        return ["TransferMap", self.qubits, digest]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TransferMap):
            return NotImplemented
        return self.qubits == other.qubits and np.array_equal(self.matrix, other.matrix)

    def __hash__(self) -> int:
        return hash((self.qubits, self.matrix.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self.matrix, self.qubits)  # A pickled array would come back writeable.


def _cleaned(matrix: Floats) -> Floats:
    """A read-only copy without rounding dust, which would make terms where there are none."""
    cleaned = np.ascontiguousarray(np.where(np.abs(matrix) < DUST, 0.0, matrix))
    cleaned[0] = 0.0
    cleaned[0, 0] = 1.0
    cleaned.flags.writeable = False
    return cleaned


def _trace_defect(matrix: Any) -> float:
    return max(abs(matrix[0, 0] - 1), np.abs(matrix[0, 1:]).max())


def _check_channel(matrix: Any) -> None:
    if np.abs(matrix.imag).max() > _CHANNEL_TOLERANCE:
        raise ValueError(
            "The matrix is no channel: a transfer matrix is real. "
            "For a unitary, use TransferMap.from_unitary."
        )
    if _trace_defect(matrix) > _CHANNEL_TOLERANCE:
        raise ValueError(
            "The matrix is no channel: it does not preserve the trace, as its first row is not "
            "(1, 0, ..., 0). If it acts on observables, transpose it."
        )
    if (lowest := np.linalg.eigvalsh(choi_matrix(matrix.real))[0]) < -_CHANNEL_TOLERANCE:
        raise ValueError(
            "The matrix is no channel: it is not completely positive, as its Choi matrix has "
            f"the eigenvalue {lowest:.3g}."
        )
