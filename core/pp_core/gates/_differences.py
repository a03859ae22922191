"""The derivative of a function that can only be called, even at the edge of its domain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pp_core.gates._matrices import Floats

_STENCIL = (4.0, -3.0, 4 / 3, -0.25)  # Of f(x + k h) - f(x), for k from 1: fourth order.
_STEPS = 3.7e-3 * 0.25 ** np.arange(24)  # Down to where times in seconds vary.
_SETTLED, _TOLERATED = 1e-9, 1e-6
_CRAMPED = 1e-6  # With no room for a longer step, rounding can hide a slope.


def difference_quotient(function: Callable[[float], Any], x: float) -> Floats | None:
    """The slope of an array at x. None if there is none, or if it differs on the two sides."""
    centre = _value(function, x)
    if centre is None:
        return None
    sides = [_one_sided(function, x, centre, direction) for direction in (1.0, -1.0)]
    found = [side for side in sides if side is not None]
    if not found or any(error > _TOLERATED for error, _ in found):
        return None
    if _distance(found[0][1], found[-1][1]) > 10 * _TOLERATED:
        return None
    _, slope = min(found, key=lambda side: side[0])
    return np.where(np.abs(slope) < 1e-11, 0.0, slope)  # Dust would make terms.


def _one_sided(
    function: Callable[[float], Any], x: float, centre: Floats, direction: float
) -> tuple[float, Floats] | None:
    """The best slope on one side with its error, or None if the domain ends too near to tell."""
    best, previous, longest = None, None, 0.0
    sizes = _STEPS * max(1.0, abs(x) / 100)
    for size in sizes[sizes > 1e-10 * abs(x)]:
        step = (x + direction * size) - x
        values: list[Any] = [_value(function, x + k * step) for k in range(1, 5)]
        if any(value is None for value in values):
            continue
        longest = max(longest, size)
        slope = sum(w * (value - centre) for w, value in zip(_STENCIL, values, strict=True)) / step
        if previous is not None:
            # Steps so small that nothing changes would agree on a slope of 0.
            rounding = 1e-15 / abs(step) / max(1.0, np.abs(slope).max())
            error = max(_distance(slope, previous), rounding)
            if best is None or error < best[0]:
                best = error, slope
            if error < _SETTLED:
                break
        previous = slope
    return None if best is None or (best[0] > _TOLERATED and longest < _CRAMPED) else best


def _value(function: Callable[[float], Any], x: float) -> Floats | None:
    """None outside the function's domain."""
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(function(float(x)))
    except (ValueError, ArithmeticError):
        return None
    return value.real if np.isfinite(value).all() and np.abs(value.imag).max() < 1e-12 else None


def _distance(first: Floats, second: Floats) -> float:
    return float(np.abs(first - second).max() / max(1.0, np.abs(first).max()))
