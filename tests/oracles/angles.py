"""The number that a rotation's angle stands for."""

from numbers import Real

import numpy as np


def has_parameter(gate):
    return not isinstance(gate.angle, Real)


def angle_of(gate, circuit, values):
    if not has_parameter(gate):
        return gate.angle
    # The oracles' one loan from the product. Expressions have tests of their own.
    from pp_core._expressions import Evaluator

    row = np.array([values], dtype=float)
    return float(Evaluator([gate.angle], circuit.parameters).evaluate(row)[0, 0])
