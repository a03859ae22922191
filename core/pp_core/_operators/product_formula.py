"""Splits the exponential of a Hamiltonian into exponentials of its terms."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator

from pp_core._operators.pauli_sum import PauliSum, check_sum

Layer = list[tuple[str, list[int], float]]


def commuting_layers(hamiltonian: PauliSum) -> list[Layer]:
    """Its terms but the identity, each in the first layer that it commutes with.

    Terms with the same letters are placed one after another, so a model's natural layers, such
    as all X and all ZZ, stay whole and keep the lattice's symmetry.
    """
    check_sum(hamiltonian, "hamiltonian")
    terms = hamiltonian.to_sparse_list()
    for paulis, qubits, coeff in terms:
        if coeff.imag:
            raise ValueError(
                f"The Hamiltonian is not Hermitian: {paulis!r} on qubits {qubits} has the complex "
                f"coefficient {coeff}. Every coefficient must be real."
            )
    layers: list[Layer] = []
    placed_on: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for term in sorted(terms, key=lambda term: (-len(term[0]), term[0])):
        paulis, qubits, _ = term
        if not paulis:
            continue
        x = sum(1 << q for q, letter in zip(qubits, paulis, strict=True) if letter != "Z")
        z = sum(1 << q for q, letter in zip(qubits, paulis, strict=True) if letter != "X")
        clashes = {
            layer
            for qubit in qubits
            for layer, other_x, other_z in placed_on[qubit]
            if (x & other_z ^ z & other_x).bit_count() % 2
        }
        layer = next(index for index in itertools.count() if index not in clashes)
        if layer == len(layers):
            layers.append([])
        layers[layer].append(term)
        for qubit in qubits:
            placed_on[qubit].append((layer, x, z))
    return layers


def schedule(num_layers: int, steps: int, order: int) -> Iterator[tuple[int, float]]:
    """Which layer acts next, and for how many steps' worth of time."""
    one_step = [(layer, 1 / order) for layer in range(num_layers)]
    if order == 2:
        one_step += one_step[::-1]
    stages = itertools.chain.from_iterable(itertools.repeat(one_step, steps))
    for layer, neighbours in itertools.groupby(stages, key=lambda stage: stage[0]):
        yield layer, sum(duration for _, duration in neighbours)
