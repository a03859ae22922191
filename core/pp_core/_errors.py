"""The errors and warnings that are ours."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class MemoryBudgetError(MemoryError):
    """A run needs more memory than `Resources.max_memory`, or than the machine has free.

    >>> issubclass(MemoryBudgetError, MemoryError)
    True
    """


class TruncationWarning(UserWarning):
    """A truncated value should not be trusted, for instance because every term was dropped.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", TruncationWarning)
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however deep inside our packages the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pp_core", "pp_plugins")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
