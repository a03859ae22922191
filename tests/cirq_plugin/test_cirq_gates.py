"""Each kind of operation, against Cirq's density matrices."""

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles.cirq_simulators import all_strings, exact_values, scrambler
from pp_core.gates import (
    AmplitudeDamping,
    Clifford,
    Dephasing,
    Depolarizing,
    PauliRotation,
    TransferMap,
)
from pp_plugins.cirq import PauliPropagationSimulator, to_circuit

Q = cirq.LineQubit.range(8)
T = sympy.Symbol("t")


def haar(width, seed=1):
    return cirq.testing.random_unitary(2**width, random_state=seed)


class ByUnitary(cirq.Gate):
    def __init__(self, matrix):
        self.matrix = matrix

    def _num_qubits_(self):
        return len(self.matrix).bit_length() - 1

    def _unitary_(self):
        return self.matrix


class ByDecomposition(cirq.testing.TwoQubitGate):
    def _decompose_(self, qubits):
        return [cirq.H(qubits[0]), cirq.global_phase_operation(1j), cirq.CNOT(*qubits) ** 0.3]


class OffByAPhase(cirq.testing.ThreeQubitGate):
    def _unitary_(self):
        return 1j * cirq.unitary(cirq.CCZ)

    def _decompose_(self, qubits):
        return cirq.CCZ(*qubits)


class WithAncilla(cirq.testing.TwoQubitGate):
    def _decompose_with_context_(self, qubits, context):
        (ancilla,) = context.qubit_manager.qalloc(1)
        yield [cirq.CCX(*qubits, ancilla), cirq.T(ancilla), cirq.CCX(*qubits, ancilla)]
        context.qubit_manager.qfree([ancilla])


class NotReallyX(cirq.XPowGate):
    def _apply_unitary_(self, args):
        return NotImplemented

    def _unitary_(self):
        return cirq.unitary(cirq.H)


class OwnPower(cirq.EigenGate, cirq.testing.TwoQubitGate):
    def _eigen_components(self):
        xz = np.kron(cirq.unitary(cirq.X), cirq.unitary(cirq.Z))
        return [(0.25, (np.eye(4) + xz) / 2), (1, (np.eye(4) - xz) / 2)]


class Increment(cirq.ArithmeticGate):
    def __init__(self, width):
        self.width = width

    def registers(self):
        return [[2] * self.width]

    def with_registers(self, *registers):
        raise NotImplementedError

    def apply(self, value):
        return value + 1


class ByKraus(cirq.testing.SingleQubitGate):
    def _kraus_(self):
        return [k @ haar(1) for k in cirq.kraus(cirq.amplitude_damp(0.3))]


class ByMixture(cirq.testing.SingleQubitGate):
    def _mixture_(self):
        return [(0.7, np.eye(2)), (0.3, haar(1))]


class NoisyDecomposition(cirq.testing.TwoQubitGate):
    def _decompose_(self, qubits):
        return [cirq.CZ(*qubits), cirq.amplitude_damp(0.2)(qubits[1])]


