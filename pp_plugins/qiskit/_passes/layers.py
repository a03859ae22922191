"""Cuts a circuit into layers, counted from its end, for `backpropagate`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Clbit, Gate, Instruction, Measure, Qubit
from qiskit.circuit.library import PauliEvolutionGate

from pp_core import Circuit, PauliSum, gates
from pp_core._errors import warn
from pp_core._shortening.light_cone import LightCone
from pp_plugins.qiskit._angles import is_unbound
from pp_plugins.qiskit._circuits import Conversion
from pp_plugins.qiskit._passes.instructions import NativeGates
from pp_plugins.qiskit._standard_gates import Gates


@dataclass(eq=False, slots=True)
class _Piece:
    """An instruction, or a part of one that was opened up."""

    instruction: CircuitInstruction
    qubits: list[int]
    position: int  # Of the whole instruction in the circuit.


class Layers:
    """A circuit's instructions, each as late as it can be, so that a layer is a unit of depth.

    What cannot be absorbed is in no layer, and neither is anything that must come before it.
    The circuit is read from its end, and only as far as the layers that are asked for.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit, self._native = circuit, NativeGates(exact=False)
        self._indices = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        self._unread = len(circuit.data)
        self._pieces: list[_Piece] = []  # The latest first, here and in each layer.
        self._layers: list[list[_Piece]] = []
        self._levels = [0] * circuit.num_qubits  # The first layer that is free on each qubit.
        self._blocked: set[Qubit | Clbit] = set()

    def native(self) -> Iterator[list[gates.Gate]]:
        """Each layer as native gates, starting with the circuit's last."""
        for layer in self._from(0):
            yield [gate for piece in layer for gate in self._gates_of(piece) or ()]

    def check(self, observables: Sequence[PauliSum]) -> None:
        """Give the warnings that the Estimator would, since it may never meet their causes."""
        for message in sorted(self._native.warnings):
            warn(message)
        last: dict[int, str] = {}
        for piece in reversed(self._pieces if self._circuit.clbits else ()):
            if (name := piece.instruction.name) not in ("barrier", "delay"):
                last.update(dict.fromkeys(piece.qubits, name))
        measured = frozenset(qubit for qubit, name in last.items() if name == "measure")
        Conversion(Circuit(self._circuit.num_qubits), measured).check(observables)

    def remainder(self, depth: int, cone: LightCone) -> QuantumCircuit:
        """The circuit without its last layers, nor the further end that the cone cannot see."""
        removed = {piece for layer in self._layers[:depth] for piece in layer}
        closed: set[int] = set()
        for layer in self._from(depth):
            for piece in layer:
                if closed.isdisjoint(piece.qubits) and not self._is_seen(piece, cone):
                    removed.add(piece)
                else:
                    closed.update(piece.qubits)
            if len(closed) == self._circuit.num_qubits:
                break
        return self._without(removed)

    def _is_seen(self, piece: _Piece, cone: LightCone) -> bool:
        # Each is judged against the observables as they are, so it crosses a copy of the cone.
        return cone.touches(piece.qubits) and cone.copy().cross(self._gates_of(piece) or ())

    def _from(self, depth: int) -> Iterator[list[_Piece]]:
        for index in count(depth):
            while self._unread and min(self._levels, default=0) <= index:
                self._read(max(16, self._circuit.num_qubits))
            if index >= len(self._layers):
                return
            yield self._layers[index]

    def _read(self, how_many: int) -> None:
        start = max(0, self._unread - how_many)
        for position, whole in reversed(
            list(enumerate(self._circuit.data[start : self._unread], start))
        ):
            for part in reversed(self._opened(whole)):
                piece = _Piece(part, [self._indices[qubit] for qubit in part.qubits], position)
                self._pieces.append(piece)
                self._place(piece)
        self._unread = start

    def _place(self, piece: _Piece) -> None:
        instruction, blocked = piece.instruction, self._blocked
        is_barrier = instruction.is_directive() and isinstance(instruction.operation, Barrier)
        is_free = not blocked or blocked.isdisjoint((*instruction.qubits, *instruction.clbits))
        if is_free and self._is_absorbable(piece):
            level = max([self._levels[qubit] for qubit in piece.qubits], default=0)
            for qubit in piece.qubits:
                self._levels[qubit] = level + (not is_barrier)
            if level == len(self._layers):
                self._layers.append([])
            self._layers[level].append(piece)
        elif not is_barrier:
            blocked.update(instruction.qubits, instruction.clbits)
            if instruction.is_control_flow() or instruction.name == "store":
                blocked.update(self._circuit.clbits)  # A store reads bits that it does not list.

    def _is_absorbable(self, piece: _Piece) -> bool:
        if piece.instruction.is_standard_gate():  # Converting can wait until its layer is reached.
            return not any(map(is_unbound, piece.instruction.params))
        native = self._gates_of(piece)
        return native is not None and not any(gate.expressions for gate in native)

    def _gates_of(self, piece: _Piece) -> Gates | None:
        if piece.instruction.clbits and isinstance(piece.instruction.operation, Measure):
            return (gates.Dephasing(piece.qubits[0], 0.5),)
        return self._native.of(piece.instruction, piece.qubits)

    def _opened(self, instruction: CircuitInstruction) -> list[CircuitInstruction]:
        """Open up a wide sub-circuit, so that its end can be absorbed without the rest."""
        if instruction.is_standard_gate() or len(instruction.qubits) <= 2 or instruction.clbits:
            return [instruction]
        operation = instruction.operation
        if isinstance(operation, PauliEvolutionGate):
            self._native.of(instruction, range(operation.num_qubits))  # For its warnings.
        elif type(operation) not in (Gate, Instruction) or operation.definition is None:
            return [instruction]
        outer = dict(zip(operation.definition.qubits, instruction.qubits, strict=True))
        return [
            part
            for inner in operation.definition.data
            for part in self._opened(inner.replace(qubits=[outer[q] for q in inner.qubits]))
        ]

    def _without(self, removed: set[_Piece]) -> QuantumCircuit:
        """A copy that lacks some pieces. An instruction that keeps all its pieces stays whole."""
        cut = {piece.position for piece in removed}
        parts_left = defaultdict(list)
        for piece in reversed(self._pieces):
            if piece.position in cut and piece not in removed:
                parts_left[piece.position].append(piece.instruction)
        shorter = self._circuit.copy_empty_like()
        shorter._op_start_times = None  # The schedule no longer holds.
        for position, whole in enumerate(self._circuit.data):
            for instruction in parts_left.get(position, ()) if position in cut else (whole,):
                shorter._append(instruction)
        return shorter.copy()  # So that it shares no mutable gate with the input.
