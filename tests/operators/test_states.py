import functools
import itertools
import math

import numpy as np
import pytest

from oracles import dense, pauli_sum_of, terms_of
from oracles.random_cases import qubits_near_word_ends, random_terms
from pp_core import PauliSum, states

KETS = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}


def density_matrix(names):
    ket = functools.reduce(np.kron, (np.array(KETS[name]) for name in names))
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket)


def every_string(width, seed=0):
    coeffs = np.random.default_rng(seed).normal(size=4**width)
    return pauli_sum_of(dict(zip(dense.labels(width), coeffs, strict=True)))


@pytest.mark.parametrize(
    ("state", "rho"),
    [
        (None, density_matrix("000")),
        (states.zero(), density_matrix("000")),
        (states.plus(), density_matrix("+++")),
        (states.bit_string("110"), density_matrix("110")),
        (states.bit_string(np.array([0, 0, 1])), density_matrix("001")),
        (states.product("r-l"), density_matrix("r-l")),
        (states.product({2: "r"}), density_matrix("00r")),
        (states.product({0: "1"}, rest="-"), density_matrix("1--")),
        (states.maximally_mixed(), np.eye(8) / 8),
    ],
)
def test_named_states_match_their_matrices(state, rho):
    op = every_string(3)
    expected = np.trace(rho @ dense.matrix_of(op))
    assert op.expectation(state) == pytest.approx(expected)
    assert (1j * op).expectation(state) == pytest.approx(1j * expected)
    if state:
        np.testing.assert_allclose(dense.matrix_of(state.to_pauli_sum(3)) / 8, rho, atol=1e-14)


@pytest.mark.parametrize("width", [1, 63, 64, 65, 128, 129, 1000])
def test_any_product_state_at_any_width(width):
    rng = np.random.default_rng(width)
    qubits = qubits_near_word_ends(rng, min(4, width), width)
    op = pauli_sum_of(random_terms(rng, 60, qubits, width))
    bloch = rng.uniform(-0.57, 0.57, (width, 3)) * (rng.random((width, 3)) < 0.7)
    assert op.expectation(states.product(bloch)) == pytest.approx(dense.overlap(op, bloch))


def test_a_wide_state_expands_up_to_a_weight():
    state = states.product({40: (0.6, 0, -0.8)})
    expansion = state.to_pauli_sum(70, max_weight=2)
    assert len(expansion) == 1 + 71 + math.comb(69, 2) + 2 * 69
    assert expansion.coefficient("XZ", [40, 69]) == 0.6
    with pytest.raises(ValueError, match="max_weight"):
        state.to_pauli_sum(70)


def test_a_measured_table_reports_what_it_lacks():
    op, rho = every_string(2), density_matrix("r+")
    values = {label: np.trace(rho @ dense.pauli(label)).real for label in dense.labels(2)}
    rows = [(label, [0, 1], value) for label, value in values.items()]
    assert op.expectation(states.measured(rows, 2)) == pytest.approx(
        np.trace(rho @ dense.matrix_of(op))
    )
    partial = states.measured(rows[1:-1], 2)
    assert terms_of(partial.missing(op)) == {"ZZ": terms_of(op)["ZZ"]}
    with pytest.raises(ValueError, match=r"missing 1 string .* Z0 Z1"):
        op.expectation(partial)
    with pytest.warns(UserWarning, match="outside"):
        states.measured([("Z", [0], 1.2)], 1)


def snapshots_of(ket, count, rng):
    width = len(ket).bit_length() - 1
    bras = {p: np.linalg.eigh(-dense.pauli(p))[1].conj().T for p in "XYZ"}
    bases, outcomes = [], []
    settings = [*itertools.product("XYZ", repeat=width)]
    for setting, shots in zip(
        settings, rng.multinomial(count, [3.0**-width] * 3**width), strict=True
    ):
        odds = abs(functools.reduce(np.kron, (bras[p] for p in setting)) @ ket) ** 2
        bases += ["".join(setting)] * shots
        outcomes += [f"{k:0{width}b}" for k in rng.choice(len(ket), shots, p=odds)]
    return bases, outcomes


