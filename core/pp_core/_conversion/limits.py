"""The sizes past which a conversion is refused, alike for both frameworks."""

from __future__ import annotations

MAX_GATES = 5_000_000
MAX_DEPTH = 100  # Adapters recurse, a few Python frames for each level.
MAX_CONTROLS = 30  # k controls make up to 2^k terms.
MAX_DIAGONAL_QUBITS = 17  # A diagonal on k qubits is 2^k rotations.
MAX_UNITARY_QUBITS = 8  # Each qubit more takes four times as many transfer maps.
MAX_CONDITION_BITS = 20  # Comparing k bits makes 2^k terms.
MAX_PREDICATE_BITS = 12  # Any other function of k bits makes 2^k rotations as well.


def check_length(count: int, what: str) -> None:
    """Refuse something that would make the circuit too long."""
    if count > MAX_GATES:
        raise ValueError(
            f"With {what}, the circuit unrolls to {count:,} gates or more, past the limit of "
            f"{MAX_GATES:,}. Shorten it, or convert one step and repeat it with pp_core.trajectory."
        )
