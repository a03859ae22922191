"""With truncation, the engine agrees with the slow twin, and its error bound holds."""

import math

import numpy as np
import pytest
from hypothesis import given, settings

from oracles import (
    ALL_KINDS,
    CHANNEL_KINDS,
    assert_same_terms,
    cases,
    dense,
    random_case,
    terms_of,
    twin,
)
from pp_core import Circuit, PauliSum, Truncation, TruncationWarning, gates, propagate

LIMITS = {
    "coefficient": {"min_abs_coeff": 0.02},
    "weight": {"max_weight": 2},
    "xy_weight": {"max_xy_weight": 1},
    "frequency": {"max_frequency": 2},
    "sines": {"max_sines": 1},
    "path_weight": {"max_path_weight": 14},
    "all": {
        "min_abs_coeff": 0.002,
        "max_weight": 3,
        "max_xy_weight": 2,
        "max_frequency": 4,
        "max_sines": 2,
        "max_path_weight": 25,
    },
}
# The engine truncates after each generator of a PauliLindblad, and so tallies larger terms.
TALLIED_ALIKE = [kind for kind in CHANNEL_KINDS if kind != "lindblad"]

each_limit = pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
each_picture = pytest.mark.parametrize("picture", ["heisenberg", "schrodinger"])
may_drop_all = pytest.mark.filterwarnings("ignore::pp_core.TruncationWarning")


def true_error(case, result, picture):
    """An observable errs by its largest eigenvalue, and a state by its trace norm over 2^n."""
    exact = dense.matrix_of(dense.propagate(*case, picture=picture))
    error = np.atleast_2d(exact - dense.matrix_of(result.operator))
    singular_values = np.linalg.svd(error, compute_uv=False)
    return singular_values.max() if picture == "heisenberg" else singular_values.mean()


@each_limit
@each_picture
@may_drop_all
@pytest.mark.usefixtures("any_blocks")
def test_terms_and_tallies_match_the_twin(limits, picture):
    options = {"truncation": Truncation(**limits), "picture": picture}
    dropped = 0
    for seed, width in enumerate([4, 5, 65, 129] * 2):
        case = random_case(seed, width=width, depth=16, kinds=TALLIED_ALIKE, parameters=2, terms=20)
        result, expected = propagate(*case, **options), twin.propagate(*case, **options)
        assert_same_terms(result.operator, expected.terms, atol=1e-12)
        assert len(result.operator) == len(expected.terms)
        assert result.error_bound == pytest.approx(expected.error_bound, abs=1e-9)
        assert result.discarded_norm == pytest.approx(expected.discarded_norm, abs=1e-9)
        dropped += expected.error_bound
    assert dropped > 0.1, "these circuits never reach the limit"


@each_limit
@each_picture
@may_drop_all
@settings(max_examples=15)
@given(case=cases(widths=[2, 3, 4], kinds=ALL_KINDS, parameters=1, terms=8))
def test_error_bound_holds_for_every_kind_of_gate(case, limits, picture):
    options = {"truncation": Truncation(**limits), "picture": picture}
    result, expected = propagate(*case, **options), twin.propagate(*case, **options)
    assert_same_terms(result.operator, expected.terms, atol=1e-12)
    assert true_error(case, result, picture) <= result.error_bound + 1e-10


@each_picture
@may_drop_all
@pytest.mark.parametrize("seed", range(6))
def test_hardware_like_circuits_match_the_twin(seed, picture):
    """Mostly Cliffords, so the planner carries a frame and regroups."""
    kinds = ["clifford", "clifford", "quarter_turn", "rotation"]
    case = random_case(seed, active=6, depth=60, kinds=kinds, terms=6)
    for limits in LIMITS.values():
        options = {"truncation": Truncation(**{"min_abs_coeff": 0.01} | limits), "picture": picture}
        result, expected = propagate(*case, **options), twin.propagate(*case, **options)
        assert_same_terms(result.operator, expected.terms, atol=1e-12)
        assert result.error_bound == pytest.approx(expected.error_bound, abs=1e-9)


@each_limit
@each_picture
@may_drop_all
def test_a_circuit_in_layers_keeps_its_order(limits, picture):
    rng = np.random.default_rng(0)
    layers = [
        gates.PauliRotation(label, range(q, q + len(label)), rng.uniform(-3, 3))
        for label in ["X", "ZZ", "Y", "ZZ", "X"]
        for q in rng.permutation(6 - len(label)).tolist()
    ]
    circuit, observable = Circuit(5, layers), random_case(0, active=5, terms=6).observable
    options = {"truncation": Truncation(**limits), "picture": picture}
    result = propagate(circuit, observable, **options)
    expected = twin.propagate(circuit, observable, replay=False, **options)
    assert_same_terms(result.operator, expected.terms, atol=1e-12)
    assert result.error_bound == pytest.approx(expected.error_bound, abs=1e-9)


@each_limit
@each_picture
@may_drop_all
def test_error_bound_holds_with_ancillas(limits, picture):
    for seed in range(6):
        case = random_case(seed, active=2, ancillas=2, depth=14, kinds=ALL_KINDS, terms=6)
        result = propagate(*case, truncation=Truncation(**limits), picture=picture)
        assert true_error(case, result, picture) <= result.error_bound + 1e-10


def test_a_coefficient_equal_to_the_cutoff_stays():
    halve = Circuit(1, [gates.Dephasing(0, 0.25)])
    for cutoff, kept in [(0.5, {"X": 0.5, "Z": 1}), (math.nextafter(0.5, 1), {"Z": 1})]:
        both = PauliSum.from_sparse_list([("X", [0], 1.0), ("Z", [0], 1.0)], num_qubits=1)
        result = propagate(halve, both, truncation=Truncation(min_abs_coeff=cutoff))
        assert terms_of(result.operator) == kept


def test_dropping_every_term_warns():
    circuit = Circuit(1, [gates.PauliRotation("X", [0], math.pi / 4)])
    z = PauliSum.from_sparse_list([("Z", [0], 1.0)], num_qubits=1)
    with pytest.warns(TruncationWarning, match="every term"):
        result = propagate(circuit, z, truncation=Truncation(min_abs_coeff=0.9))
    assert len(result.operator) == 0
    assert result.error_bound == pytest.approx(math.sqrt(2))


@pytest.mark.filterwarnings("error")
def test_a_true_zero_does_not_warn():
    x = PauliSum.from_sparse_list([("X", [0], 1.0)], num_qubits=1)
    result = propagate(Circuit(1, [gates.AmplitudeDamping(0, 1.0)]), x)
    assert (len(result.operator), result.error_bound) == (0, 0)
