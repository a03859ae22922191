"""The oracles against known physics, and against each other."""

import numpy as np
import pytest

from oracles import ALL_KINDS, assert_same_terms, dense, random_case, terms_of, twin
from pp_core import Circuit, Truncation, gates

COS, SIN = np.cos(0.3), np.sin(0.3)


@pytest.mark.parametrize(
    ("gate", "picture", "before", "after"),
    [
        (gates.PauliRotation("Y", [0], 0.3), "schrodinger", "ZI", {"ZI": COS, "XI": SIN}),
        (gates.PauliRotation("Y", [1], 0.3), "heisenberg", "IZ", {"IZ": COS, "IX": -SIN}),
        (gates.Clifford.named("cx", [1, 0]), "heisenberg", "IX", {"XX": 1}),
        (gates.Clifford.named("s", [0]), "schrodinger", "XI", {"YI": 1}),
        (gates.Depolarizing([0], 0.3), "heisenberg", "YZ", {"YZ": 0.6}),
        (gates.PauliLindblad([0], {"X": 0.1}), "heisenberg", "ZI", {"ZI": np.exp(-0.2)}),
        (gates.AmplitudeDamping(0, 0.25), "heisenberg", "ZI", {"ZI": 0.75, "II": 0.25}),
        (gates.Projector("Z", [0], outcome=-1), "schrodinger", "II", {"II": 0.5, "ZI": -0.5}),
    ],
)
def test_dense_gives_known_images(gate, picture, before, after):
    assert_same_terms(dense.propagate(Circuit(2, [gate]), {before: 1}, picture=picture), after)


@pytest.mark.parametrize("picture", ["heisenberg", "schrodinger"])
@pytest.mark.parametrize("seed", range(12))
def test_twin_matches_dense(seed, picture):
    case = random_case(
        seed, active=3, width=40, kinds=ALL_KINDS, parameters=2, ancillas=seed % 2, depth=10
    )
    result = twin.propagate(
        *case, truncation=Truncation(min_abs_coeff=0), picture=picture, replay=False
    )
    assert_same_terms(result.terms, dense.propagate(*case, picture=picture), atol=1e-12)


def test_twin_tallies_what_it_drops():
    circuit = Circuit(1, [gates.PauliRotation("Y", [0], 0.3)] * 2)
    result = twin.propagate(circuit, {"Z": 1}, truncation=Truncation(max_sines=0), replay=False)
    assert result.terms == pytest.approx({"Z": COS**2})
    assert result.error_bound == pytest.approx(SIN + SIN * COS)
    assert result.discarded_norm == pytest.approx(np.hypot(SIN, SIN * COS))


def test_comparison_notices_a_missing_term():
    terms = terms_of(random_case(0).observable)
    with pytest.raises(AssertionError, match="differ"):
        assert_same_terms(dict(list(terms.items())[1:]), terms)
