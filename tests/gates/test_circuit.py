"""Circuits: their parameters, values, composition and digest."""

import pickle

import numpy as np
import pytest

from oracles import dense
from pp_core import Circuit, Parameter
from pp_core.gates import Clifford, PauliRotation

a, b, c = map(Parameter, "abc")
CIRCUIT = Circuit(2, [PauliRotation("X", [0], b.sin() * a), Clifford.named("cx", [0, 1])])


def test_parameters_are_sorted_unless_given():
    assert CIRCUIT.parameters == (a, b)
    assert Circuit(2, iter(CIRCUIT.gates), parameters=[c, b, a]).parameters == (c, b, a)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2], [1, 2]),
        ({"b": 2, a: 1}, [1, 2]),
        ([[1, 2], [3, 4], [5, 6]], [[1, 2], [3, 4], [5, 6]]),
        ({b: [2, 4, 6], a: [1, 3, 5]}, [[1, 2], [3, 4], [5, 6]]),
    ],
)
def test_values(values, expected):
    np.testing.assert_array_equal(
        CIRCUIT._check_values(values), np.array(expected, float), strict=True
    )


def test_a_circuit_without_parameters_needs_no_values():
    assert Circuit(1)._check_values(None).shape == (0,)


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        (None, ValueError, "Unbound parameters: a, b"),
        ({a: 1}, ValueError, "Unbound parameters: b"),
        ({a: 1, b: 2, c: 3}, ValueError, "no parameter 'c'"),
        ({a: 1, "a": 1, b: 2}, ValueError, "two values"),
        ([1], ValueError, r"2 parameters \(a, b\)"),
        ([[1, 2], [3]], ValueError, "same length"),
        ([[1, 2], [3, np.nan]], ValueError, "'b' must be finite"),
        ([1, 1j], ValueError, "real"),
        (["1", "2"], TypeError, "real numbers"),
    ],
)
def test_bad_values(values, error, message):
    with pytest.raises(error, match=message):
        CIRCUIT._check_values(values)


def test_joining_keeps_order_and_shares_parameters():
    other = Circuit(2, [PauliRotation("Z", [1], c + b)], parameters=[c, b])
    assert (CIRCUIT + other).gates == CIRCUIT.gates + other.gates
    assert (CIRCUIT + other).parameters == (a, b, c)
    assert (Circuit(2) + other + other).parameters == (c, b)
    assert 2 * other == other * 2 == other + other
    assert len(other * 0) == 0


def test_each_part_starts_with_fresh_ancillas():
    gates = [PauliRotation("X", [1], 0.7), Clifford.named("cx", [1, 0])]
    noisy_flip = Circuit(1, gates, num_ancillas=1)
    for circuit in noisy_flip * 3, noisy_flip + noisy_flip + noisy_flip:
        assert dense.expectation(circuit, {"Z": 1.0}) == pytest.approx(np.cos(0.7) ** 3)


def test_the_digest_follows_content_alone():
    variants = [
        CIRCUIT,
        Circuit(3, CIRCUIT.gates),
        Circuit(2, CIRCUIT.gates[::-1]),
        Circuit(2, CIRCUIT.gates, parameters=[b, a]),
        Circuit(2, CIRCUIT.gates, num_ancillas=1),
        CIRCUIT * 2,
    ]
    assert len({circuit._digest for circuit in variants}) == len(variants)
    copy = pickle.loads(pickle.dumps(CIRCUIT))
    assert "_digest" not in vars(copy)
    assert (copy + CIRCUIT)._digest == (CIRCUIT * 2)._digest


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Circuit(-1), ValueError, "num_qubits"),
        (lambda: Circuit(10**6), ValueError, "at most"),
        (lambda: Circuit(2.0), TypeError, "num_qubits"),
        (lambda: Circuit(1, CIRCUIT.gates), ValueError, "Gate 1, a Clifford, acts on qubit 1"),
        (lambda: Circuit(2, [*CIRCUIT.gates, "h"]), TypeError, "Gate 2 is a str"),
        (lambda: Circuit(2, CIRCUIT.gates[0]), TypeError, "list of gates"),
        (lambda: Circuit(2, CIRCUIT.gates, parameters=[a]), ValueError, "use b"),
        (lambda: Circuit(2, parameters=[a, a]), ValueError, "more than once"),
        (lambda: Circuit(2, parameters=["a"]), TypeError, "Parameter"),
        (lambda: CIRCUIT + Circuit(3), ValueError, "2 and 3 qubits"),
        (lambda: CIRCUIT * -1, ValueError, "repetitions"),
        (lambda: CIRCUIT * 10**12, ValueError, "repetitions"),
        (lambda: CIRCUIT * 1.5, TypeError, "unsupported"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()
