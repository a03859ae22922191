"""An operator made ready for a plan, and the result of running it there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_core._circuit import Circuit
from pp_core._engine.arena import ArenaFull
from pp_core._engine.limits import limits_of
from pp_core._engine.machine import memory_budget
from pp_core._engine.pauses import Pause, advance_with_pauses
from pp_core._engine.run import Run
from pp_core._engine.selecting import selecting_pauses
from pp_core._engine.term_functions import function_pauses
from pp_core._errors import MemoryBudgetError
from pp_core._operators.keys import Floats, Ints, Words, words_for
from pp_core._options import Resources, Truncation
from pp_core._planner.cone import light_cone, renumber_keys
from pp_core._planner.frame import apply_frame
from pp_core._planner.plan import Plan
from pp_core._planner.program import Program
from pp_core._planner.pruning import prune_towards


class Outcome(NamedTuple):
    keys: Words  # In the problem's numbering of the qubits.
    coeffs: Floats
    error_bound: float
    discarded_norm: float
    peak_terms: int


@dataclass(frozen=True)
class Problem:
    """Real terms, past the plan's Clifford frame, and the steps of their light cone."""

    circuit: Circuit
    plan: Plan
    program: Program
    qubits: Ints | None  # The circuit's qubit for each of ours, or None if they are the same.
    keys: Words
    coeffs: Floats

    @classmethod
    def of(cls, circuit: Circuit, plan: Plan, keys: Words, coeffs: Floats) -> Problem:
        if keys.shape[1] < plan.words:
            keys = np.pad(keys, [(0, 0), (0, plan.words - keys.shape[1])])
        if plan.frame is not None:
            keys, coeffs = apply_frame(plan.frame, keys, coeffs)
        (program, qubits), keys = light_cone(plan.program, keys, may_narrow=True)
        return cls(circuit, plan, program, qubits, keys, coeffs)

    @property
    def words(self) -> int:
        return int(self.keys.shape[1])

    def own_bloch(self, bloch: Floats) -> Floats:
        """A product state's Bloch vectors, in our numbering. No term keeps a letter on ancillas."""
        if self.circuit.num_ancillas:
            bloch = np.concatenate([bloch, np.zeros((self.circuit.num_ancillas, 3))])
        return bloch if self.qubits is None else bloch[self.qubits]

    def pruned_towards(self, own_bloch: Floats) -> Problem:
        """The same value in this product state, from fewer terms."""
        if self.plan.setting.ranks_terms:
            return self  # The terms removed would leave their places to others.
        return replace(self, program=prune_towards(self.program, own_bloch, self.words))

    def solve(
        self,
        numbers: Floats,
        truncation: Truncation,
        resources: Resources,
        pauses: Sequence[Pause] = (),
    ) -> Outcome:
        """Run the program with one row of `Plan.numbers_at`.

        Where they stop together, these pauses act after the truncation's own.
        """
        program = Program(*self.program[:3], numbers)
        run = Run(program, limits_of(truncation), self.words, resources)
        selecting = selecting_pauses(truncation, program, self.widened, self.circuit.num_qubits)
        functions = function_pauses(self.plan.binding.functions, program, self.qubits)
        try:
            terms = run.pack(self.keys, self.coeffs)
            terms = advance_with_pauses(run, terms, [*functions, *selecting, *pauses])
        except ArenaFull:
            message = self._advice(run)
        else:
            return self._outcome(run, *run.unpack(terms))
        del run  # A notebook keeps the last traceback, and would keep the arena with it.
        raise MemoryBudgetError(message)

    def circuit_keys(self, keys: Words, resources: Resources) -> Words:
        """Our keys as those of a sum on the circuit's qubits."""
        words = words_for(self.circuit.num_qubits)
        if self.qubits is None:
            return np.ascontiguousarray(keys[:, :words])
        needed = 8 * len(keys) * (words + self.words + 1)
        if needed > 1 << 20 and needed > (budget := memory_budget(resources)):
            raise MemoryBudgetError(
                f"The run finished, but its {len(keys):,} terms take {_megabytes(needed)} at the "
                f"circuit's full width, and the budget is {_megabytes(budget)}. Raise "
                "min_abs_coeff or max_memory, or ask only for the expectation value."
            )
        wide = np.empty((len(keys), words), np.uint64)
        renumber_keys(keys, self.qubits, wide)
        return wide

    def widened(self, keys: Words) -> Words:
        """Some keys from mid-run in the circuit's numbering, ancillas included."""
        if self.qubits is None:
            return keys
        wide = np.empty((len(keys), self.plan.words), np.uint64)
        renumber_keys(np.ascontiguousarray(keys), self.qubits, wide)
        return wide

    def _outcome(self, run: Run, keys: Words, coeffs: Floats) -> Outcome:
        if self.plan.gain > 1 and not np.isfinite(coeffs).all():
            raise ValueError(
                "The coefficients overflowed in imaginary time. Propagate in shorter stretches "
                "and renormalise between them, as thermal_state does."
            )
        error_bound = run.dropped * self.plan.gain if run.dropped else 0.0
        # Squares below 1e-162 vanish, but the norm must be zero only if nothing was dropped.
        discarded_norm = math.sqrt(run.dropped_squares) or run.dropped
        return Outcome(keys, coeffs, error_bound, discarded_norm, run.peak_terms)

    def _advice(self, run: Run) -> str:
        steps, arena = run.program.steps, run.arena
        num_gates = len(self.circuit.gates)
        done = min(int(steps["gate"][run.position :].min(initial=num_gates)), num_gates)
        # The fewer gates are done, the more the sum has yet to grow.
        share_to_keep = 0.2 * 1e-4 ** (1 - run.position / max(len(steps), 1))
        magnitudes = arena.sample_magnitudes(run.words)
        typical = np.quantile(magnitudes, 1 - share_to_keep) if len(magnitudes) else 0.0
        cutoff = max(typical, 2 * run.limits.cutoff, 1e-12)
        unit = 10 ** math.floor(math.log10(cutoff))
        return (
            f"The sum outgrew its memory, {_megabytes(arena.used_bytes)}, after {done:,} of "
            f"{num_gates:,} gates, with about {arena.used_bytes // (8 * run.width):,} terms. Try "
            f"Truncation(min_abs_coeff={math.ceil(cutoff / unit) * unit:.0e}), and lower that "
            "while the value still moves; or allow more with Resources(max_memory=...)."
        )


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"
