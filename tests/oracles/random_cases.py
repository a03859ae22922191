"""Seeded random native circuits and observables, and a Hypothesis strategy that draws them."""

from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies

import pp_core
from oracles.terms import pauli_sum_of, with_letters

UNITARY_KINDS = ("rotation", "quarter_turn", "clifford", "unitary")
PAULI_NOISE_KINDS = ("depolarizing", "dephasing", "pauli_channel", "lindblad")
CHANNEL_KINDS = (*UNITARY_KINDS, *PAULI_NOISE_KINDS, "damping", "kraus")
ALL_KINDS = (*CHANNEL_KINDS, "projector", "imaginary")

CLIFFORDS = {1: ["h", "s", "sdg", "sx", "x", "y", "z"], 2: ["cx", "cz", "swap"]}


class Case(NamedTuple):
    circuit: Any
    observable: Any
    values: Any  # None if the circuit has no parameters


def random_case(
    seed, *, active=4, width=None, depth=12, kinds=CHANNEL_KINDS, parameters=0, ancillas=0, terms=3
):
    """`depth` gates on `active` of `width` qubits, which crowd around the ends of key words."""
    rng = np.random.default_rng(seed)
    width = width or active
    qubits = qubits_near_word_ends(rng, min(active, width), width)
    wires = [*qubits, *range(width, width + ancillas)]
    symbols = [pp_core.Parameter(f"t{i}") for i in range(parameters)]
    # Rotations are drawn more often, since they are what makes a sum grow.
    menu = [*kinds, *["rotation"] * (len(kinds) // 2 if "rotation" in kinds else 0)]
    gates = [random_gate(rng, _choose(rng, menu), wires, symbols) for _ in range(depth)]
    circuit = pp_core.Circuit(width, gates, parameters=symbols, num_ancillas=ancillas)
    values = rng.uniform(-np.pi, np.pi, parameters) if parameters else None
    return Case(circuit, pauli_sum_of(random_terms(rng, terms, qubits, width)), values)


@strategies.composite
def cases(draw, *, widths=(1, 2, 3, 4), max_depth=16, **options):
    """A strategy for `random_case`, which takes the other options. It shrinks to few gates."""
    width, depth = draw(strategies.sampled_from(widths)), draw(strategies.integers(1, max_depth))
    return random_case(draw(strategies.integers(0, 2**32)), width=width, depth=depth, **options)


def qubits_near_word_ends(rng, count, width):
    """The last qubit, and others that are mostly beside a multiple of 32."""
    others = np.arange(width - 1)
    odds = np.where((others + 1) % 32 <= 1, 200.0, 1.0)
    chosen = rng.choice(others, count - 1, replace=False, p=odds / odds.sum()) if count > 1 else []
    return sorted([*map(int, chosen), width - 1])


def random_terms(rng, count, qubits, width):
    """Up to `count` terms, none of them the identity."""
    labels = [with_letters("I" * width, qubits, _label(rng, len(qubits))) for _ in range(count)]
    return {label: _choose(rng, [-1, 1]) * rng.uniform(0.2, 1) for label in labels}


def random_gate(rng, kind, wires, symbols=()):
    from pp_core import gates

    def some_wires(most):
        return rng.permutation(wires)[: rng.integers(1, most + 1)].tolist()

    def probability():
        return float(_choose(rng, [0, 1]) if rng.random() < 0.1 else rng.uniform(0, 0.3))

    def weighted_labels(width):
        return {_label(rng, width): rng.uniform(0, 0.15) for _ in range(3)}

    qubits = some_wires(2 if kind in ("clifford", "unitary", "kraus") else 3)
    label = "".join(_choose(rng, "XYZ") for _ in qubits)
    match kind:
        case "rotation":
            has_symbol = symbols and rng.random() < 0.7
            angle = _choose(rng, symbols) if has_symbol else rng.uniform(-2 * np.pi, 2 * np.pi)
            return gates.PauliRotation(label, qubits, angle)
        case "quarter_turn":
            return gates.PauliRotation(label, qubits, int(rng.integers(-4, 5)) * np.pi / 2)
        case "clifford":
            return gates.Clifford.named(_choose(rng, CLIFFORDS[len(qubits)]), qubits)
        case "unitary":
            return gates.TransferMap.from_unitary(random_kraus(rng, len(qubits), 1)[0], qubits)
        case "kraus":
            return gates.TransferMap.from_kraus(random_kraus(rng, len(qubits), 2), qubits)
        case "depolarizing":
            return gates.Depolarizing(qubits, probability())
        case "dephasing":
            return gates.Dephasing(qubits[0], probability())
        case "pauli_channel":
            return gates.PauliChannel(qubits, weighted_labels(len(qubits)))
        case "lindblad":
            return gates.PauliLindblad(qubits, weighted_labels(len(qubits)))
        case "damping":
            excited = _choose(rng, [0.0, rng.random()])
            return gates.AmplitudeDamping(qubits[0], probability(), excited_population=excited)
        case "projector":
            return gates.Projector(label, qubits, outcome=_choose(rng, [-1, 1]))
        case "imaginary":
            return gates.ImaginaryRotation(label, qubits, rng.uniform(-0.7, 0.7))
    raise ValueError(f"Unknown kind of gate {kind!r}.")


def random_kraus(rng, width, count):
    """Slices of a random isometry. A single one is a unitary."""
    shape = (count * 2**width, 2**width)
    isometry, _ = np.linalg.qr(rng.normal(size=shape) + 1j * rng.normal(size=shape))
    return np.split(isometry, count)


def _choose(rng, options):
    return options[rng.integers(len(options))]


def _label(rng, width):
    while not (label := "".join(_choose(rng, "IXYZ") for _ in range(width))).strip("I"):
        pass
    return label
