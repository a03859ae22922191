"""Thermal states, by cooling the maximally mixed state in imaginary time."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from pp_core._analyses.budget import beside, share_of
from pp_core._analyses.chaining import refuse_path_counters
from pp_core._analyses.propagation import propagate
from pp_core._circuit import Circuit
from pp_core._errors import TruncationWarning, warn
from pp_core._operators.pauli_sum import PauliSum
from pp_core._operators.product_formula import Layer, commuting_layers, schedule
from pp_core._options import (
    Resources,
    Truncation,
    check_count,
    check_magnitude,
    or_default,
    refuse_resources,
)
from pp_core.gates import ImaginaryRotation

# The state is renormalised before its trace can change by more than e to this power. So nothing
# overflows at any width, and the cutoff stays relative to the identity's coefficient.
_TAU_PER_RUN = 0.5
_MOST_RUNS = 10**6
_RUN_SHARE = 0.6  # Of the budget. Renormalising copies every coefficient.
_SUSPECT_LOSS = 0.1


@dataclass(frozen=True)
class ThermalState:
    """What `thermal_state` gives. Its errors are the truncation's, not the product formula's.

    Attributes:
        state: The sum with coefficients Tr[rho P]. Pass it wherever a state is taken.
        log_partition: ln Tr[exp(-beta H)].
        error_bound: An observable's value is provably within this times its `norm(1)`. Cooling
            can amplify what was dropped by exp(beta H.norm(1)), so it is often infinite.
        log_partition_error_bound: The same proof for `log_partition`.
        discarded_norm: The root of the summed squares of all that was dropped.
        lost_fraction: About how much was dropped, relative to the state's norm. It is a cautious
            guide to the energy's relative error, and no proof.
        peak_terms: The largest size that the sum reached.

    >>> thermal_state(PauliSum.from_sparse_list([("Z", [0], 1.0)], 1), 0.0, steps=1).state
    PauliSum of 1 term on 1 qubit
      +1  I
    """

    state: PauliSum
    log_partition: float
    error_bound: float
    log_partition_error_bound: float
    discarded_norm: float
    lost_fraction: float
    peak_terms: int


def thermal_state(
    hamiltonian: PauliSum,
    beta: float,
    *,
    steps: int,
    truncation: Truncation | None = None,
    resources: Resources | None = None,
) -> ThermalState:
    """exp(-beta H) / Z by a second-order product formula, whose error falls as 1 / steps^2.

    A thermal state holds products of terms from all over the system, so this suits small systems,
    or large ones at high temperature. It warns when too much was dropped to trust the result.

    >>> h = PauliSum.from_sparse_list([("Z", [0], 1.0)], num_qubits=1)
    >>> thermal = thermal_state(h, 0.5, steps=1)
    >>> math.isclose(h.expectation(thermal.state), -math.tanh(0.5))
    True
    >>> math.isclose(thermal.log_partition, math.log(2 * math.cosh(0.5)))
    True
    """
    layers, width = commuting_layers(hamiltonian), hamiltonian.num_qubits
    check_magnitude("The inverse temperature beta", beta)
    check_count("steps", steps, least=1)
    truncation, resources = or_default(truncation, Truncation), or_default(resources, Resources)
    refuse_path_counters(truncation, "thermal_state", "Use min_abs_coeff or max_weight.")
    refuse_resources(resources, "thermal_state", "checkpoint")
    total_tau = beta * sum(abs(coeff) for layer in layers for _, _, coeff in layer)
    if total_tau > _TAU_PER_RUN * _MOST_RUNS:
        raise ValueError(
            f"beta times the Hamiltonian's summed magnitudes is {total_tau:.3g}, too cold to reach "
            "in imaginary time. Check that beta is in the Hamiltonian's units."
        )

    largest = max((abs(coeff) for layer in layers for _, _, coeff in layer), default=0.0)
    if len(layers) > 1 and beta * largest > steps:
        warn(
            f"With steps={steps}, the product formula is far from exp(-beta H), and no error "
            f"figure covers that. Take steps={math.ceil(10 * beta * largest)} or more."
        )

    state = PauliSum.from_sparse_list([("", [], 1.0)], width)
    log_partition = width * math.log(2) - beta * hamiltonian.coefficient("", [])
    error = discarded_norm = 0.0
    peak_terms = 1
    for circuit, tau in _runs(layers, width, beta / steps, steps):
        left = beside(share_of(resources, _RUN_SHARE), state)
        run = propagate(
            circuit, state, truncation=truncation, picture="schrodinger", resources=left
        )
        del state  # Renormalising needs its room.
        trace = run.operator.coefficient("", [])
        if trace <= 0:
            raise ValueError(
                "The truncation dropped so much that the thermal state has no positive trace. "
                "Loosen it, or lower beta."
            )
        state = run.operator / trace
        log_partition += math.log(trace)
        error = (error * math.exp(tau) + run.error_bound) / trace
        discarded_norm = math.hypot(discarded_norm, run.discarded_norm / trace)
        peak_terms = max(peak_terms, run.peak_terms)
        del run

    # Each step drops much the same strings with the same signs, so their amplitudes add up.
    lost_fraction = discarded_norm * math.sqrt(steps) / state.norm()
    if lost_fraction > _SUSPECT_LOSS:
        warn(
            f"Much of the thermal state was dropped (lost_fraction is {lost_fraction:.2g}), "
            "so its values may be far off. Loosen the truncation, or lower beta.",
            TruncationWarning,
        )
    # The true state has a trace within `error` of 1, and dividing by it can double the error.
    bounds = (2 * error, -math.log1p(-error)) if error < 1 else (math.inf, math.inf)
    return ThermalState(state, log_partition, *bounds, discarded_norm, lost_fraction, peak_terms)


def _runs(
    layers: list[Layer], width: int, step: float, steps: int
) -> Iterator[tuple[Circuit, float]]:
    """The circuits to run in turn, each with its summed |tau|. They repeat, and so share plans."""

    @functools.cache
    def cut(index: int, duration: float) -> list[tuple[Circuit, float]]:
        terms = [
            (paulis, qubits, step * duration * coeff) for paulis, qubits, coeff in layers[index]
        ]
        # Cooling one term fully before the next would round away the states that frustrate it,
        # which may be the ground states. So a long stage is many short passes over its layer.
        passes = math.ceil(max(abs(tau) for _, _, tau in terms) / _TAU_PER_RUN)
        if not passes:
            return []
        batches: list[list[ImaginaryRotation]] = []
        used = math.inf
        for paulis, qubits, tau in terms:
            if used + abs(tau) / passes > _TAU_PER_RUN:
                batches.append([])
                used = 0.0
            batches[-1].append(ImaginaryRotation(paulis, qubits, tau / passes))
            used += abs(tau) / passes
        return [
            (Circuit(width, gates), sum(abs(g.tau) for g in gates)) for gates in batches
        ] * passes

    for stage in schedule(len(layers), steps, order=2):
        yield from cut(*stage)
