import math

import numpy as np
import pytest

from oracles import dense, pauli_sum_of
from oracles.random_cases import qubits_near_word_ends, random_terms
from pp_core import PauliSum, diagnostics, symmetries


@pytest.mark.parametrize("scale", [1, 1e-180j])
@pytest.mark.parametrize("width", [4, 65, 1000])
def test_diagnostics_match_their_definitions(width, scale):
    rng = np.random.default_rng(width)
    terms = random_terms(rng, 40, qubits_near_word_ends(rng, 4, width), width)
    op, sizes = scale * pauli_sum_of(terms), np.abs([*terms.values()])
    shares = sizes**2 / (sizes @ sizes)
    acts = np.array([[letter != "I" for letter in label] for label in terms])
    has_weight = acts.sum(axis=1)[:, None] == np.arange(width + 1)

    np.testing.assert_allclose(diagnostics.density(op), shares @ acts)
    np.testing.assert_allclose(diagnostics.weight_distribution(op), shares @ has_weight)
    np.testing.assert_allclose(diagnostics.weight_distribution(op, by="count"), has_weight.sum(0))
    assert diagnostics.pauli_purity(op) == pytest.approx(shares @ shares)
    assert diagnostics.stabilizer_entropy(op) == pytest.approx(-math.log(shares @ shares))

    middle = math.sqrt(sizes.min() * sizes.max())
    counts, edges = diagnostics.coefficient_distribution(op, bins=2)
    np.testing.assert_allclose(edges / abs(scale), [sizes.min(), middle, sizes.max()])
    assert counts.tolist() == [sum(sizes < middle), sum(sizes >= middle)]
    halves, _ = diagnostics.coefficient_distribution(op, bins=2, by="norm")
    np.testing.assert_allclose(halves, [shares @ (sizes < middle), shares @ (sizes >= middle)])


def test_probe_overlap_matches_matrices():
    op = pauli_sum_of(random_terms(np.random.default_rng(0), 30, range(3), 3))
    w, v = dense.matrix_of(op), 2 * dense.pauli("YIX")
    overlap = diagnostics.probe_overlap(op, pauli_sum_of({"YIX": 2}))
    assert overlap == pytest.approx(np.trace(w @ v @ w @ v) / 8)


def test_one_string_has_a_histogram_and_no_magic():
    op = pauli_sum_of({"XZ": 0.3})
    assert diagnostics.coefficient_distribution(op)[0].sum() == 1
    assert diagnostics.stabilizer_entropy(op) == 0


def test_bad_input_is_named():
    op = pauli_sum_of({"X": 1, "Z": 1})
    with pytest.raises(ValueError, match="no terms"):
        diagnostics.pauli_purity(PauliSum.from_sparse_list([], 2))
    with pytest.raises(ValueError, match="single Pauli string"):
        diagnostics.probe_overlap(op, op)
    with pytest.raises(ValueError, match="'norm' or 'count'"):
        diagnostics.weight_distribution(op, by="size")
    with pytest.raises(ValueError, match="merged under a symmetry"):
        diagnostics.stabilizer_entropy(symmetries.merge(op, symmetries.ring(1)))
    with pytest.raises(TypeError, match="PauliSum"):
        diagnostics.density("XZ")
