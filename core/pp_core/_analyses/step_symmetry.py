"""Tests whether permuting the qubits commutes with a circuit.

Comparing what a circuit does, and not its gates, accepts any order or decomposition of them. A
unitary is fixed by its action on single letters, so one random mix of them all tests it.
"""

from __future__ import annotations

import numpy as np

from pp_core._analyses.propagation import propagate
from pp_core._circuit import Circuit
from pp_core._errors import warn
from pp_core._operators.keys import Floats
from pp_core._operators.pauli_sum import PauliSum
from pp_core._options import Resources, Truncation
from pp_core.symmetries._group import Group
from pp_core.symmetries._merging import permuted

_CUTOFFS = np.logspace(-2, -12, 21).tolist()
_MOST_TERMS = 50_000
_ROUNDING = 1e-8
# Truncation alone moves a symmetric step's two results apart by less than their discarded norms.
_CLEAR_EXCESS = 5
_DOUBTFUL_SHARE = 5e-3
_ADVICE = (
    "Merging without the symmetry gives wrong values. Check the step's boundaries and angles, "
    "and the order of gates that do not commute: a brickwork needs shift=2."
)


def check_step(step: Circuit, values: Floats, group: Group, resources: Resources) -> None:
    """Refuse a step that lacks the symmetry, and warn if it is too deep to tell."""
    probe = _probe(step.num_qubits)
    # These runs are small, and are no part of the user's: they take no checkpoint or progress bar.
    resources = Resources(threads=resources.threads, max_memory=resources.max_memory)
    for cutoff in _CUTOFFS:
        truncation = Truncation(min_abs_coeff=cutoff)
        plain = propagate(step, probe, values, truncation=truncation, resources=resources)
        if plain.error_bound < _ROUNDING or plain.peak_terms > _MOST_TERMS + 10 * len(probe):
            break
    norm = plain.operator.norm()
    for index, permutation in enumerate(group.generators):
        moved = permuted(probe, permutation)
        other = propagate(step, moved, values, truncation=truncation, resources=resources)
        change = (permuted(plain.operator, permutation) - other.operator).norm() - _ROUNDING * norm
        discarded = plain.discarded_norm + other.discarded_norm
        if change > min(plain.error_bound + other.error_bound, _CLEAR_EXCESS * discarded):
            raise ValueError(f"The step is not symmetric under permutation {index}. {_ADVICE}")
        if change > min(discarded, _DOUBTFUL_SHARE * norm):
            warn(
                f"The step may not be symmetric under permutation {index}: it makes too many "
                f"terms to tell for sure. {_ADVICE}"
            )


def _probe(num_qubits: int) -> PauliSum:
    rng = np.random.default_rng(0)
    terms = [(letter, [q], rng.uniform(1, 2)) for q in range(num_qubits) for letter in "XYZ"]
    return PauliSum.from_sparse_list(terms, num_qubits)
