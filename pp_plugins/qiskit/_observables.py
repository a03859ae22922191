"""Between Qiskit's observables and `PauliSum`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from pp_core import MemoryBudgetError, PauliSum, Resources
from pp_core._machine import free_address_space, memory_budget
from pp_core._operators.keys import MAX_QUBITS, QUBITS_PER_WORD, Words, words_for
from pp_core._operators.packing import pack, pack_sparse, unpack
from pp_core._operators.pauli_sum import check_sum
from pp_core._options import check_count, or_default

# A `SparseObservable` letter has Z in bit 0 and X in bit 1. Above them, a projector has the
# sign of its Pauli: 2 for plus and 1 for minus.
_CODE_OF_LETTER = np.array([0, 2, 1, 3], np.uint8)
_MINUS = 1
_COPIES_WHILE_MERGING = 4


def to_pauli_sum(observable: Any) -> PauliSum:
    """Convert a `SparsePauliOp`, `SparseObservable`, `Pauli`, label or dict of labels.

    No term is dropped, however small. A term with k projectors becomes 2^k terms.

    >>> to_pauli_sum(SparsePauliOp("XIZ", 0.5)).to_sparse_list()
    [('ZX', [0, 2], 0.5)]
    """
    return read_observable(observable, None)


def to_sparse_pauli_op(op: PauliSum) -> SparsePauliOp:
    """Convert a `PauliSum` to Qiskit's form.

    >>> to_sparse_pauli_op(PauliSum.from_sparse_list([("ZX", [0, 2], 0.5)], 3)).to_list()
    [('XIZ', (0.5+0j))]
    """
    check_sum(op, "op")
    if not len(op):
        return SparsePauliOp("I" * op.num_qubits, 0.0)
    x, z = unpack(op._keys, op.num_qubits)
    return SparsePauliOp(PauliList.from_symplectic(z, x), op._coeffs)


def read_observable(observable: Any, resources: Resources | None) -> PauliSum:
    """`to_pauli_sum` within a memory budget."""
    if isinstance(observable, PauliSum):
        return observable
    check_coefficients(observable)
    if isinstance(observable, Pauli):
        observable = SparsePauliOp(observable)
    if isinstance(observable, SparsePauliOp):
        check_count("The observable's width", observable.num_qubits, most=MAX_QUBITS)
        paulis = observable.paulis
        coeffs = observable.coeffs.astype(complex) * np.array([1, -1j, -1, 1j])[paulis.phase]
        return _merged(pack(paulis.x, paulis.z), coeffs, observable.num_qubits)
    if isinstance(observable, str):
        observable = {observable: 1.0}
    if isinstance(observable, Mapping):
        observable = SparseObservable.from_list([_labelled(*term) for term in observable.items()])
    if not isinstance(observable, SparseObservable):
        raise TypeError(
            "An observable must be one SparsePauliOp, SparseObservable, Pauli, label or dict of "
            f"labels, not {type(observable).__name__}."
        )
    return read_sparse_observables([observable], resources)[0]


def read_sparse_observables(
    observables: Sequence[SparseObservable], resources: Resources | None
) -> list[PauliSum]:
    """Convert observables of one width, packing all their terms in one go."""
    if not len(observables):
        return []
    num_qubits = observables[0].num_qubits
    check_count("The observable's width", num_qubits, most=MAX_QUBITS)
    letters, qubits, coeffs = (
        np.concatenate([np.asarray(getattr(observable, name)) for observable in observables])
        for name in ("bit_terms", "indices", "coeffs")
    )
    _check_finite(coeffs)
    lengths = np.concatenate([np.diff(np.asarray(each.boundaries)) for each in observables])
    boundaries = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    starts = np.cumsum([0, *(observable.num_terms for observable in observables)])
    codes, signs = _CODE_OF_LETTER[letters & 3], letters >> 2
    keys = pack_sparse(np.where(signs, 0, codes), qubits, boundaries, num_qubits)
    if signs.any():
        terms = np.repeat(np.arange(len(coeffs)), np.diff(boundaries))
        found = np.flatnonzero(signs)
        counts = np.bincount(terms[found], minlength=len(coeffs))
        _check_projectors_fit(counts, num_qubits, resources)
        keys, coeffs = _expanded(keys, coeffs, counts, codes[found], qubits[found], signs[found])
        starts = np.concatenate([[0], np.cumsum(1 << counts)])[starts]
    return [_merged(keys[a:b], coeffs[a:b], num_qubits) for a, b in pairwise(starts)]


def check_coefficients(observables: Any) -> None:
    """Refuse a coefficient that is no finite number, in observables nested to any depth.

    Qiskit would take NaN for a negligible term, and drop it.
    """
    if isinstance(observables, SparsePauliOp | SparseObservable):
        _check_finite(observables.coeffs)
    elif isinstance(observables, Mapping):
        _check_finite(list(observables.values()))
    elif isinstance(observables, list | tuple):
        for observable in observables:
            check_coefficients(observable)
    elif isinstance(observables, np.ndarray) and observables.dtype == object:
        check_coefficients(list(observables.flat))


def _check_finite(coeffs: Any) -> None:
    try:
        numbers = np.asarray(coeffs).astype(complex, copy=False)
    except (TypeError, ValueError):
        raise TypeError(
            "An observable's coefficients must be numbers. Bind any with assign_parameters."
        ) from None
    if not (finite := np.isfinite(numbers)).all():
        raise ValueError(f"An observable's coefficients must be finite, not {numbers[~finite][0]}.")


def _labelled(basis: str | Pauli, coefficient: complex) -> tuple[str, complex]:
    if isinstance(basis, Pauli):
        return basis[:].to_label(), (-1j) ** int(basis.phase) * coefficient
    return basis, coefficient


def _merged(keys: Words, coeffs: Any, num_qubits: int) -> PauliSum:
    if not coeffs.imag.any():
        coeffs = np.ascontiguousarray(coeffs.real)
    if len(coeffs) == 1 and coeffs[0]:
        return PauliSum._of(keys, coeffs, num_qubits)
    return PauliSum._merged(keys, coeffs, num_qubits)


def _check_projectors_fit(counts: Any, num_qubits: int, resources: Resources | None) -> None:
    terms = np.exp2(np.minimum(counts, 200)).sum()
    budget = min(memory_budget(or_default(resources, Resources)), free_address_space())
    if terms * (8 * words_for(num_qubits) + 16) * _COPIES_WHILE_MERGING > budget:
        raise MemoryBudgetError(
            f"A term with {counts.max()} projectors is 2^{counts.max()} Pauli terms, and the "
            f"observables do not fit in {budget:,.0f} bytes. Project on fewer qubits, or raise "
            "Resources(max_memory=...)."
        )


def _expanded(
    keys: Words, coeffs: Any, counts: Any, codes: Any, qubits: Any, signs: Any
) -> tuple[Words, Any]:
    """Multiply out the projectors (1 ± P) / 2, of which term t has the next `counts[t]`."""
    sizes = 1 << counts
    term = np.repeat(np.arange(len(counts)), sizes)
    choice = np.arange(len(term)) - (np.cumsum(sizes) - sizes)[term]  # Bit r: P or 1 for the rth.
    first = np.cumsum(counts) - counts
    words, places = np.divmod(qubits.astype(np.int64), QUBITS_PER_WORD)
    bits = codes.astype(np.uint64) << (2 * places).astype(np.uint64)
    keys, coeffs = keys[term], (coeffs / sizes)[term]
    for rank in range(counts.max()):
        rows = np.flatnonzero(choice >> rank & 1)
        projector = first[term[rows]] + rank
        keys[rows, words[projector]] |= bits[projector]
        coeffs[rows[signs[projector] == _MINUS]] *= -1
    return keys, coeffs
