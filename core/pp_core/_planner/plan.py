"""A circuit's plan, which serves every observable and every set of parameter values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pp_core._circuit import Circuit
from pp_core._expressions import Evaluator
from pp_core._operators.keys import Floats, Ints, words_for
from pp_core._options import Truncation
from pp_core._planner.assembly import assemble
from pp_core._planner.frame import Frame, absorb_cliffords
from pp_core._planner.layers import arrange_in_layers
from pp_core._planner.lowering import Setting
from pp_core._planner.program import Program

PICTURES = ("heisenberg", "schrodinger")


@dataclass(frozen=True)
class Plan:
    """To propagate an operator, map it by `frame` and then run `program` on it."""

    setting: Setting
    frame: Frame | None
    program: Program
    words: int  # Of a key, ancillas included.
    angles: Evaluator
    angle_slots: Ints
    gain: float  # How much the circuit can amplify what was dropped.

    def numbers_at(self, values: Floats) -> Floats:
        """The program's numbers, for each row of checked parameter values."""
        numbers = np.repeat(self.program.numbers[None], len(values), axis=0)
        if len(self.angle_slots):
            angles = self.angles.evaluate(values)
            numbers[:, self.angle_slots] = np.cos(angles)
            numbers[:, self.angle_slots + 1] = np.sin(
                -angles if self.setting.heisenberg else angles
            )
        return numbers


def plan_for(circuit: Circuit, truncation: Truncation, picture: str = "heisenberg") -> Plan:
    """Plan a circuit, or recall its plan."""
    if picture not in PICTURES:
        raise ValueError(f"picture must be 'heisenberg' or 'schrodinger', not {picture!r}.")
    setting = Setting.of(truncation, picture)
    plans = circuit.__dict__.setdefault("_plans", {})
    if setting not in plans:
        plans[setting] = _plan(circuit, setting)
    return plans[setting]


def _plan(circuit: Circuit, setting: Setting) -> Plan:
    words = words_for(circuit.num_qubits + circuit.num_ancillas)
    program, angles, angle_slots, log_gain = assemble(circuit, setting)
    program, frame = absorb_cliffords(program, words)
    program = arrange_in_layers(program, words, may_regroup=not setting.reads_path_weight)
    gain = math.exp(log_gain) if log_gain < 700 else math.inf
    evaluator = Evaluator(angles, circuit.parameters)
    return Plan(setting, frame, program, words, evaluator, angle_slots, gain)