def test_shadows_match_their_snapshots_and_the_state():
    rng = np.random.default_rng(1)
    ket = rng.normal(size=8) + 1j * rng.normal(size=8)
    ket /= np.linalg.norm(ket)
    bases, outcomes = snapshots_of(ket, 3000, rng)
    op = every_string(3)
    matrix = dense.matrix_of(op)

    @functools.cache
    def sample(basis, bits):
        parts = zip(basis, bits, strict=True)
        factors = [(np.eye(2) + 3 * (-1) ** int(b) * dense.pauli(p)) / 2 for p, b in parts]
        return np.trace(functools.reduce(np.kron, factors) @ matrix).real

    samples = np.array(list(map(sample, bases, outcomes)))
    state = states.shadows(bases, outcomes)
    estimate = state.estimate(op)
    assert estimate.value == op.expectation(state) == pytest.approx(samples.mean())
    assert estimate.std_error == pytest.approx(samples.std(ddof=1) / math.sqrt(3000))
    assert abs(estimate.value - np.vdot(ket, matrix @ ket)) < 3 * estimate.std_error


def test_wide_shadows_own_up_to_strings_that_they_never_measured():
    rng = np.random.default_rng(2)
    bases, bits = rng.integers(3, size=(500, 70)), rng.integers(2, size=(500, 70))
    state = states.shadows(bases, bits)
    pair = PauliSum.from_sparse_list([("XZ", [3, 69], 1.0)], 70)
    samples = 9 * (bases[:, 3] == 0) * (bases[:, 69] == 2) * (-1) ** (bits[:, 3] + bits[:, 69])
    assert pair.expectation(state) == pytest.approx(samples.mean())
    long = PauliSum.from_sparse_list([("Z" * 70, range(70), 0.5)], 70)
    assert state.estimate(long) == states.ShadowEstimate(0.0, 0.5)
    with pytest.warns(UserWarning, match="No snapshot"):
        long.expectation(state)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: states.bit_string("01"), ValueError, "2 qubits but the operator has 3"),
        (lambda: states.product({3: "1"}), ValueError, "names qubit 3"),
        (lambda: every_string(2), ValueError, "widths"),
        (lambda: states.measured([], 2), ValueError, "widths"),
        (lambda: states.shadows(["XZ"], ["00"]), ValueError, "widths"),
        (lambda: "000", TypeError, "pp_core.states"),
        (lambda: states.product({0: (1, 1, 0)}), ValueError, "Bloch vector .* length 1.41"),
        (lambda: states.product({0: (1, 0)}), ValueError, "3 finite numbers"),
        (lambda: states.product({0: (math.nan, 0, 0)}), ValueError, "finite"),
        (lambda: states.product({0: (1j, 0, 0)}), TypeError, "real Bloch vector"),
        (lambda: states.product({0: "up"}), ValueError, "unknown"),
        (lambda: states.product({-1: "0"}), ValueError, "at least 0"),
        (lambda: states.bit_string("012"), ValueError, "only 0 and 1"),
        (lambda: states.measured([("Z", [0], 0.5j)], 3), ValueError, "real"),
        (lambda: states.measured([("", [], 0.5)], 3), ValueError, "identity"),
        (lambda: states.measured([("Z", [0], 0), ("ZI", [0, 1], 1)], 3), ValueError, "twice"),
        (lambda: states.shadows(["XYZ"], ["00"]), ValueError, "shape"),
        (lambda: states.shadows(["XYZ", "X"], ["000", "0"]), ValueError, "same length"),
        (lambda: states.shadows(["XIZ"], ["000"]), ValueError, "'I' at snapshot 0, qubit 1"),
        (lambda: states.shadows(["XYZ"], [[1, -1, 1]]), ValueError, "outcomes hold -1"),
        (lambda: states.shadows([], []), ValueError, "at least one"),
        (lambda: states.shadows(["XYZ"] * 99, ["000"] * 99), ValueError, "uniformly random"),
    ],
)
def test_bad_states_are_named(make, error, message):
    with pytest.raises(error, match=message):
        every_string(3).expectation(make())
