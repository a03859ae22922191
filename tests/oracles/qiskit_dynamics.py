"""Random Qiskit circuits, and their values by a density matrix for each classical record."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp

GATES = ["h", "s", "sx", "x", "z", "t", "rx", "ry", "rz", "rz", "p", "u", "cx", "cx", "cz", "cy"]
GATES += ["ch", "swap", "iswap", "rzz", "rxx", "crx", "cp", "xx_plus_yy", "ccx"]
_STANDARD = get_standard_gate_name_mapping()


def random_circuit(rng, width, size, *, gates=GATES, dynamic=False, symbols=False, scale=2.0):
    circuit = QuantumCircuit(width, 2) if dynamic else QuantumCircuit(width)

    def add_gate():
        gate = _STANDARD[rng.choice(gates)]
        angles = rng.normal(0, scale, len(gate.params)).tolist()
        if angles and symbols and rng.random() < 0.5:
            angles[0] = Parameter(f"p{rng.integers(2**40)}")
        circuit.append(gate.base_class(*angles), rng.permutation(width)[: gate.num_qubits].tolist())

    def add(count, depth):
        for _ in range(count):
            kind = rng.random() if dynamic else 1
            qubit, bit = int(rng.integers(width)), int(rng.integers(2))
            if kind < 0.15:
                circuit.measure(qubit, bit)
            elif kind < 0.2:
                circuit.reset(qubit)
            elif kind < 0.33 and depth < 2:
                tested = circuit.clbits[bit] if rng.random() < 0.7 else circuit.cregs[0]
                with circuit.if_test((tested, int(rng.integers(2)))) as otherwise:
                    add(2, depth + 1)
                if rng.random() < 0.5:
                    with otherwise:
                        add(1, depth + 1)
            elif kind < 0.36 and depth < 2:
                with circuit.for_loop(range(2)) if rng.random() < 0.5 else circuit.box():
                    add(2, depth + 1)
            else:
                add_gate()

    add(size, 0)
    return circuit


def random_observable(rng, width, terms=2, weight=2):
    def term():
        qubits = rng.permutation(width)[: rng.integers(1, weight + 1)].tolist()
        return "".join(rng.choice(list("XYZ"), len(qubits))), qubits, rng.uniform(0.2, 1)

    return SparsePauliOp.from_sparse_list([term() for _ in range(terms)], width)


def final_state(circuit, state):
    """The density matrix after a bound circuit, averaged over all measurement outcomes."""
    qubits, clbits = range(circuit.num_qubits), range(circuit.num_clbits)
    records = _run(circuit, {(0,) * len(clbits): DensityMatrix(state)}, qubits, clbits)
    return DensityMatrix(sum(rho.data for rho in records.values()))


def expectation(circuit, observable, state):
    return np.trace(final_state(circuit, state).data @ observable.to_matrix()).real


def _run(circuit, records, qubit_map, clbit_map):
    place = dict(zip((*circuit.qubits, *circuit.clbits), (*qubit_map, *clbit_map), strict=True))
    for instruction in circuit.data:
        op, after = instruction.operation, {}
        qubits, clbits = ([place[b] for b in bs] for bs in (instruction.qubits, instruction.clbits))
        for record, rho in records.items():
            for outcome, part in _apply(op, qubits, clbits, place, record, rho).items():
                after[outcome] = after[outcome] + part if outcome in after else part
        records = after
    return records


def _apply(op, qubits, clbits, place, record, rho):
    if op.name == "measure":
        before, after = record[: clbits[0]], record[clbits[0] + 1 :]
        projected = (rho.evolve(Operator.from_label(label), qubits) for label in "01")
        return {(*before, bit, *after): part for bit, part in enumerate(projected)}
    if op.name == "if_else":
        tested, wanted = op.condition
        bits = [tested] if isinstance(tested, Clbit) else tested
        holds = sum(record[place[bit]] << power for power, bit in enumerate(bits)) == wanted
        blocks = op.blocks[:1] if holds else op.blocks[1:]
    elif op.name in ("box", "for_loop"):
        blocks = op.blocks * (len(op.params[0]) if op.name == "for_loop" else 1)
    elif op.name in ("barrier", "delay"):
        blocks = ()
    else:
        return {record: rho.reset(qubits) if op.name == "reset" else rho.evolve(op, qubits)}
    records = {record: rho}
    for block in blocks:
        records = _run(block, records, qubits, clbits)
    return records
