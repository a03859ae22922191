"""The functions that an expression may hold, each with its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """A function on arrays. `slopes` gives one partial derivative for each argument."""

    arity: int | None  # None takes two arguments or more.
    value: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]]


def _except_at(kink: Any, slope: Any) -> Any:
    """A slope that is NaN wherever there is none, so that no gradient is silently one-sided."""
    return np.where(kink, np.nan, slope)


def _power_slopes(base: Any, exponent: Any) -> tuple[Any, Any]:
    return (
        np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1)),
        np.where((base == 0) & (exponent > 0), 0.0, base**exponent * np.log(base)),
    )


def _minimum_slopes(a: Any, b: Any) -> tuple[Any, Any]:
    return _except_at(a == b, a < b), _except_at(a == b, b < a)


def _mod_slopes(a: Any, b: Any) -> tuple[Any, Any]:
    jump = np.mod(a, b) == 0
    return _except_at(jump, 1.0), _except_at(jump, -np.floor(a / b))


FUNCTIONS: Mapping[str, Function] = MappingProxyType(
    {
        "add": Function(None, lambda *terms: sum(terms), lambda *terms: (1.0,) * len(terms)),
        "mul": Function(2, np.multiply, lambda a, b: (b, a)),
        "div": Function(2, np.divide, lambda a, b: (1 / b, -a / b**2)),
        "pow": Function(2, np.power, _power_slopes),
        "mod": Function(2, np.mod, _mod_slopes),
        "min": Function(2, np.minimum, _minimum_slopes),
        "max": Function(2, np.maximum, lambda a, b: _minimum_slopes(b, a)),
        "atan2": Function(2, np.arctan2, lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2))),
        "sin": Function(1, np.sin, lambda x: (np.cos(x),)),
        "cos": Function(1, np.cos, lambda x: (-np.sin(x),)),
        "tan": Function(1, np.tan, lambda x: (1 / np.cos(x) ** 2,)),
        "asin": Function(1, np.arcsin, lambda x: (1 / np.sqrt(1 - x**2),)),
        "acos": Function(1, np.arccos, lambda x: (-1 / np.sqrt(1 - x**2),)),
        "atan": Function(1, np.arctan, lambda x: (1 / (1 + x**2),)),
        "sinh": Function(1, np.sinh, lambda x: (np.cosh(x),)),
        "cosh": Function(1, np.cosh, lambda x: (np.sinh(x),)),
        "tanh": Function(1, np.tanh, lambda x: (1 - np.tanh(x) ** 2,)),
        "asinh": Function(1, np.arcsinh, lambda x: (1 / np.sqrt(x**2 + 1),)),
        "acosh": Function(1, np.arccosh, lambda x: (1 / np.sqrt(x**2 - 1),)),
        "atanh": Function(1, np.arctanh, lambda x: (1 / (1 - x**2),)),
        "exp": Function(1, np.exp, lambda x: (np.exp(x),)),
        "log": Function(1, np.log, lambda x: (1 / x,)),
        "abs": Function(1, np.abs, lambda x: (_except_at(x == 0, np.sign(x)),)),
        "sign": Function(1, np.sign, lambda x: (_except_at(x == 0, 0.0),)),
        "floor": Function(1, np.floor, lambda x: (_except_at(x == np.floor(x), 0.0),)),
        "ceiling": Function(1, np.ceil, lambda x: (_except_at(x == np.ceil(x), 0.0),)),
    }
)
