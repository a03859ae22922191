"""Results of PauliPropagation.jl, from its README, its notebooks and public benchmarks of it.

They pin the truncation rule to the last term: after each gate, merge equal strings, then drop.
"""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from pp_plugins.qiskit import Resources, Truncation, propagate
from workloads import eagle_edges, ising36, z_on

GRAPH = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 5), (2, 7), (4, 9)]


def ring(width):
    """Even bonds, then odd bonds."""
    return [(q, (q + 1) % width) for q in [*range(0, width, 2), *range(1, width, 2)]]


def ising(edges, steps, *, zz, x, z=None):
    circuit = QuantumCircuit(max(map(max, edges)) + 1)
    for _ in range(steps):
        for a, b in edges:
            circuit.rzz(zz, a, b)
        if z is not None:
            circuit.rz(z, circuit.qubits)
        circuit.rx(x, circuit.qubits)
    return circuit


CIRCUITS = {
    "ring32": lambda: ising(ring(32), 32, zz=0.1, x=0.1),
    "graph10": lambda: ising(GRAPH, 5, zz=0.2, z=0.2, x=0.2),
    "ring11": lambda: ising(ring(11), 5, zz=-0.2, z=-0.1809, x=-0.28),
    "eagle127": lambda: ising(sorted(eagle_edges()), 20, zz=-np.pi / 2, x=0.3),
    "ising36": lambda: ising36().circuit,
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("name", "z_qubits", "cutoff", "max_weight", "value", "terms"),
    [
        ("ring32", [15], 1e-4, 6, 0.15459672824142456, 1_671),
        ("graph10", [4], 1e-4, 6, 0.8628346139479492, 1_132),
        ("ring11", [5], 1e-10, None, 0.5258230802947046, 34_617),
        ("eagle127", [62], 1e-5, 8, 0.9169548592826354, 6_149),
        ("ising36", [20, 21], 2.0**-20, None, 0.669685162301, 1_036_142),
    ],
)
def test_published_value_and_terms(name, z_qubits, cutoff, max_weight, value, terms, threads):
    circuit = CIRCUITS[name]()
    result = propagate(
        circuit,
        z_on(z_qubits, circuit.num_qubits),
        truncation=Truncation(min_abs_coeff=cutoff, max_weight=max_weight),
        resources=Resources(threads=threads),
    )
    assert len(result.operator) == terms
    assert result.operator.expectation() == pytest.approx(value, abs=1e-9)
