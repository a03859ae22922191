"""What each native gate makes of one Pauli string, by Pauli algebra. Any width works."""

import math

from oracles.dense import labels

_CYCLIC = {"XY": "Z", "YZ": "X", "ZX": "Y"}


def multiply(left, right):
    """The (phase, label) of a product of two strings."""
    phase, letters = 1, []
    for a, b in zip(left, right, strict=True):
        if a == b or "I" in (a, b):
            letters.append("I" if a == b else (a + b).replace("I", ""))
        else:
            phase *= 1j if a + b in _CYCLIC else -1j
            letters.append(_CYCLIC.get(a + b) or _CYCLIC[b + a])
    return phase, "".join(letters)


def anticommute(left, right):
    return multiply(left, right)[0].imag != 0


def is_quarter_turn(angle):
    return min(abs(math.sin(angle)), abs(math.cos(angle))) < 1e-14


def branches(gate, letters, backwards):
    """The (letters, factor) pairs that the letters on a gate's qubits become.

    Rotations have `rotate` to themselves, since they need an angle and feed the counters.
    """
    match type(gate).__name__:
        case "Clifford":
            return [turn(gate.turns, letters, backwards)]
        case "Depolarizing":
            strings = 4 ** len(letters)
            shrink = 1 - gate.p * strings / (strings - 1)
            return [(letters, shrink if letters.strip("I") else 1.0)]
        case "Dephasing":
            return [(letters, 1 - 2 * gate.p if letters in "XY" else 1.0)]
        case "PauliChannel":
            return [(letters, 1 - 2 * _sum_anticommuting(gate.errors, letters))]
        case "PauliLindblad":
            return [(letters, math.exp(-2 * _sum_anticommuting(gate.generators, letters)))]
        case "AmplitudeDamping":
            return _damp(gate, letters, backwards)
        case "TransferMap":
            basis = labels(len(letters))
            index = basis.index(letters)
            factors = gate.matrix[index] if backwards else [row[index] for row in gate.matrix]
            return list(zip(basis, map(float, factors), strict=True))
        case "Projector":
            phase, partner = multiply(gate.paulis, letters)
            return [] if phase.imag else [(letters, 0.5), (partner, gate.outcome * phase.real / 2)]
        case "ImaginaryRotation":
            phase, partner = multiply(gate.paulis, letters)
            if phase.imag:
                return [(letters, 1.0)]
            return [(letters, math.cosh(gate.tau)), (partner, -math.sinh(gate.tau) * phase.real)]
    raise NotImplementedError(f"The twin has no definition of {gate!r}.")


def rotate(generator, angle, letters, backwards, is_clifford):
    """One branch if the string commutes with the generator, else its cosine and sine branch."""
    phase, partner = multiply(generator, letters)
    if not phase.imag:
        return [(letters, 1.0)]
    cosine, sine = math.cos(angle), math.sin(angle)
    if is_clifford:
        cosine, sine = round(cosine), round(sine)
    # U^dagger P U = cos P + i sin G P, and U P U^dagger has the other sign.
    return [(letters, cosine), (partner, sine * ((1j if backwards else -1j) * phase).real)]


def turn(turns, letters, backwards):
    """The (letters, sign) that come out of some (label, quarter turns), given in circuit order."""
    sign = 1.0
    for generator, quarter_turns in turns[::-1] if backwards else turns:
        turned = rotate(generator, quarter_turns * math.pi / 2, letters, backwards, True)
        ((letters, factor),) = [branch for branch in turned if branch[1]]
        sign *= factor
    return letters, sign


def _sum_anticommuting(weighted_labels, letters):
    return sum(weight for label, weight in weighted_labels if anticommute(label, letters))


def _damp(gate, letter, backwards):
    shrink = {"I": 1.0, "Z": 1 - gate.gamma}.get(letter, math.sqrt(1 - gate.gamma))
    source, target = "ZI" if backwards else "IZ"
    drift = gate.gamma * (1 - 2 * gate.excited_population)
    return [(letter, shrink), (target, drift)] if letter == source else [(letter, shrink)]
