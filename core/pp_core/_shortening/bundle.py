"""Several observables as one sum, so that a layer costs one run however many they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_core._operators.keys import QUBITS_PER_WORD, Floats, Ints, Words, words_for
from pp_core._operators.pauli_sum import PauliSum


@dataclass(frozen=True)
class Bundle:
    """Real terms, each with the index of the observable that owns it."""

    keys: Words
    coeffs: Floats
    owners: Ints
    count: int  # Of observables.
    num_qubits: int

    @classmethod
    def of(cls, observables: Sequence[PauliSum]) -> Bundle:
        return cls(
            np.concatenate([op._keys for op in observables]),
            np.concatenate([op._coeffs for op in observables]),
            np.repeat(np.arange(len(observables)), [len(op) for op in observables]),
            len(observables),
            observables[0].num_qubits,
        )

    def __len__(self) -> int:
        return len(self.coeffs)

    def __getitem__(self, rows: Ints) -> Bundle:
        keys = self.keys.take(rows, axis=0)
        return Bundle(keys, self.coeffs[rows], self.owners[rows], self.count, self.num_qubits)

    def totals(self, amounts: NDArray[Any] | None = None) -> NDArray[Any]:
        """The sum of an amount for each term, or the number of terms, by observable."""
        return np.bincount(self.owners, amounts, self.count)

    def tagged(self) -> PauliSum:
        """One sum, in which a word of idle qubits spells each term's owner."""
        keys = np.column_stack([self.keys, self.owners.view(np.uint64)])
        return PauliSum._of(keys, self.coeffs, tagged_width(self.num_qubits))

    def untag(self, op: PauliSum) -> Bundle:
        """The bundle of a sum that was made from `tagged()`."""
        owners = op._keys[:, -1].astype(np.int64)
        return Bundle(op._keys[:, :-1], op._coeffs, owners, self.count, self.num_qubits)


def tagged_width(num_qubits: int) -> int:
    """The width of a tagged sum."""
    return QUBITS_PER_WORD * (words_for(num_qubits) + 1)
