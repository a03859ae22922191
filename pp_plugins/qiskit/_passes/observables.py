"""The observables given to a pass, kept whole: `ObservablesArray` would drop the small terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from pp_plugins.qiskit._observables import check_coefficients, to_pauli_sum, to_sparse_pauli_op

_ROUNDING = 1e-12
_SIGMAS = 3


@dataclass(frozen=True)
class Observables:
    """Hermitian observables of one width, in a flat list, and the shape that they came in."""

    flat: list[SparseObservable]
    shape: tuple[int, ...]

    @classmethod
    def coerce(cls, observables: Any) -> Observables:
        """Copy one observable, or nested lists of them."""
        flat: list[SparseObservable] = []
        shape = _flatten(observables, flat)
        if not flat:
            raise ValueError("observables is empty. Give at least one observable.")
        if len(widths := {op.num_qubits for op in flat}) > 1:
            raise ValueError(f"The observables must have one width, but have {sorted(widths)}.")
        return cls(flat, shape)

    def check_width(self, expected: int, which_qubits: str) -> None:
        """Refuse any other width, saying which qubits are meant."""
        if (width := self.flat[0].num_qubits) != expected:
            raise ValueError(
                f"The observables act on {width} qubits, but must act on the {expected} qubits "
                f"of {which_qubits}"
            )

    def placed(self, positions: Sequence[int], num_qubits: int) -> Observables:
        """The observables with qubit i moved to `positions[i]` of a circuit of the given width."""
        moved = [op.apply_layout(list(positions), num_qubits) for op in self.flat]
        return Observables(moved, self.shape)

    def for_estimator(self) -> ObservablesArray:
        """An array that an estimator takes as it is."""
        if not all(op.num_terms for op in self.flat):
            raise ValueError("An observable is zero, which Estimators refuse. Leave it out.")
        return ObservablesArray(self.reshaped(self.flat), validate=False)

    def values_differ(self, a: Any, b: Any, share: float) -> bool:
        """Whether two results' `evs` differ by more than their `stds` and a share of the norm."""
        norms = np.reshape([abs(op.coeffs[:]).sum() for op in self.flat], self.shape)
        return bool((abs(a.evs - b.evs) > share * norms + _SIGMAS * (a.stds + b.stds)).any())

    def reshaped(self, items: Sequence[Any]) -> NDArray[np.object_]:
        """One item for each observable, in the observables' shape."""
        return np.fromiter(items, object, len(items)).reshape(self.shape)


def _flatten(observables: Any, flat: list[SparseObservable]) -> tuple[int, ...]:
    """Append the observables to a list, and return their shape."""
    if isinstance(observables, ObservablesArray):
        observables = observables.sparse_observables_array()
    if isinstance(observables, np.ndarray):
        observables = observables.tolist()
    if not isinstance(observables, list | tuple | PauliList):
        flat.append(_hermitian(observables))
        return ()
    shapes = {_flatten(entry, flat) for entry in observables}
    if len(shapes) > 1:
        raise ValueError("Nested lists of observables must be of equal length. Use one flat list.")
    return (len(observables), *next(iter(shapes), ()))


def _hermitian(observable: Any) -> SparseObservable:
    check_coefficients(observable)
    if not isinstance(observable, SparseObservable | SparsePauliOp | str):
        observable = to_sparse_pauli_op(to_pauli_sum(observable))
    observable = SparseObservable(observable).simplify(0.0)
    coeffs = observable.coeffs[:]
    if (abs(coeffs.imag) > _ROUNDING * abs(coeffs).max(initial=0)).any():
        raise ValueError(
            "An observable has complex coefficients, so it is not Hermitian. "
            "Give its real and imaginary parts as two observables."
        )
    observable.coeffs[:] = coeffs.real
    return observable
