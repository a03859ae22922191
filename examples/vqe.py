"""Train a 64-qubit VQE with SciPy, down to the critical Ising chain's known ground energy."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from pp_core import value_and_gradient
from pp_plugins.qiskit import to_circuit, to_pauli_sum


def ising_chain(width: int) -> SparsePauliOp:
    bonds = [("ZZ", [q, q + 1], -1.0) for q in range(width - 1)]
    return SparsePauliOp.from_sparse_list(bonds + [("X", [q], -1.0) for q in range(width)], width)


def ground_energy(width: int) -> float:
    """The chain is one of free fermions, whose energies are this matrix's singular values."""
    return -np.linalg.svd(np.eye(width) + np.eye(width, k=1), compute_uv=False).sum()


def ansatz(width: int, layers: int) -> QuantumCircuit:
    """The Hamiltonian's own terms as rotations, each by its own angle. They keep the sum small."""
    angles = iter(ParameterVector("angle", layers * (2 * width - 1)))
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(layers):
        for q in range(width - 1):
            circuit.rzz(next(angles), q, q + 1)
        for q in range(width):
            circuit.rx(next(angles), q)
    return circuit


def plot(errors: np.ndarray, title: str) -> None:
    figure, axes = plt.subplots(layout="constrained")
    axes.semilogy(100 * errors, label="VQE")
    axes.axhline(1, color="grey", linestyle="--", label="1%")
    axes.set(xlabel="Evaluation", ylabel="Energy above the ground state (%)", title=title)
    axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/vqe.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="8 qubits")
    width, layers, iterations = (8, 3, 30) if parser.parse_args().small else (64, 6, 150)
    circuit, hamiltonian = to_circuit(ansatz(width, layers)), to_pauli_sum(ising_chain(width))
    energies = []

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = value_and_gradient(circuit, hamiltonian, values)
        energies.append(energy)
        return energy, gradient

    start = np.random.default_rng(0).normal(-0.1, 0.02, len(circuit.parameters))
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": iterations})
    exact = ground_energy(width)
    title = f"{width} qubits, {len(start)} parameters"
    print(f"{title}: {found.fun:.4f}, {1 - found.fun / exact:.2%} above the exact {exact:.4f}")
    plot(1 - np.array(energies) / exact, title)


if __name__ == "__main__":
    main()
