"""Errors that say which instruction is at fault."""

from __future__ import annotations

from pp_core._errors import NeedsValuesError

_STEPS_SHOWN = 4


def locate(error: ValueError, position: int, name: str) -> ValueError:
    """The same complaint, led by the instruction that holds whatever it was about."""
    path, reason = getattr(error, "_located", ((), str(error)))
    path = (f"instruction {position} ({name!r})", *path)
    shown = path if len(path) <= _STEPS_SHOWN else (*path[: _STEPS_SHOWN - 1], "...", path[-1])
    kind = NeedsValuesError if isinstance(error, NeedsValuesError) else ValueError
    located = kind(f"Cannot simulate {' > '.join(shown)}. {reason}")
    located.__dict__["_located"] = path, reason
    return located
