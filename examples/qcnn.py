"""Train a 256-qubit quantum convolutional network, through a surrogate, to sense weak order.

Each input is a row of spins that point almost at random, with a slight lean up or down. One spin
says little, so the network must pool many of them into the qubit that is read.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from pp_core import Circuit, Parameter, PauliSum, Surrogate, Truncation, gates

LEAN = 0.3  # A spin's mean Z is plus or minus about half of this.
GATE = ["YI", "IY", "XY", "YX", "YI", "IY"]  # A general real two-qubit gate.


def network(width: int) -> Circuit:
    """Loads the spins, then halves the qubits level by level. Each level shares its weights."""
    spins = [Parameter(f"spin{q}") for q in range(width)]
    circuit = [gates.PauliRotation("Y", [q], spin) for q, spin in enumerate(spins)]
    weights, active = [], np.arange(width)
    while len(active) > 1:
        pairs = active.reshape(-1, 2)
        for paulis in GATE:
            weights.append(Parameter(f"weight{len(weights)}"))
            circuit += [gates.PauliRotation(paulis, pair, weights[-1]) for pair in pairs]
        active = active[::2]
    return Circuit(width, circuit, parameters=spins + weights)


def samples(rng: np.random.Generator, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    labels = np.resize([1, -1], count)
    return rng.vonmises(np.pi * (labels[:, None] < 0), LEAN, (count, width)), labels


def exact_outputs(spins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A check that truncates nothing. A tree can be followed with two-qubit density matrices."""
    letters = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]])}
    kets = np.stack([np.cos(spins / 2), np.sin(spins / 2)], axis=-1)
    states = kets[..., :, None] * kets[..., None, :]
    for angles in weights.reshape(-1, len(GATE)):
        unitary = np.eye(4)
        for paulis, angle in zip(GATE, angles, strict=True):
            generator = np.kron(*(letters[letter] for letter in paulis))
            unitary = (np.cos(angle / 2) * np.eye(4) - 1j * np.sin(angle / 2) * generator) @ unitary
        pairs = np.einsum("spab,spcd->spacbd", states[:, ::2], states[:, 1::2])
        pairs = unitary @ pairs.reshape(len(spins), -1, 4, 4) @ unitary.conj().T
        states = np.einsum("spacbc->spab", pairs.reshape(len(spins), -1, 2, 2, 2, 2))
    return (states[:, 0, 0, 0] - states[:, 0, 1, 1]).real


def plot(history: np.ndarray, title: str) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    left.semilogy(history[:, 0])
    left.set(xlabel="Evaluation", ylabel="Training loss")
    right.plot(100 * history[:, 1], label="Training set, by the surrogate")
    right.plot(100 * history[:, 2], label="Test set, exactly")
    right.set(xlabel="Evaluation", ylabel="Accuracy (%)")
    right.legend()
    figure.suptitle(title)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/qcnn.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="16 qubits")
    width, count, evaluations = (16, 32, 10) if parser.parse_args().small else (256, 96, 50)
    rng = np.random.default_rng(0)
    (spins, labels), (test_spins, test_labels) = (samples(rng, count, width) for _ in range(2))

    circuit = network(width)
    readout = PauliSum.from_sparse_list([("Z", [0], 1.0)], width)
    surrogate = Surrogate.build(circuit, readout, truncation=Truncation(max_weight=2))
    print(surrogate)
    history = []

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        batch = np.hstack([spins, np.tile(weights, (count, 1))])
        outputs, gradients = surrogate.value_and_gradient(batch)
        misses = outputs - labels * LEAN / 2
        tested = exact_outputs(test_spins, weights)
        loss = np.mean(misses**2)
        history.append([loss, np.mean(outputs * labels > 0), np.mean(tested * test_labels > 0)])
        return loss, 2 * misses @ gradients[:, width:] / count

    start = rng.normal(0, 0.3, len(circuit.parameters) - width)
    minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxfun": evaluations})
    (_, _, before), (_, trained, after) = history[0], history[-1]
    print(f"Training accuracy {trained:.0%}. Test accuracy rose from {before:.0%} to {after:.0%}.")
    plot(np.array(history), f"A quantum convolutional network on {width} qubits")


if __name__ == "__main__":
    main()
