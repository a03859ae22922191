"""What analyses share that pass one run's sum on to the next."""

from __future__ import annotations

from pp_core._options import Truncation

_PATH_COUNTERS = ("max_frequency", "max_sines", "max_path_weight")


def refuse_path_counters(truncation: Truncation, analysis: str, remedy: str) -> None:
    """A `PauliSum` carries no counters from one run to the next."""
    for name in _PATH_COUNTERS:
        if getattr(truncation, name) is not None:
            raise ValueError(
                f"{analysis} cannot apply {name}, since its count along a path would start again "
                f"at every step. {remedy}"
            )
