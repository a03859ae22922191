"""Expressions against SymPy's values and derivatives."""

import json
import pickle

import numpy as np
import pytest
import sympy

from pp_core import Parameter
from pp_core._expressions import Evaluator, apply, from_data, from_sympy, parameters_in, to_data
from pp_core._expressions.functions import FUNCTIONS

x, y = sympy.symbols("x y", real=True)
a, b = Parameter("x"), Parameter("y")
VALUES = np.array([[0.31, 0.77], [0.62, 0.13], [0.9, 0.4]])

UNARY = [
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "atanh",
    "exp",
    "log",
    "sqrt",
]
FORMULAS = [
    *(getattr(sympy, name)(x * y) for name in UNARY),
    x,
    2 * x + sympy.pi,
    x - 3 * y + 1,
    2 * (sympy.pi - x) * (sympy.pi - y),
    x / y,
    x**y,
    (x - 2) ** 3,
    2**x,
    sympy.acosh(1 + x),
    sympy.atan2(x, y),
    sympy.Abs(x - y),
    sympy.sign(x - y) * x,
    sympy.floor(5 * x) * y + sympy.ceiling(3 * y),
    sympy.Mod(7 * x, y),
    sympy.Min(x, y, 0.5),
    sympy.Max(x, y),
]


def sympy_values(formula, values):
    return np.array([float(formula.subs({x: u, y: v})) for u, v in values])


@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_values_and_slopes_match_sympy(formula):
    evaluator = Evaluator([from_sympy(formula)], [a, b])
    np.testing.assert_allclose(evaluator.evaluate(VALUES)[:, 0], sympy_values(formula, VALUES))
    slopes = [
        (sympy_values(formula, VALUES + step) - sympy_values(formula, VALUES - step)) / 2e-6
        for step in 1e-6 * np.eye(2)
    ]
    gradient = evaluator.pull_back(VALUES, np.ones((3, 1)))
    np.testing.assert_allclose(gradient.T, slopes, atol=1e-7)


def test_every_function_is_checked():
    stored = json.dumps([to_data(from_sympy(formula)) for formula in FORMULAS] + [to_data(a / b)])
    assert [name for name in FUNCTIONS if f'"{name}"' not in stored] == []


@pytest.mark.parametrize(
    "formula",
    [
        lambda u, v: 1 - u + (v - 2) - u,
        lambda u, v: -u / 3 + 2 / v + u / v,
        lambda u, v: np.float64(2) * u**2 + 3**v + (+u) ** v,
        lambda u, v: abs(u - v) * np.sqrt(v) * np.int64(2),
        lambda u, v: np.arcsin(u) + np.arccos(v) * np.arctan(u) - np.tanh(v),
        lambda u, v: np.sin(u) * np.cos(v) + np.tan(u) + np.exp(v) * np.log(u),
    ],
)
def test_arithmetic_matches_floats(formula):
    evaluator = Evaluator([formula(a, b)], [a, b])
    np.testing.assert_allclose(evaluator.evaluate(VALUES)[:, 0], formula(*VALUES.T))
    nudged = [
        formula(*(VALUES + step).T) - formula(*(VALUES - step).T) for step in 1e-6 * np.eye(2)
    ]
    gradient = evaluator.pull_back(VALUES, np.ones((3, 1)))
    np.testing.assert_allclose(gradient.T, np.array(nudged) / 2e-6, atol=1e-6)


def test_shared_parameters_add_up():
    evaluator = Evaluator([2 * a, 0.5, 3 * a, b, 5 * b, a * a], [b, Parameter("unused"), a])
    values = np.array([[1.0, 9.0, 2.0]])
    assert evaluator.evaluate(values).tolist() == [[4, 0.5, 6, 1, 5, 4]]
    assert evaluator.pull_back(values, np.array([[1.0, 7, 10, 1, 2, 100]])).tolist() == [
        [11, 0, 432]
    ]


def test_no_parameters_and_no_expressions():
    assert Evaluator([0.5], []).evaluate(np.zeros((2, 0))).tolist() == [[0.5], [0.5]]
    assert Evaluator([], [a]).pull_back(np.ones((1, 1)), np.zeros((1, 0))).tolist() == [[0]]


def test_a_long_sum_is_not_deep():
    parameters = [Parameter(f"p{i}") for i in range(2000)]
    total = sum(2 * parameter for parameter in parameters)
    assert parameters_in([total]) == set(parameters)
    assert Evaluator([total], parameters).evaluate(np.ones((1, 2000))).item() == 4000


@pytest.mark.parametrize("angle", [0.1, a, -a + 1e-300, (a + b + 1).sin() ** b / 3, 1 + (a + b)])
def test_round_trips(angle):
    assert from_data(json.loads(json.dumps(to_data(angle)))) == angle
    assert {pickle.loads(pickle.dumps(angle))} == {angle}


@pytest.mark.parametrize("data", [None, [], ["eval", "x"], ["sin"], ["mul", 1.0], {}, "", np.nan])
def test_damaged_data_is_refused(data):
    with pytest.raises(ValueError, match=r"damaged|cannot|empty|finite"):
        from_data(data)


@pytest.mark.parametrize("angle", [a.log(), 1 / (a + 1), a**0.5, (2 * a).arcsin()])
def test_values_outside_the_domain_are_named(angle):
    with pytest.raises(ValueError, match=r"The angle .*x.* set 1"):
        Evaluator([angle], [a]).evaluate(np.array([[0.25], [-1.0]]))


@pytest.mark.parametrize("angle", [a**0.5, abs(a), apply("sign", a), (a + 1).arccos()])
def test_a_missing_derivative_is_named(angle):
    with pytest.raises(ValueError, match="'x' cannot be differentiated at 0"):
        Evaluator([b, angle], [b, a]).pull_back(np.zeros((1, 2)), np.ones((1, 2)))


def test_powers_are_differentiable_at_zero():
    evaluator = Evaluator([a**2, a**1, a**0], [a])
    assert evaluator.pull_back(np.zeros((1, 1)), np.ones((1, 3))).item() == 1


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Parameter(3), TypeError, "must be a str"),
        (lambda: a * np.nan, ValueError, "finite"),
        (lambda: a * 1j, TypeError, "real number"),
        (lambda: a + "b", TypeError, "unsupported operand"),
        (lambda: Evaluator([a + b], [a]), ValueError, "'y' is unbound"),
        (lambda: Evaluator([a], [a]).evaluate(np.zeros((1, 2))), ValueError, "shape"),
        (lambda: from_sympy(sympy.I * x), ValueError, "real"),
        (lambda: from_sympy(sympy.oo * x), ValueError, "finite"),
        (lambda: from_sympy(sympy.gamma(x)), ValueError, "gamma"),
        (lambda: from_sympy(sympy.Function("sin")(x)), ValueError, "cannot be evaluated"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize("grow", [np.sin, lambda angle: angle * angle])
def test_runaway_expressions_are_refused(grow):
    def grown():
        angle = a
        for _ in range(1000):
            angle = grow(angle)

    with pytest.raises(ValueError, match="Simplify"):
        grown()
