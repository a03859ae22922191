"""Qiskit's gate parameters as native angles."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import ParameterExpression

from pp_core._expressions import Angle, Parameter, apply, as_angle, from_sympy

_UNARY = {"ABS", "ACOS", "ASIN", "ATAN", "COS", "EXP", "LOG", "SIGN", "SIN", "TAN"}
_BINARY = {
    "ADD": lambda a, b: apply("add", a, b),
    "SUB": lambda a, b: apply("add", a, -b),
    "RSUB": lambda a, b: apply("add", b, -a),
    "MUL": lambda a, b: apply("mul", a, b),
    "DIV": lambda a, b: apply("div", a, b),
    "RDIV": lambda a, b: apply("div", b, a),
    "POW": lambda a, b: apply("pow", a, b),
    "RPOW": lambda a, b: apply("pow", b, a),
}


def is_unbound(value: Any) -> bool:
    """Whether a gate's parameter still waits for values."""
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def to_angle(value: Any) -> Angle:
    """A number as a finite float, and a Qiskit expression as a native one."""
    if isinstance(value, ParameterExpression):
        if value.is_symbol():
            return Parameter(str(value))
        if value.parameters:
            replayed = _replay(value)
            return from_sympy(value.sympify()) if replayed is None else replayed
        value = value.numeric()
    if isinstance(value, complex):
        if value.imag:
            raise ValueError(f"An angle must be real, not {value}.")
        value = value.real
    return as_angle(value)


def _replay(expression: ParameterExpression) -> Angle | None:
    """Rebuild an expression from the stack program that Qiskit stores it as, if we know how.

    The public way, through SymPy, takes a hundred times as long and a second to import.
    """
    stack: list[Angle] = []
    for step in getattr(expression, "_qpy_replay", ()):
        operands = [operand for operand in (step.lhs, step.rhs) if operand is not None]
        if any(isinstance(operand, complex) for operand in operands):
            return None
        stack += map(to_angle, operands)
        code = str(step.op).removeprefix("OpCode.")
        if code in _BINARY:
            right = stack.pop()
            stack.append(_BINARY[code](stack.pop(), right))
        elif code in _UNARY:
            stack.append(apply(code.lower(), stack.pop()))
        elif code != "CONJ":  # Every value here is real.
            return None
    return stack[0] if len(stack) == 1 else None