POWERS = [
    *(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CXPowGate, cirq.CZPowGate),
    *(cirq.XXPowGate, cirq.YYPowGate, cirq.ZZPowGate, cirq.SwapPowGate, cirq.ISwapPowGate),
    *(cirq.CCXPowGate, cirq.CCZPowGate, OwnPower),
]
# Each of these takes a number or a symbol.
FAMILIES = {
    **{k.__name__: lambda t, k=k: k(exponent=t, global_shift=0.2) for k in POWERS},
    "rx": cirq.rx,
    "ry": cirq.ry,
    "rz": cirq.rz,
    "ms": cirq.ms,
    "givens": cirq.givens,
    "cphase": cirq.cphase,
    "phased_x": lambda t: cirq.PhasedXPowGate(phase_exponent=t / 3, exponent=t, global_shift=0.1),
    "phased_xz": lambda t: cirq.PhasedXZGate(x_exponent=t, z_exponent=0.3, axis_phase_exponent=-t),
    "phased_iswap": lambda t: cirq.PhasedISwapPowGate(phase_exponent=0.2, exponent=t),
    "fsim": lambda t: cirq.FSimGate(t, 2 * t),
    "phased_fsim": lambda t: cirq.PhasedFSimGate(t, 0.2, t / 2, 0.4, 0.5),
    "interaction": lambda t: cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=t),
    "phasor": lambda t: cirq.PauliStringPhasorGate(
        cirq.DensePauliString("XYZ", coefficient=-1), exponent_neg=t, exponent_pos=0.2
    ),
    "diagonal": lambda t: cirq.DiagonalGate([0.1, t, -t, 2.0]),
    "diagonal2": lambda t: cirq.TwoQubitDiagonalGate([0.1, t, -t, 2.0]),
    "diagonal3": lambda t: cirq.ThreeQubitDiagonalGate([0.1, t, -t, 2.0, 0, 1, 2 * t, 3]),
    "gradient": lambda t: cirq.PhaseGradientGate(num_qubits=2, exponent=t),
    "parallel": lambda t: cirq.ParallelGate(cirq.Y**t, 2),
    "wait": lambda t: cirq.WaitGate(cirq.Duration(nanos=t)),
}
CLIFFORDS = [
    *(cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S, cirq.X**-0.5, cirq.rz(np.pi), cirq.CNOT, cirq.CZ),
    *(cirq.SWAP, cirq.ISWAP, cirq.ISWAP_INV, cirq.ZZ**0.5, cirq.ms(np.pi / 4)),
    cirq.FSimGate(np.pi / 2, np.pi),
    cirq.PhasedXZGate(x_exponent=1, z_exponent=0.3, axis_phase_exponent=0.1),
    cirq.MatrixGate(cirq.unitary(cirq.CNOT)),
    cirq.SingleQubitCliffordGate.Y_sqrt,
]
UNITARIES = [
    *CLIFFORDS,
    *(cirq.I, cirq.T, cirq.SQRT_ISWAP, cirq.CCX, cirq.CCZ, cirq.CSWAP, cirq.IdentityGate(3)),
    cirq.CliffordGate.from_op_list([cirq.H(Q[0]), cirq.CNOT(Q[0], Q[1]), cirq.S(Q[1])], Q[:2]),
    cirq.DensePauliString("XIY", coefficient=1j),
    cirq.QubitPermutationGate([2, 0, 1]),
    cirq.QuantumFourierTransformGate(3),
    cirq.BooleanHamiltonianGate(["a", "b"], ["a ^ b", "a & b"], 0.3),
    cirq.UniformSuperpositionGate(3, 2),
    cirq.ControlledGate(cirq.rz(0.3), control_values=[0]),
    cirq.ControlledGate(cirq.H, control_values=[(0, 1), 1]),
    cirq.ControlledGate(cirq.Y**0.3, control_values=cirq.SumOfProducts([(0, 1), (1, 0)])),
    *(cirq.MatrixGate(haar(width)) for width in (1, 2, 3)),
    *(ByUnitary(haar(2)), ByDecomposition(), OffByAPhase(), NotReallyX(), Increment(3)),
]
MIXTURES = [
    *(cirq.bit_flip(0.1), cirq.phase_flip(0.2), cirq.depolarize(0.3), cirq.depolarize(1.0)),
    cirq.depolarize(0.2, n_qubits=2),
    cirq.asymmetric_depolarize(0.1, 0.2, 0.3),
    cirq.asymmetric_depolarize(error_probabilities={"XI": 0.1, "YZ": 0.2}),
    cirq.H.with_probability(0.3),
    cirq.DensePauliString("XZ").with_probability(0.3),
    cirq.MixedUnitaryChannel([(0.4, haar(2)), (0.6, haar(2, seed=2))]),
    ByMixture(),
]
CHANNELS = [
    *MIXTURES,
    *(cirq.amplitude_damp(0.3), cirq.phase_damp(0.3), cirq.phase_damp(1), cirq.ResetChannel()),
    cirq.generalized_amplitude_damp(0.3, 0.4),
    cirq.amplitude_damp(0.3).with_probability(0.5),
    cirq.KrausChannel([haar(3)[:4, :4], haar(3)[4:, :4]]),
    cirq.StatePreparationChannel(haar(2)[0]),
    ByKraus(),
]


def name(gate):
    return type(gate).__name__


def assert_agrees(operation, resolver=None, *, oracle=None):
    """Compare on a generic state, through sums over many Pauli strings."""
    qubits = sorted(operation.qubits)
    rng = np.random.default_rng(0)
    strings = all_strings(qubits[:2]) + [
        cirq.DensePauliString(rng.integers(4, size=len(qubits))).on(*qubits) for _ in range(8)
    ]
    observables = [cirq.PauliSum.from_pauli_strings([rng.normal() * s for s in strings])]
    ours, theirs = (cirq.Circuit(scrambler(qubits), op) for op in (operation, oracle or operation))
    values = PauliPropagationSimulator().simulate_expectation_values(ours, observables, resolver)
    np.testing.assert_allclose(values, exact_values(theirs, observables, resolver), atol=1e-8)


def placed(gate, first=0):
    return gate.on(*Q[first : first + cirq.num_qubits(gate)][::-1])


def controlled(gate):
    return cirq.ControlledOperation([Q[0]], placed(gate, first=1))


@pytest.mark.parametrize("gate", [*UNITARIES, *CHANNELS], ids=name)
def test_gate(gate):
    assert_agrees(placed(gate))


@pytest.mark.parametrize("gate", [*UNITARIES, *MIXTURES], ids=name)
def test_controlled_gate(gate):
    operation = controlled(gate)
    if cirq.has_unitary(gate):
        assert_agrees(operation, oracle=controlled(cirq.MatrixGate(cirq.unitary(gate))))
    else:
        assert_agrees(operation)


