"""A subclass that overrides its action is not read as its base class."""

import cirq
import pytest

from pp_plugins.cirq import PauliPropagationSimulator


@pytest.mark.parametrize(
    ("base", "arguments", "width"), [(cirq.ControlledGate, [cirq.X], 2), (cirq.CSwapGate, [], 3)]
)
def test_controlled_subclass_follows_its_own_unitary(base, arguments, width):
    matrix = cirq.testing.random_unitary(2**width, random_state=1)

    class Own(base):
        def _unitary_(self):
            return matrix

        def _apply_unitary_(self, args):
            return NotImplemented

        def _decompose_with_context_(self, qubits, context=None):
            return NotImplemented

        _decompose_ = _decompose_with_context_

        def on(self, *qubits):
            return cirq.GateOperation(self, qubits)

    qubits = cirq.LineQubit.range(width)
    circuit = cirq.Circuit(Own(*arguments).on(*qubits))
    [value] = PauliPropagationSimulator().simulate_expectation_values(circuit, cirq.Z(qubits[0]))
    assert value == pytest.approx(2 * (abs(matrix[: 2 ** (width - 1), 0]) ** 2).sum() - 1)
