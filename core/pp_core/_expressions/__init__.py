"""Angles that depend on parameters: their trees, their values and their derivatives."""

from pp_core._expressions.evaluator import Evaluator
from pp_core._expressions.from_sympy import from_sympy
from pp_core._expressions.storage import from_data, to_data
from pp_core._expressions.tree import Angle, Expression, Parameter, apply, as_angle, parameters_in

__all__ = [
    "Angle",
    "Evaluator",
    "Expression",
    "Parameter",
    "apply",
    "as_angle",
    "from_data",
    "from_sympy",
    "parameters_in",
    "to_data",
]
