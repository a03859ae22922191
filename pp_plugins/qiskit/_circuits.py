"""A Qiskit circuit, with its classical control and its noise, as a native circuit."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    BoxOp,
    CircuitInstruction,
    Clbit,
    ForLoopOp,
    IfElseOp,
    Measure,
    Qubit,
)
from qiskit.transpiler import Target

from pp_core import Circuit, Parameter, PauliSum
from pp_core._conversion import CircuitBuilder, reused
from pp_core._errors import warn
from pp_core._operators.packing import unpack
from pp_plugins.qiskit._control_flow import (
    is_classical,
    loop_body,
    loop_length,
    read_condition,
    refusal,
    uses_index,
)
from pp_plugins.qiskit._noise import Noise, check_noise_model, open_controls_spelt_out
from pp_plugins.qiskit._operations import OperationReader, definition_of
from pp_plugins.qiskit._refusals import locate
from pp_plugins.qiskit._standard_gates import Gates, simple_gates

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@dataclass(frozen=True)
class Conversion:
    """A native circuit, and the qubits on which a measurement comes last."""

    circuit: Circuit
    final_measurements: frozenset[int]

    def check(self, observables: Sequence[PauliSum]) -> None:
        """Warn if a final measurement wipes out part of an observable."""
        if not self.final_measurements:
            return
        used = [np.bitwise_or.reduce(observable._keys, axis=0) for observable in observables]
        has_x = unpack(np.array(used), self.circuit.num_qubits)[0].any(axis=0) if used else None
        if has_x is not None and (wiped := sorted(q for q in self.final_measurements if has_x[q])):
            warn(
                f"The circuit ends by measuring qubits {wiped[:8]}, which sets every term with X "
                "or Y on them to 0. Call circuit.remove_final_measurements() if that is not meant."
            )


def to_circuit(circuit: QuantumCircuit, noise_model: NoiseModel | None = None) -> Circuit:
    """Convert a Qiskit circuit, adding the errors of an Aer noise model.

    Qubit i is `circuit.qubits[i]`, and the parameters keep Qiskit's order. An instruction that
    cannot be simulated raises a `ValueError` that gives its name and position.

    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> to_circuit(bell)
    <Circuit of 2 qubits, 2 gates, 0 parameters>
    """
    return convert(circuit, noise_model).circuit


def convert(
    circuit: QuantumCircuit, noise_model: NoiseModel | None = None, device: Target | None = None
) -> Conversion:
    """Convert a circuit as it is now, and warn about what may surprise the user.

    `device` is the one that the noise model describes, which the circuit ought to fit.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    check_noise_model(noise_model)
    noise = None if noise_model is None else Noise(noise_model, device)
    walk = _Walk(circuit.num_qubits)
    prepared = circuit if noise is None else noise.prepare(circuit)
    walk.add(prepared, range(circuit.num_qubits), range(circuit.num_clbits), noise)
    native = walk.builder.build([Parameter(parameter.name) for parameter in circuit.parameters])
    for message in sorted(walk.reader.warnings):
        warn(message)
    for message in noise.warnings(reads_bits=walk.reads_bits) if noise else ():
        warn(message)
    return Conversion(reused(native), frozenset(walk.just_measured))


