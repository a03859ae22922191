"""`sample_expectation` has no bias, and its error bars cover."""

import numpy as np
import pytest

from oracles import dense, random_case
from oracles.large_cases import kicked_ring, ring_case, z_string
from pp_core import (
    Circuit,
    Resources,
    Truncation,
    TruncationWarning,
    gates,
    propagate,
    sample_expectation,
    states,
)


def test_unbiased_where_dropping_is_not_and_the_bars_cover():
    circuit, op = kicked_ring(3, width=5), z_string([2], 5)
    exact, one_thread = dense.expectation(circuit, op), Resources(threads=1)
    results = [
        sample_expectation(circuit, op, max_terms=30, samples=20, seed=seed, resources=one_thread)
        for seed in range(100)
    ]
    values, errors = np.array([(result.value, result.std_error) for result in results]).T
    pooled_error = values.std() / 10
    dropping = propagate(circuit, op, truncation=Truncation(max_terms=30)).operator.expectation()
    assert abs(values.mean() - exact) < 3 * pooled_error < abs(dropping - exact) / 2
    # Student's t with 19 degrees of freedom gives 67% and 94%. These limits are 3 deviations wide.
    assert 0.53 < np.mean(np.abs(values - exact) < errors) < 0.81
    assert np.mean(np.abs(values - exact) < 2 * errors) > 0.87
    assert max(result.peak_terms for result in results) < 5 * 30


@pytest.mark.parametrize("seed", range(4))
def test_noisy_circuits_in_a_mixed_state(seed):
    circuit, op, values = random_case(seed, depth=25, parameters=2, terms=30)
    bloch = np.tile([0.5, -0.4, 0.6], (circuit.num_qubits, 1))
    options = {"max_terms": 8, "samples": 60, "seed": seed, "state": states.product(bloch)}
    result = sample_expectation(circuit, op, values, **options)
    assert (
        abs(result.value - dense.expectation(circuit, op, values, bloch=bloch))
        < 4 * result.std_error
    )


def test_a_seed_fixes_the_result_on_any_number_of_threads():
    def sample(seed, threads):
        options = {"seed": seed, "resources": Resources(threads=threads)}
        return sample_expectation(*ring_case(5), max_terms=8000, samples=2, **options).value

    assert sample(5, 1) == pytest.approx(sample(5, 2), abs=1e-13)
    assert sample(5, 1) != pytest.approx(sample(6, 1), abs=1e-10)


def test_a_sum_that_fits_is_exact():
    circuit, op = kicked_ring(2, width=4), z_string([1], 4)
    result = sample_expectation(circuit, op, max_terms=256, samples=3)
    assert (result.value, result.std_error) == (pytest.approx(dense.expectation(circuit, op)), 0)


def test_warns_when_the_terms_that_matter_are_never_drawn():
    layer = [gates.PauliRotation("X", [q], 0.8) for q in range(30)]
    bonds = [gates.PauliRotation("ZZ", [q, q + 1], 0.8) for q in range(29)]
    with pytest.warns(TruncationWarning, match="std_error cannot be trusted"):
        sample_expectation(
            Circuit(30, layer + bonds + layer),
            z_string(range(30), 30),
            max_terms=4,
            samples=12,
            seed=0,
        )


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"max_terms": 0}, ValueError),
        ({"samples": 1}, ValueError),
        ({"seed": -1}, ValueError),
        ({"seed": 0.5}, TypeError),
        ({"truncation": Truncation(max_terms=3)}, ValueError),
        ({"truncation": 1e-3}, TypeError),
    ],
)
def test_bad_options(options, error):
    with pytest.raises(error, match=next(iter(options))):
        sample_expectation(*ring_case(1), **{"max_terms": 5} | options)


def test_warns_when_the_variance_has_exploded():
    with pytest.warns(TruncationWarning, match="says nothing"):
        sample_expectation(
            kicked_ring(12, width=6), z_string([2], 6), max_terms=100, samples=5, seed=0
        )
