"""A published value of PauliPropagation.jl, from a circuit written in Cirq."""

import cirq
import numpy as np
import pytest

from pp_core import propagate
from pp_plugins.cirq import PauliPropagationSimulator, Truncation, to_circuit, to_pauli_sum

ISING36 = 0.669685162301


def test_ising36():
    qubits = cirq.GridQubit.square(6)
    bonds = [(q, q + step) for q in qubits for step in ((1, 0), (0, 1)) if q + step in qubits]
    layers = [
        cirq.rx(0.1).on_each(qubits),
        cirq.rz(0.1).on_each(qubits),
        (cirq.ZZ ** (0.05 / np.pi)).on_each(bonds),
    ]
    # The order of the gates decides what is dropped, and the default strategy would change it.
    circuit = cirq.Circuit(layers * 14, strategy=cirq.InsertStrategy.INLINE)
    observable, truncation = (
        cirq.Z(qubits[20]) * cirq.Z(qubits[21]),
        Truncation(min_abs_coeff=2**-20),
    )

    result = propagate(to_circuit(circuit), to_pauli_sum(observable, qubits), truncation=truncation)
    assert len(result.operator) == 1_036_142
    assert result.operator.expectation() == pytest.approx(ISING36, abs=1e-11)

    # A run for the value alone drops other terms, so it agrees only within its error.
    estimate = PauliPropagationSimulator(truncation=truncation).estimate(circuit, observable)
    assert abs(estimate.evs[0] - ISING36) < min(1e-4, estimate.stds[0])
