"""A well-mixed hash of each key, for random draws and checks that no order of terms can change."""

from __future__ import annotations

import numpy as np

from pp_core._operators.keys import Words


def hash_rows(rows: Words, seed: int = 0) -> Words:
    """One word for each row, by SplitMix64's finaliser over its words in turn."""
    mixed = np.full(len(rows), seed, np.uint64)
    for column in rows.T:
        mixed += column
        mixed += np.uint64(0x9E37_79B9_7F4A_7C15)
        mixed ^= mixed >> np.uint64(30)
        mixed *= np.uint64(0xBF58_476D_1CE4_E5B9)
        mixed ^= mixed >> np.uint64(27)
        mixed *= np.uint64(0x94D0_49BB_1331_11EB)
        mixed ^= mixed >> np.uint64(31)
    return mixed
