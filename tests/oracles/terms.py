"""The oracles' form of an operator: a dictionary from full labels, qubit 0 leftmost."""

import pp_core

Terms = dict[str, complex]


def letters_on(label, qubits):
    return "".join(label[q] for q in qubits)


def with_letters(label, qubits, letters):
    chars = list(label)
    for qubit, letter in zip(qubits, letters, strict=True):
        chars[qubit] = letter
    return "".join(chars)


def terms_of(operator):
    """The terms of a PauliSum. A dictionary passes through."""
    if isinstance(operator, dict):
        return operator
    identity = "I" * operator.num_qubits
    return {
        with_letters(identity, qubits, letters): coeff
        for letters, qubits, coeff in operator.to_sparse_list()
    }


def pauli_sum_of(terms):
    width = len(next(iter(terms)))
    rows = [(*_sparse(label), coeff) for label, coeff in terms.items()]
    return pp_core.PauliSum.from_sparse_list(rows, num_qubits=width)


def assert_same_terms(actual, expected, atol=1e-9):
    """Compare two operators term by term. A missing term counts as 0."""
    actual, expected = terms_of(actual), terms_of(expected)
    wrong = [
        f"{_sparse(label)}: {actual.get(label)}, expected {expected.get(label)}"
        for label in sorted(actual.keys() | expected.keys())
        if not abs(actual.get(label, 0) - expected.get(label, 0)) <= atol
    ]
    assert not wrong, f"{len(wrong)} of {len(expected)} terms differ:\n" + "\n".join(wrong[:10])


def _sparse(label):
    qubits = [q for q, letter in enumerate(label) if letter != "I"]
    return letters_on(label, qubits), qubits
