import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from pp_plugins.qiskit import Truncation, rank_by_noise

BACKEND = GenericBackendV2(6, coupling_map=CouplingMap.from_line(6), seed=5)
OBSERVABLES = [SparsePauliOp("IZZ"), SparsePauliOp(["XXX", "ZII"], [1, 0.5])]


def logical(angle=0.9):
    circuit = QuantumCircuit(3)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.cx(0, 2)
    circuit.rx(0.3, 1)
    circuit.swap(1, 2)
    return circuit


def candidates(circuit):
    layouts = [[0, 5, 2], [1, 0, 2], [4, 3, 5], [0, 1, 3]]
    return [transpile(circuit, BACKEND, initial_layout=each, seed_transpiler=1) for each in layouts]


def test_values_and_order_are_those_of_density_matrices():
    circuits = candidates(logical())
    aer = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(BACKEND))
    ideal = np.real([Statevector(logical()).expectation_value(op) for op in OBSERVABLES])
    errors = []
    ranked = rank_by_noise(circuits, OBSERVABLES, BACKEND)
    for entry in ranked:
        assert entry.circuit is circuits[entry.index]
        saving = entry.circuit.copy()
        saving.save_density_matrix()
        rho = DensityMatrix(aer.run(saving).result().data()["density_matrix"])
        noisy = [rho.expectation_value(op.apply_layout(saving.layout)).real for op in OBSERVABLES]
        np.testing.assert_allclose(entry.ideal, ideal, atol=1e-8)
        np.testing.assert_allclose(entry.noisy, noisy, atol=1e-8)
        errors.append(abs(noisy - ideal).mean())
    assert errors == sorted(errors)
    assert [entry.noise_error for entry in ranked] == pytest.approx(errors, abs=1e-8)
    assert [entry.index for entry in ranked] != [0, 1, 2, 3]


def test_truncated_and_parametrised_circuits_keep_their_bound():
    circuits, coarse = candidates(logical(Parameter("t"))), Truncation(min_abs_coeff=1e-3)
    bound = [circuit.assign_parameters([0.9]) for circuit in circuits]
    exact = {entry.index: entry.noise_error for entry in rank_by_noise(bound, "XXX", BACKEND)}
    for entry in rank_by_noise(circuits, "XXX", BACKEND, coarse, values=[0.9]):
        assert 0 < entry.std <= entry.error_bound
        assert abs(entry.noise_error - exact[entry.index]) <= entry.error_bound


@pytest.mark.parametrize(
    ("circuits", "observable", "error", "message"),
    [
        (candidates(logical()), "Z" * 6, ValueError, r"3 qubits of circuits\[0\] before"),
        ([QuantumCircuit(6)], "ZZZ", ValueError, "no layout"),
        ([logical()], "ZZZ", ValueError, "Transpile it"),
        ([], "ZZZ", ValueError, "empty"),
        (logical(), "ZZZ", TypeError, "list of circuits"),
        (["bell"], "ZZZ", TypeError, "must be a circuit"),
    ],
)
def test_bad_input(circuits, observable, error, message):
    with pytest.raises(error, match=message):
        rank_by_noise(circuits, observable, BACKEND)


def test_a_circuit_that_lost_its_layout_is_pointed_out():
    circuit = QuantumCircuit(6).compose(logical())
    compiled = transpile(circuit, BACKEND, initial_layout=[5, 4, 3, 2, 1, 0], seed_transpiler=1)
    again = transpile(compiled, BACKEND, optimization_level=0)
    with pytest.warns(UserWarning, match=r"circuits\[0\] and circuits\[1\] differ by up to 0\.38"):
        rank_by_noise([compiled, again], "IIIIIZ", BACKEND)
