"""Expectation values for many observables and parameter sets: what every adapter calls."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_core._analyses.propagation import (
    check_operands,
    is_more_than_rounding,
    warn_all_dropped,
)
from pp_core._cancellation import check_cancelled
from pp_core._circuit import Circuit
from pp_core._engine import tuning
from pp_core._engine.machine import memory_budget, thread_count
from pp_core._engine.problem import Outcome, Problem
from pp_core._engine.threads import map_in_threads
from pp_core._errors import MemoryBudgetError
from pp_core._operators.keys import Floats, Ints
from pp_core._operators.overlap import ProductOverlap
from pp_core._operators.pauli_sum import PauliSum, check_state
from pp_core._options import Resources, Truncation, check_magnitude, or_default
from pp_core._planner.plan import plan_for
from pp_core.states import ProductState, zero

_NUMBERS_PER_BATCH = 1 << 20
# Runs go side by side if they are long enough to outweigh the GIL, yet too small to share out.
_SHORTEST_SIDE_BY_SIDE_SECONDS = 3e-4
_MOST_SIDE_BY_SIDE_TERMS = 200_000


@dataclass(frozen=True)
class Estimates:
    """Expectation values with their error figures, as arrays of one shape.

    Attributes:
        evs: The values.
        stds: Our best estimate of each error's size. It is no sampling error.
        error_bound: A proof: no value is further than this from the exact one.
        discarded_norm: The root of the summed squares of all that was dropped.
        peak_terms: The most terms that each run held.

    >>> z = PauliSum.from_sparse_list([("Z", [0], 1.0)], num_qubits=1)
    >>> estimate(Circuit(1), [z], np.zeros((1, 0)), np.array([[0, 0]])).evs
    array([1.])
    """

    evs: Floats
    stds: Floats
    error_bound: Floats
    discarded_norm: Floats
    peak_terms: Ints


class Estimate(NamedTuple):
    value: float
    std: float
    error_bound: float
    discarded_norm: float
    peak_terms: int
    all_dropped: bool


class Expectation:
    """One observable, circuit and state, prepared for runs at any values and any cutoff."""

    def __init__(self, circuit: Circuit, op: PauliSum, state: Any, truncation: Truncation) -> None:
        self.op, self.state = op, state
        self.plan = plan_for(circuit, truncation)
        self.problem = self._whole = Problem.of(circuit, self.plan, op._keys, op._coeffs)
        self._overlap = None
        if isinstance(state, ProductState):
            bloch = self.problem.own_bloch(state.bloch(circuit.num_qubits))
            self.problem = self.problem.pruned_towards(bloch)
            self._overlap = ProductOverlap(bloch, self.problem.words)

    def at(self, numbers: Floats, truncation: Truncation, resources: Resources) -> Estimate:
        """Run with one row of `plan.numbers_at`."""
        outcome = self.problem.solve(numbers, truncation, resources)
        all_dropped = not len(outcome.keys) and is_more_than_rounding(outcome.error_bound, self.op)
        if all_dropped and self.problem is not self._whole:
            # Pruning empties the sum too, wherever a symmetry makes the value 0.
            if outcome.peak_terms <= tuning.SMALL_SUM_TERMS:
                all_dropped = self._survives_nowhere(numbers, truncation, resources)
            else:
                all_dropped = outcome.discarded_norm > 0.7 * self.op.norm(2)
        value = self._value(outcome, resources)
        return Estimate(value, outcome.discarded_norm, *outcome[2:], all_dropped)

    def _survives_nowhere(
        self, numbers: Floats, truncation: Truncation, resources: Resources
    ) -> bool:
        try:
            small = replace(resources, max_memory=min(resources.max_memory or np.inf, 16 << 20))
            return not len(self._whole.solve(numbers, truncation, small).keys)
        except MemoryBudgetError:
            return False

    def _value(self, outcome: Outcome, resources: Resources) -> float:
        if self._overlap is not None:
            return float(self._overlap(outcome.keys, outcome.coeffs))
        keys = self.problem.circuit_keys(outcome.keys, resources)
        return float(PauliSum._of(keys, outcome.coeffs, self.op.num_qubits).expectation(self.state))


def estimate(
    circuit: Circuit,
    observables: Sequence[PauliSum],
    values: Floats,
    pairs: Ints,
    *,
    state: Any = None,
    truncation: Truncation | None = None,
    precision: float = 0.0,
    resources: Resources | None = None,
) -> Estimates:
    """The value of `observables[i]` at `values[j]`, for each row (i, j) of `pairs`."""
    for op in observables:
        check_operands(circuit, op)
        check_hermitian(op)
    check_state(state, circuit.num_qubits)
    check_magnitude("precision", precision)
    truncation, resources = or_default(truncation, Truncation), or_default(resources, Resources)
    values = np.atleast_2d(circuit._check_values(values))
    state = zero() if state is None else state

    plan = plan_for(circuit, truncation)
    pairs = np.asarray(pairs).reshape(-1, 2)
    sets_per_batch = max(1, _NUMBERS_PER_BATCH // len(plan.program.numbers))
    order = np.lexsort((pairs[:, 0], pairs[:, 1] // sets_per_batch))
    # In that order, each thread needs one batch of numbers and one observable at a time.
    recent = functools.lru_cache(thread_count(resources) + 1)

    @recent
    def numbers_of(batch: int) -> Floats:
        return plan.numbers_at(values[batch * sets_per_batch :][:sets_per_batch])

    @recent
    def expectation_of(index: int) -> Expectation:
        return Expectation(circuit, observables[index], state, truncation)

    def run(pair: list[int], resources: Resources) -> Estimate:
        batch, row = divmod(pair[1], sets_per_batch)
        return expectation_of(pair[0]).at(numbers_of(batch)[row], truncation, resources)

    found = _run_all(run, pairs[order].tolist(), resources)
    table = np.empty((len(Estimate._fields), len(pairs)))
    table[:, order] = np.array(found).T
    evs, stds, error_bound, discarded_norm, peak_terms, all_dropped = table
    if all_dropped.any():
        warn_all_dropped(truncation)
    return Estimates(evs, stds, error_bound, discarded_norm, peak_terms.astype(np.int64))


def check_hermitian(op: PauliSum) -> None:
    if op._coeffs.dtype.kind == "c":
        raise ValueError(
            "The observable is not Hermitian: it has complex coefficients. Estimate its real and "
            "imaginary parts apart, or use propagate."
        )


def _run_all(
    run: Callable[[Any, Resources], Estimate], tasks: list[Any], resources: Resources
) -> list[Estimate]:
    """Run tasks in turn on all threads, until one shows that they would do better side by side."""
    workers, found = thread_count(resources), []
    for done, task in enumerate(tasks, 1):
        check_cancelled()
        start = time.thread_time()
        found.append(run(task, resources))
        is_long = time.thread_time() - start > _SHORTEST_SIDE_BY_SIDE_SECONDS
        is_small = found[-1].peak_terms <= _MOST_SIDE_BY_SIDE_TERMS
        if done > 1 and is_long and is_small and 1 < workers <= len(tasks) - done:
            return found + _side_by_side(run, tasks[done:], resources)
    return found


def _side_by_side(
    run: Callable[[Any, Resources], Estimate], tasks: list[Any], resources: Resources
) -> list[Estimate]:
    workers = thread_count(resources)
    share = replace(resources, threads=1, max_memory=max(1, memory_budget(resources) // workers))

    def attempt(task: Any) -> Estimate | None:
        try:
            return run(task, share)
        except MemoryBudgetError:
            return None  # It gets the whole budget afterwards.

    attempts = map_in_threads(attempt, tasks, workers)
    return [found or run(task, resources) for found, task in zip(attempts, tasks, strict=True)]
