"""Angles as plain data that JSON holds exactly."""

from __future__ import annotations

from typing import Any

from pp_core._expressions.tree import MAX_DEPTH, Angle, Expression, Parameter, apply, as_angle


def to_data(angle: Angle) -> Any:
    """A float for a constant, a name for a parameter, else a list: a function and its arguments.

    >>> to_data(2 * Parameter("a"))
    ['mul', 2.0, 'a']
    """
    if isinstance(angle, Parameter):
        return angle.name
    if isinstance(angle, Expression):
        return [angle.function, *map(to_data, angle.args)]
    return float(angle)


def from_data(data: Any, *, depth: int = 0) -> Angle:
    """Undo `to_data`. Anything that it could not have written raises `ValueError`."""
    if isinstance(data, str):
        return Parameter(data)
    if isinstance(data, float):
        return as_angle(data)
    if isinstance(data, list) and data and isinstance(data[0], str) and depth < MAX_DEPTH:
        return apply(data[0], *[from_data(arg, depth=depth + 1) for arg in data[1:]])
    raise ValueError("A stored angle is damaged: it is no number, parameter or function.")
