"""The order that a plan follows, in terms of the circuit's own gates, for checking results."""

from __future__ import annotations

from pp_core._circuit import Circuit
from pp_core._options import Truncation
from pp_core._planner.plan import plan_for


def planned_order(circuit: Circuit, truncation: Truncation, picture: str) -> list[int]:
    """The indices of the gates that truncate the sum, in the order in which they do.

    The gates left out do nothing, or lie wholly in the Clifford frame. A gate may pass others
    that it commutes with once the frame's Cliffords between them are accounted for.
    """
    count = len(circuit.gates)
    positions = plan_for(circuit, truncation, picture).program.steps["gate"].tolist()
    own = [position for position in dict.fromkeys(positions) if position < count]
    return [count - 1 - position for position in own] if picture == "heisenberg" else own
