"""What the planner hands to the engine: steps, each made of a few Pauli strings and numbers.

A step never names a qubit. It finds its terms by which of its strings they anticommute with,
and changes them only by multiplying with the strings marked as *moves*. So any step can be
conjugated by a Clifford, and two terms can merge only if they differ by moves.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pp_core._operators.keys import Floats

Records = NDArray[Any]

# A kind of step, with its strings; its numbers; and what it does to a term P.
ROTATE = 0  # G; stay, move. Where P anticommutes with G: stay * P - move * i G P.
MIX = 1  # G; stay, move. Where P commutes with G: stay * P + move * G P.
DECAY = 2  # Z, X; stay, move. Where P anticommutes with X but not Z: stay * P + move * Z P.
SCALE = 3  # Any; factor. Where P anticommutes with at least one: factor * P.
CHANNEL = 4  # Errors; their probabilities. P times 1 - 2 * those of the ones it anticommutes with.
TABLE = 5  # X and Z of each qubit; a square matrix, a row for each pattern of two-bit letters.
TURN = 6  # Generators; none. Each generator's quarter turns in order, as one Clifford gate.
SWEEP = 7  # None; factor. factor * P, and so it truncates every term, not only those touched.
WEIGH = 8  # None; none. Adds each term's weight to its path weight.
DISCOUNT = 9  # None; one for each XY-weight. Drops P if it can add little: see discounting.py.
ABSORB = 10  # As TURN, but the planner's Clifford frame takes it, and the engine never sees it.

STEP = np.dtype(
    [
        ("kind", np.int32),
        ("first_string", np.int32),
        ("last_string", np.int32),  # Exclusive, as is every "last".
        ("acts_on_identity", np.int32),  # If so, no light cone excludes it.
        ("first_number", np.int64),
        ("gate", np.int32),  # How many gates were applied before this step's own.
        ("layer", np.int32),
    ],
    align=True,
)
STRING = np.dtype(
    [
        ("first_entry", np.int64),
        ("last_entry", np.int64),
        ("sign", np.int32),
        ("is_move", np.int16),
        ("turns", np.int16),  # One quarter turn takes an anticommuting P to i G P.
    ],
    align=True,
)
# A string is stored as the words of its key that are not zero, in rising order.
ENTRY = np.dtype([("word", np.int64), ("bits", np.uint64)], align=True)


class Program(NamedTuple):
    """Steps in the order in which they are applied to the operator."""

    steps: Records
    strings: Records
    entries: Records
    numbers: Floats
