"""Repeats one step, and gives the result after each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_core._analyses.chaining import refuse_path_counters
from pp_core._analyses.propagation import PropagationResult, check_operands, one_set_of, propagate
from pp_core._circuit import Circuit
from pp_core._operators.keys import Floats
from pp_core._operators.pauli_sum import PauliSum, check_state
from pp_core._operators.state import State
from pp_core._options import Resources, Truncation, check_count, or_default
from pp_core._planner.plan import plan_for
from pp_core.symmetries._group import Group, Symmetry
from pp_core.symmetries._merging import check_symmetric, merge_under, permuted

_PROBE_CUTOFFS = np.logspace(-2, -12, 11).tolist()
_MOST_PROBE_TERMS = 20_000
_ROUNDING = 1e-8


def trajectory(
    step: Circuit,
    op: PauliSum,
    steps: int,
    values: Any = None,
    *,
    symmetry: Symmetry | None = None,
    state: State | PauliSum | None = None,
    truncation: Truncation | None = None,
    picture: str = "heisenberg",
    resources: Resources | None = None,
) -> Iterator[PropagationResult]:
    """The result after 1, 2, ... `steps` repetitions of `step`, for the price of the last.

    Each step runs when its result is asked for. Errors and `peak_terms` cover all steps so far.

    Args:
        values: One set of parameter values, for every step.
        symmetry: Permutations of the qubits that leave the step as it is. After each step,
            strings are merged as by `symmetries.merge`, so the results hold only for states
            with that symmetry. A step that is found to lack it is refused.
        state: The state that you will take expectations in, to have its width and symmetry
            checked before the first step.
        truncation: As for `propagate`, but without the limits that count along a path.

    >>> from pp_core.gates import PauliRotation
    >>> step = Circuit(1, [PauliRotation("X", [0], math.pi / 3)])
    >>> z = PauliSum.from_sparse_list([("Z", [0], 1.0)], num_qubits=1)
    >>> [round(result.operator.expectation(), 6) for result in trajectory(step, z, 3)]
    [0.5, -0.5, -1.0]
    """
    check_operands(step, op)
    values = one_set_of(step, values)
    check_count("steps", steps)
    check_state(state, op.num_qubits)
    truncation, resources = or_default(truncation, Truncation), or_default(resources, Resources)
    refuse_path_counters(truncation, "trajectory", "Use propagate(step * steps, ...) for that.")
    group = None if symmetry is None else Group(symmetry, op.num_qubits)
    if group:
        check_symmetric(state, group)
        _check_step(step, values, group, resources)
    gain = plan_for(step, truncation, picture).gain

    def results(op: PauliSum) -> Iterator[PropagationResult]:
        error_bound = discarded_norm = 0.0
        peak_terms = 0
        for _ in range(steps):
            run = propagate(
                step, op, values, truncation=truncation, picture=picture, resources=resources
            )
            op = merge_under(run.operator, group) if group else run.operator
            error_bound = run.error_bound + (gain * error_bound if error_bound else 0.0)
            discarded_norm = math.hypot(discarded_norm, run.discarded_norm)
            peak_terms = max(peak_terms, run.peak_terms)
            del run  # Frees the unmerged sum.
            yield PropagationResult(op, peak_terms, error_bound, discarded_norm)

    return results(op)


def _check_step(step: Circuit, values: Floats, group: Group, resources: Resources) -> None:
    """Refuse a step for which permuting and propagating provably do not commute.

    Comparing what the step does, and not its gates, accepts any order or decomposition of them.
    A unitary is fixed by its action on single letters, so a random mix of them all tests it.
    """
    strings = [(letter, [q]) for q in range(step.num_qubits) for letter in "XYZ"]
    coeffs = np.random.default_rng(0).uniform(1, 2, len(strings)).tolist()
    terms = [(*string, coeff) for string, coeff in zip(strings, coeffs, strict=True)]
    probe = PauliSum.from_sparse_list(terms, step.num_qubits)
    for cutoff in _PROBE_CUTOFFS:
        truncation = Truncation(min_abs_coeff=cutoff)
        plain = propagate(step, probe, values, truncation=truncation, resources=resources)
        for index, permutation in enumerate(group.generators):
            moved = permuted(probe, permutation)
            other = propagate(step, moved, values, truncation=truncation, resources=resources)
            change = (permuted(plain.operator, permutation) - other.operator).norm()
            if change > plain.error_bound + other.error_bound + _ROUNDING * plain.operator.norm():
                raise ValueError(
                    f"The step is not symmetric under permutation {index} of the symmetry, so "
                    "merging would give wrong values. Check its boundaries and angles, and the "
                    "order of gates that do not commute: a brickwork needs shift=2."
                )
        if plain.error_bound < _ROUNDING or plain.peak_terms > _MOST_PROBE_TERMS + 10 * len(probe):
            return
