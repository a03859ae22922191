"""The engine's slow twin: apply one gate, merge equal strings, drop what is excluded."""

import itertools
import math
from typing import NamedTuple

from oracles.angles import angle_of, has_parameter
from oracles.branches import branches, is_quarter_turn, rotate
from oracles.terms import Terms, letters_on, terms_of, with_letters


class Term(NamedTuple):
    coeff: complex
    frequency: int = 0
    sines: int = 0
    path_weight: int = 0


class Result(NamedTuple):
    """`error_bound` is the plain sum of what was dropped, with no growth in imaginary time."""

    terms: Terms
    error_bound: float
    discarded_norm: float
    peak_terms: int


def propagate(circuit, operator, values=None, *, truncation, picture="heisenberg", order=None):
    """Replay the planner's order, or else `order`: indices of gates, in the order applied."""
    backwards = {"heisenberg": True, "schrodinger": False}[picture]
    if order is None:
        from pp_core._planner import planned_order

        order = planned_order(circuit, truncation, picture)
    layer_starts = set()
    if truncation.max_path_weight is not None:
        from pp_core._planner import path_layers

        layer_starts = set(path_layers(circuit, picture))

    terms = _add_ancillas(terms_of(operator), circuit.num_ancillas, backwards)
    dropped, peak_terms = [], len(terms)
    for position, index in enumerate(order):
        if position in layer_starts:
            terms = {
                label: term._replace(path_weight=term.path_weight + weight(label))
                for label, term in terms.items()
            }
        gate = circuit.gates[index]
        merged = merge(_contributions(terms, gate, circuit, values, backwards))
        terms = {k: term for k, term in merged.items() if is_kept(k, term, truncation)}
        dropped += [abs(term.coeff) for k, term in merged.items() if k not in terms]
        peak_terms = max(peak_terms, len(terms))
    final = _remove_ancillas(terms, circuit.num_qubits, backwards)
    return Result(final, math.fsum(dropped), math.hypot(*dropped), peak_terms)


def weight(label):
    return len(label) - label.count("I")


def merge(contributions):
    """Sum equal strings. Each counter takes its least value over contributions that are not 0."""
    merged = {}
    for label, term in contributions:
        if term.coeff == 0:
            continue
        if other := merged.get(label):
            term = Term(term.coeff + other.coeff, *map(min, term[1:], other[1:]))
        merged[label] = term
    return {label: term for label, term in merged.items() if term.coeff != 0}


def is_kept(label, term, truncation):
    limits = [
        (weight(label), truncation.max_weight),
        (label.count("X") + label.count("Y"), truncation.max_xy_weight),
        (term.frequency, truncation.max_frequency),
        (term.sines, truncation.max_sines),
        (term.path_weight, truncation.max_path_weight),
    ]
    within = all(limit is None or count <= limit for count, limit in limits)
    return within and abs(term.coeff) >= truncation.min_abs_coeff


def _contributions(terms, gate, circuit, values, backwards):
    is_rotation = type(gate).__name__ == "PauliRotation"
    if is_rotation:
        angle = angle_of(gate, circuit, values)
        is_clifford = not has_parameter(gate) and is_quarter_turn(angle)
    for label, term in terms.items():
        letters = letters_on(label, gate.qubits)
        if is_rotation:
            images = rotate(gate.paulis, angle, letters, backwards, is_clifford)
            counted = len(images) == 2 and not is_clifford
        else:
            images, counted = branches(gate, letters, backwards), False
        for image, factor in images:
            if factor:
                is_sine = counted and image != letters
                counters = term.frequency + counted, term.sines + is_sine, term.path_weight
                yield with_letters(label, gate.qubits, image), Term(term.coeff * factor, *counters)


def _add_ancillas(terms, count, backwards):
    """An observable ignores the ancillas. A state holds them in |0>, where <I> = <Z> = 1."""
    tails = list(map("".join, itertools.product("I" if backwards else "IZ", repeat=count)))
    return {label + tail: Term(coeff) for label, coeff in terms.items() for tail in tails}


def _remove_ancillas(terms, width, backwards):
    surviving = "IZ" if backwards else "I"
    merged = merge((k[:width], term) for k, term in terms.items() if not k[width:].strip(surviving))
    return {label: term.coeff for label, term in merged.items()}