def test_gates_that_differ_only_in_phase_are_told_apart():
    powers = [cirq.XPowGate(exponent=0.3, global_shift=shift) for shift in (0, 0.7)]
    assert_agrees(cirq.CircuitOperation(cirq.FrozenCircuit(map(controlled, powers))))


@pytest.mark.parametrize("family", FAMILIES)
def test_family(family):
    make = FAMILIES[family]
    for t in (0.37, 1):
        assert_agrees(placed(make(t)))
    assert_agrees(placed(make(T)), {"t": 0.81})


@pytest.mark.parametrize("family", FAMILIES)
def test_controlled_family_keeps_its_phase(family):
    make = FAMILIES[family]
    for gate, t in ((make(1), 1), (make(T), 0.37)):
        oracle = controlled(cirq.MatrixGate(cirq.unitary(make(t))))
        assert_agrees(controlled(gate), {"t": t}, oracle=oracle)


@pytest.mark.parametrize("family", FAMILIES)
def test_family_keeps_its_symbol_and_is_not_dense(family):
    for operation in (placed(FAMILIES[family](T)), controlled(FAMILIES[family](T))):
        native = to_circuit(cirq.Circuit(operation))
        assert [parameter.name for parameter in native.parameters] == ["t"]
        assert all(isinstance(gate, PauliRotation | Clifford) for gate in native.gates)


@pytest.mark.parametrize("family", FAMILIES)
def test_constant_power_is_not_dense(family):
    native = to_circuit(cirq.Circuit(placed(FAMILIES[family](0.37))))
    assert not any(isinstance(gate, TransferMap) for gate in native.gates)


@pytest.mark.parametrize("gate", CLIFFORDS, ids=name)
def test_clifford_is_one_clifford(gate):
    assert [type(part) for part in to_circuit(cirq.Circuit(placed(gate))).gates] == [Clifford]


def test_angle_near_a_clifford_is_not_rounded():
    (gate,) = to_circuit(cirq.Circuit(cirq.rz(np.pi / 2 + 1e-12)(Q[0]))).gates
    assert gate.angle == pytest.approx(np.pi / 2 + 1e-12, abs=1e-15)


@pytest.mark.parametrize(
    ("gate", "kind"),
    [
        (cirq.depolarize(0.1, n_qubits=6), Depolarizing),
        (cirq.phase_damp(0.1), Dephasing),
        (cirq.ResetChannel(), AmplitudeDamping),
        (cirq.KrausChannel.from_channel(cirq.amplitude_damp(0.1)), AmplitudeDamping),
    ],
)
def test_channel_takes_its_own_kernel(gate, kind):
    assert [type(part) for part in to_circuit(cirq.Circuit(placed(gate))).gates] == [kind]


def test_wide_phasor_is_one_rotation():
    string = cirq.PauliString(cirq.X.on_each(cirq.LineQubit.range(60)))
    (gate,) = to_circuit(cirq.Circuit(cirq.PauliStringPhasor(string, exponent_neg=0.1))).gates
    assert gate.paulis == "X" * 60


def test_unitary_past_the_dense_limit():
    assert_agrees(placed(cirq.MatrixGate(haar(6))))


def test_decomposition_may_allocate_ancillas():
    assert_agrees(placed(WithAncilla()), oracle=placed(cirq.CZ**0.25))


def test_decomposition_may_hold_channels():
    # Cirq's simulator tries this gate as a unitary first, and keeps the CZ of that attempt.
    operation = placed(NoisyDecomposition())
    assert_agrees(operation, oracle=cirq.decompose_once(operation))


def test_several_controls_on_a_matrix():
    gate = cirq.MatrixGate(haar(2)).controlled(2, control_values=[0, 1])
    assert_agrees(placed(gate))


def test_controlled_global_phase():
    assert_agrees(cirq.ControlledOperation(Q[:2], cirq.global_phase_operation(1j**0.3)))


def test_operation_without_a_gate():
    class Bare(cirq.Operation):
        qubits = (Q[1], Q[0])

        def with_qubits(self, *qubits):
            raise NotImplementedError

        def _unitary_(self):
            return haar(2)

    assert_agrees(Bare())


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_random_circuit(seed):
    rng = np.random.default_rng(seed)
    qubits = [cirq.GridQubit(0, 1), cirq.NamedQubit("b"), cirq.LineQubit(7), cirq.NamedQubit("a")]
    pool = [*UNITARIES, *CHANNELS, *(make(rng.uniform(0, 3)) for make in FAMILIES.values())]
    circuit = cirq.Circuit(scrambler(qubits, seed))
    for index in rng.integers(len(pool), size=15):
        places = rng.permutation(4)[: cirq.num_qubits(pool[index])]
        circuit.append(pool[index].on(*(qubits[place] for place in places)))
    observables = [cirq.DensePauliString(rng.integers(4, size=4)).on(*qubits) for _ in range(4)]
    values = PauliPropagationSimulator().simulate_expectation_values(circuit, observables)
    np.testing.assert_allclose(values, exact_values(circuit, observables), atol=1e-8)
