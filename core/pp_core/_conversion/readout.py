"""Readout errors, as gates on the wires that hold measured bits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pp_core._conversion.channels import kraus_gates
from pp_core._conversion.placing import Gates
from pp_core.gates import AmplitudeDamping, Clifford
from pp_core.gates._gate import checked_probability
from pp_core.gates._matrices import INPUT_TOLERANCE, check_dense_width, checked_array


def flip_gates(wire: int, up: float, down: float) -> Gates:
    """Turn 0 into 1 with probability `up`, and 1 into 0 with probability `down`."""
    up, down = (checked_probability("A readout error", p) for p in (up, down))
    if up + down > 1:
        return (Clifford.named("x", [wire]), *_relaxing(wire, 1 - down, 1 - up))
    return _relaxing(wire, up, down)


def misreading_gates(matrix: ArrayLike, wires: Sequence[int]) -> Gates:
    """Turn the wires' value i, read big-endian, into j with probability `matrix[i, j]`."""
    check_dense_width(len(wires))
    size = 2 ** len(wires)
    table = checked_array("The matrix of readout errors", matrix, size).real
    if table.min() < 0 or np.abs(table.sum(axis=1) - 1).max() > INPUT_TOLERANCE:
        raise ValueError("Each row of a matrix of readout errors must be probabilities of sum 1.")
    if size == 2:
        return flip_gates(wires[0], min(1.0, table[0, 1]), min(1.0, table[1, 0]))
    true, read = np.nonzero(table)
    kraus = np.zeros((len(true), size, size))
    kraus[np.arange(len(true)), read, true] = np.sqrt(table[true, read])
    return kraus_gates(kraus, wires)


def _relaxing(wire: int, up: float, down: float) -> Gates:
    if not up + down:
        return ()
    return (AmplitudeDamping(wire, min(1.0, up + down), excited_population=up / (up + down)),)
