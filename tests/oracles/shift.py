"""Exact gradients by the parameter-shift rule, on the dense oracle."""

import numpy as np

import pp_core
from oracles import dense


def gradient(circuit, operator, values, *, bloch=None):
    """For circuits whose parametrised gates are rotations by a bare parameter."""
    found = np.zeros(len(values))
    for position, gate in enumerate(circuit.gates):
        for parameter in gate.expressions:
            index = circuit.parameters.index(parameter)
            for sign in (1, -1):
                gates = list(circuit.gates)
                angle = values[index] + sign * np.pi / 2
                gates[position] = pp_core.gates.PauliRotation(gate.paulis, gate.qubits, angle)
                shifted = pp_core.Circuit(
                    circuit.num_qubits,
                    gates,
                    parameters=circuit.parameters,
                    num_ancillas=circuit.num_ancillas,
                )
                value = dense.expectation(shifted, operator, values, bloch=bloch)
                found[index] += sign * np.real(value) / 2
    return found


def differences(function, values, step=1e-4):
    """The gradient of any smooth function, by central differences of fourth order."""

    def slope(unit):
        near, far = (
            function(values + h * unit) - function(values - h * unit) for h in (step, 2 * step)
        )
        return (8 * near - far) / (12 * step)

    return np.array([slope(unit) for unit in np.eye(len(values))])
