import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import DerivativeType, ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import L_BFGS_B
from qiskit_algorithms.time_evolvers.variational import (
    ImaginaryMcLachlanPrinciple,
    RealMcLachlanPrinciple,
)

from oracles import shift
from pp_core import Truncation, value_and_gradient
from pp_plugins import cirq as pp_cirq
from pp_plugins.qiskit import PauliPropagationEstimator, PauliPropagationGradient

HAMILTONIAN = SparsePauliOp(["ZZI", "IZZ", "XII", "IXI", "IIX", "YZI"], [1, 1, 0.7, 0.7, 0.7, 0.2])
ANSATZ = efficient_su2(3, reps=2)
A, B = Parameter("a"), Parameter("b")


def gradient_of(circuit, values, *parameters, estimator=None):
    job = PauliPropagationGradient(estimator).run([circuit], [HAMILTONIAN], [values], *parameters)
    return job.result().gradients[0]


@pytest.mark.parametrize("scale", [0, 1])
def test_it_agrees_with_qiskits_parameter_shift(scale):
    values = scale * np.random.default_rng(0).uniform(-3, 3, ANSATZ.num_parameters)
    theirs = ParamShiftEstimatorGradient(StatevectorEstimator())
    expected = theirs.run([ANSATZ], [HAMILTONIAN], [values]).result().gradients[0]
    np.testing.assert_allclose(gradient_of(ANSATZ, values), expected, atol=1e-8)


@pytest.mark.parametrize("scale", [0, 1])
def test_with_noise_it_agrees_with_parameter_shift_on_aer(scale):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.1), "ry")
    aer = AerSimulator(method="density_matrix", noise_model=noise)
    circuit = efficient_su2(3, reps=1)
    values = scale * np.random.default_rng(0).uniform(-3, 3, circuit.num_parameters)

    def exact(point):
        bound = circuit.assign_parameters(point)
        bound.save_expectation_value(HAMILTONIAN, range(3))
        return aer.run(bound).result().data()["expectation_value"]

    shifts = np.pi / 2 * np.eye(len(values))
    expected = [(exact(values + each) - exact(values - each)) / 2 for each in shifts]
    found = gradient_of(circuit, values, estimator=PauliPropagationEstimator(noise_model=noise))
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("values", [(0.0, 0.0), (0.4, -1.2)])
def test_qiskit_expressions_and_a_choice_of_parameters(values):
    circuit = QuantumCircuit(3, global_phase=A)
    circuit.h(range(3))
    circuit.crx(A * B + A, 0, 1)
    circuit.u(B.sin(), A**2, 0.3, 2)
    circuit.rzz(A.exp() - B, 1, 2)
    circuit.cp(B, 2, 0)

    def exact(point):
        return Statevector(circuit.assign_parameters(point)).expectation_value(HAMILTONIAN).real

    expected = shift.differences(exact, np.array(values))
    np.testing.assert_allclose(gradient_of(circuit, values, [[B, A]]), expected[::-1], atol=1e-8)


@pytest.mark.parametrize("values", [(0.0, 0.0), (0.4, -1.2)])
def test_cirq_expressions(values):
    (a, b), qubits = sympy.symbols("a b"), cirq.LineQubit.range(2)
    circuit = cirq.Circuit(
        cirq.H.on_each(qubits),
        cirq.Y(qubits[0]) ** (a + a * b),
        cirq.CZ(*qubits) ** sympy.sin(b),
        cirq.amplitude_damp(0.2)(qubits[1]),
        cirq.rx(sympy.exp(a) - b)(qubits[1]),
    )
    observable = cirq.Z(qubits[0]) + cirq.Y(qubits[1]) * cirq.X(qubits[0])

    def exact(point):
        simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
        resolver = dict(zip("ab", point, strict=True))
        return simulator.simulate_expectation_values(circuit, observable, resolver)[0].real

    op = pp_cirq.to_pauli_sum(observable, qubits)
    _, gradient = value_and_gradient(pp_cirq.to_circuit(circuit), op, values)
    np.testing.assert_allclose(gradient, shift.differences(exact, np.array(values)), atol=1e-8)


def test_vqe_finds_the_ground_energy():
    estimator = PauliPropagationEstimator()
    start = np.random.default_rng(1).uniform(-1, 1, ANSATZ.num_parameters)
    gradient = PauliPropagationGradient(estimator)
    vqe = VQE(estimator, ANSATZ, L_BFGS_B(maxiter=60), gradient=gradient, initial_point=start)
    energy = vqe.compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue
    assert energy == pytest.approx(np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0], rel=0.01)


def test_a_circuit_is_read_as_it_is_when_run():
    circuit = QuantumCircuit(3)
    circuit.ry(A, 0)
    job = PauliPropagationGradient().run(circuit, HAMILTONIAN, [[0.0]])
    circuit.ry(A, 0)
    assert job.result().gradients[0] == pytest.approx([0.7])
    assert gradient_of(circuit, [0.0]) == pytest.approx([1.4])


def test_it_takes_its_settings_from_the_estimator():
    gradient = PauliPropagationGradient(PauliPropagationEstimator(default_precision=0.01))
    result = gradient.run([ANSATZ], [HAMILTONIAN], [[0.0] * 18]).result()
    assert (result.precision, result.options) == (gradient.precision, gradient.options)
    assert gradient.precision == 0.01
    with pytest.raises(ValueError, match="max_terms"):
        PauliPropagationGradient(PauliPropagationEstimator(truncation=Truncation(max_terms=9)))


@pytest.mark.filterwarnings("error")
def test_only_real_derivatives_are_offered():
    assert ImaginaryMcLachlanPrinciple(gradient=PauliPropagationGradient()).gradient
    with pytest.raises(ValueError, match="REAL"):
        PauliPropagationGradient(derivative_type=DerivativeType.IMAG)
    with pytest.raises(ValueError, match="REAL"), pytest.warns(UserWarning, match="real part"):
        RealMcLachlanPrinciple(gradient=PauliPropagationGradient())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([ANSATZ], [HAMILTONIAN], [[0.0]]), "18 parameters"),
        (([ANSATZ], [HAMILTONIAN], [[np.nan] * 18]), "finite"),
        (([ANSATZ] * 2, [HAMILTONIAN], [[0.0] * 18] * 2), "2 circuits but 1 observables"),
        (([ANSATZ], [1j * HAMILTONIAN], [[0.0] * 18]), "not Hermitian"),
        (([ANSATZ], ["Z"], [[0.0] * 18]), "widths"),
        (([ANSATZ], [HAMILTONIAN], [[0.0] * 18], [[A]]), "no parameter"),
        (([QuantumCircuit(3)], [HAMILTONIAN], [[]]), "no parameters"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        PauliPropagationGradient().run(*arguments)