class _Walk:
    """One pass over a circuit and the blocks in it."""

    def __init__(self, num_qubits: int) -> None:
        self.builder = CircuitBuilder(num_qubits)
        self.reader = OperationReader(self.builder)
        self.just_measured: set[int] = set()
        self.reads_bits = False

    def add(
        self,
        circuit: QuantumCircuit,
        wires: Sequence[int],
        bits: Sequence[Hashable],
        noise: Noise | None,
    ) -> None:
        """Add a circuit whose qubit i is `wires[i]` and whose clbit i is `bits[i]`."""
        wire_of = dict(zip(circuit.qubits, wires, strict=True))
        bit_of = dict(zip(circuit.clbits, bits, strict=True))
        # Circuits repeat a few gates many times. Each entry holds on to its operation, if the
        # key has that object's id.
        known: dict[Any, tuple[Gates, Any]] = {}
        add, just_measured = self.builder.add, self.just_measured
        for position, instruction in enumerate(circuit.data):
            try:
                qubits, operation = instruction.qubits, None
                if instruction.is_standard_gate():
                    key = (
                        instruction.name,
                        qubits,
                        noise and instruction.label,
                        *instruction.params,
                    )
                elif instruction.clbits or instruction.is_control_flow():
                    self._classical(instruction, wire_of, bit_of, noise)
                    continue
                else:
                    key = (id(operation := instruction.operation), qubits)
                if (entry := known.get(key)) is None:
                    placed = tuple([wire_of[qubit] for qubit in qubits])
                    entry = known[key] = self._gates(instruction, placed, noise), operation
                add(entry[0])
                if just_measured and instruction.name not in ("barrier", "delay"):
                    just_measured.difference_update(wire_of[qubit] for qubit in qubits)
            except ValueError as error:
                raise locate(error, position, instruction.name) from error.__cause__

    def _gates(
        self, instruction: CircuitInstruction, wires: tuple[int, ...], noise: Noise | None
    ) -> Gates:
        if noise is not None and (parts := open_controls_spelt_out(instruction, wires)):
            return tuple(gate for part in parts for gate in self._gates(*part, noise))
        gates = None
        if instruction.is_standard_gate():  # Building `.operation` would take most of the time.
            gates = simple_gates(instruction.name, instruction.params, wires)
        if gates is None:
            gates = self.reader.placed(instruction.operation, wires)
        return gates if noise is None else gates + noise.on(instruction, wires)

    def _classical(
        self,
        instruction: CircuitInstruction,
        wire_of: dict[Qubit, int],
        bit_of: dict[Clbit, Hashable],
        noise: Noise | None,
    ) -> None:
        operation, builder = instruction.operation, self.builder
        wires = tuple(wire_of[qubit] for qubit in instruction.qubits)
        bits = [bit_of[clbit] for clbit in instruction.clbits]
        if isinstance(operation, Measure):
            builder.add(noise.on(instruction, wires) if noise else ())
            builder.measure(
                wires[0], bits[0], flip=noise.readout(wires[0]) if noise else (0.0, 0.0)
            )
            self.just_measured.add(wires[0])
            return
        with builder.nested(repr(operation.name)):
            if isinstance(operation, BoxOp):
                self.add(operation.body, wires, bits, noise)
            elif isinstance(operation, ForLoopOp):
                builder.repeat(
                    loop_length(operation),
                    lambda step: self.add(loop_body(operation, step), wires, bits, noise),
                    "The unrolled loop",
                    same=not uses_index(operation),
                )
            elif isinstance(operation, IfElseOp):
                condition = self._condition(operation.condition, bit_of)
                for block, holds in zip(operation.blocks, (condition, ~condition), strict=False):
                    with builder.when(holds):
                        self.add(block, wires, bits, noise)
            elif is_classical(operation):
                raise refusal(operation)
            elif operation.name == "roerror":
                builder.misread(bits[::-1], operation.params)
            else:
                self._composite(instruction, wires, bits, noise)

    def _condition(self, condition: Any, bit_of: dict[Clbit, Hashable]) -> Any:
        self.reads_bits = True
        clbits, value, if_equal = read_condition(condition)
        if 0 <= value < 1 << len(clbits):
            digits = [value >> place & 1 for place in range(len(clbits))]
            equal = self.builder.equals([bit_of[clbit] for clbit in clbits], digits)
        else:
            equal = ~self.builder.equals([], [])
        return equal if if_equal else ~equal

    def _composite(
        self,
        instruction: CircuitInstruction,
        wires: tuple[int, ...],
        bits: Sequence[Hashable],
        noise: Noise | None,
    ) -> None:
        definition = definition_of(instruction.operation)
        if definition is None:
            raise ValueError(
                "It has no definition, so its action is unknown. "
                "Give it a definition, or replace it with measure, reset and gates."
            )
        self.add(definition, wires, bits, None)
        if noise is not None:
            self.builder.add(noise.on(instruction, wires))
