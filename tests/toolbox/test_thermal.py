import math

import numpy as np
import pytest
from scipy.special import logsumexp

from oracles import dense, pauli_sum_of
from oracles.random_cases import random_terms
from pp_core import PauliSum, Truncation, TruncationWarning, thermal_state


def ising(width, field=1.0):
    bonds = [("ZZ", [q, q + 1], -1.0) for q in range(width - 1)]
    return PauliSum.from_sparse_list(bonds + [("X", [q], -field) for q in range(width)], width)


def exact(hamiltonian, beta):
    levels = np.linalg.eigvalsh(dense.matrix_of(hamiltonian))
    log_partition = logsumexp(-beta * levels)
    return np.array([np.exp(-beta * levels - log_partition) @ levels, log_partition])


RANDOM = pauli_sum_of({"IIII": 0.7, **random_terms(np.random.default_rng(0), 9, range(4), 4)})


@pytest.mark.parametrize("hamiltonian", [ising(5, 0.8), RANDOM])
def test_errors_fall_with_the_square_of_the_step(hamiltonian):
    errors = []
    for steps in (8, 16):
        thermal = thermal_state(hamiltonian, 0.9, steps=steps)
        assert thermal.state.coefficient("", []) == 1
        found = [hamiltonian.expectation(thermal.state), thermal.log_partition]
        errors.append(found - exact(hamiltonian, 0.9))
    np.testing.assert_allclose(errors[0] / errors[1], 4, rtol=0.03)
    assert abs(errors[1]).max() < 2e-3


@pytest.mark.parametrize("cutoff", [1e-4, 1e-5])
def test_the_bounds_hold(cutoff):
    full = thermal_state(ising(5), 0.3, steps=4, truncation=Truncation(min_abs_coeff=0))
    rough = thermal_state(ising(5), 0.3, steps=4, truncation=Truncation(min_abs_coeff=cutoff))
    distance = np.linalg.norm(dense.matrix_of(full.state - rough.state), "nuc") / 2**5
    assert 0 < distance <= rough.error_bound < 2
    assert abs(full.log_partition - rough.log_partition) <= rough.log_partition_error_bound


@pytest.mark.parametrize(
    ("terms", "beta"),
    [({"ZZI": -1.0, "III": 3.0}, 750), ({"ZZI": 1.0, "IZZ": 1.0, "ZIZ": 1.0, "ZII": 0.1}, 40)],
)
def test_nothing_overflows_or_rounds_away_in_the_cold(terms, beta):
    hamiltonian = pauli_sum_of(terms)
    thermal = thermal_state(hamiltonian, beta, steps=1)
    found = [hamiltonian.expectation(thermal.state), thermal.log_partition]
    np.testing.assert_allclose(found, exact(hamiltonian, beta))


def test_nothing_overflows_at_1100_qubits():
    hamiltonian, beta = ising(1100, field=0), 0.002
    thermal = thermal_state(hamiltonian, beta, steps=1, truncation=Truncation(min_abs_coeff=1e-5))
    excess = thermal.log_partition - 1100 * math.log(2)
    assert excess == pytest.approx(1099 * math.log(math.cosh(beta)), rel=1e-2)
    assert hamiltonian.expectation(thermal.state) == pytest.approx(-1099 * beta, rel=1e-2)


@pytest.mark.filterwarnings("ignore::pp_core.TruncationWarning")
@pytest.mark.parametrize(
    ("width", "beta", "steps", "cutoff"),
    [(8, 2, 40, 1e-3), (8, 1, 20, 1e-2), (30, 0.2, 4, 1e-3), (100, 0.05, 2, 1e-4)],
)
def test_the_lost_fraction_covers_the_energy_of_a_free_fermion_chain(width, beta, steps, cutoff):
    modes = np.linalg.svd(np.eye(width) + np.eye(width, k=1), compute_uv=False)
    truncation = Truncation(min_abs_coeff=cutoff)
    thermal = thermal_state(ising(width), beta, steps=steps, truncation=truncation)
    error = abs(ising(width).expectation(thermal.state) / (modes @ np.tanh(-beta * modes)) - 1)
    assert error < thermal.lost_fraction < 20 * error


@pytest.mark.parametrize("kept", [[], [0], [5, 2], [3, 1, 0, 2, 4, 5]])
@pytest.mark.parametrize("seed", range(3))
def test_tracing_qubits_out_changes_nothing(seed, kept):
    terms = random_terms(np.random.default_rng(seed), 5, range(6), 6)
    hamiltonian = 1e-6 * (pauli_sum_of({"IIIIII": 0.7, **terms}) + ising(6))
    whole = thermal_state(hamiltonian, 4e5, steps=2)
    part = thermal_state(hamiltonian, 4e5, steps=2, qubits=kept)
    assert part.energy == pytest.approx(hamiltonian.expectation(whole.state), rel=1e-7)
    assert part.log_partition == pytest.approx(whole.log_partition, rel=1e-8)
    reduced = [
        (paulis, [kept.index(q) for q in qubits], coeff)
        for paulis, qubits, coeff in whole.state.to_sparse_list()
        if set(qubits) <= set(kept)
    ]
    assert (part.state - PauliSum.from_sparse_list(reduced, len(kept))).norm() < 1e-7


def test_a_long_chain_converges_to_its_free_fermion_solution():
    modes = np.linalg.svd(np.eye(100) + np.eye(100, k=1), compute_uv=False)
    expected = np.array([-modes @ np.tanh(modes / 2), np.log(2 * np.cosh(modes / 2)).sum()])
    runs = [thermal_state(ising(100), 0.5, steps=steps, qubits=[]) for steps in (2, 4)]
    coarse, fine = (np.array([run.energy, run.log_partition]) / expected - 1 for run in runs)
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.1)
    assert abs(fine).max() < 1e-3


def test_a_swept_chain_of_1000_qubits_does_not_overflow():
    thermal = thermal_state(ising(1000, field=0), 0.5, steps=1, qubits=[500, 503])
    assert thermal.energy == pytest.approx(-999 * math.tanh(0.5))
    assert thermal.log_partition == pytest.approx(math.log(2) + 999 * math.log(2 * math.cosh(0.5)))
    assert thermal.state.coefficient("ZZ", [0, 1]) == pytest.approx(math.tanh(0.5) ** 3)


@pytest.mark.parametrize(("beta", "cutoff"), [(1, 1e-3), (1, 1e-5), (2, 1e-3)])
def test_the_lost_fraction_covers_the_energy_of_a_sweep(beta, cutoff):
    full, rough = (
        thermal_state(ising(12), beta, steps=4, qubits=[], truncation=Truncation(min_abs_coeff=c))
        for c in (0, cutoff)
    )
    assert 0 < abs(rough.energy / full.energy - 1) < rough.lost_fraction < 100 * cutoff


def test_too_few_steps_warn():
    with pytest.warns(UserWarning, match="steps=50 or more"):
        thermal_state(ising(2), 5, steps=2)


def test_a_state_beyond_the_truncation_warns():
    with pytest.warns(TruncationWarning, match="far off"):
        thermal = thermal_state(ising(40), 0.5, steps=4, truncation=Truncation(max_weight=2))
    assert thermal.error_bound == math.inf


@pytest.mark.parametrize(
    ("hamiltonian", "beta", "options", "message"),
    [
        (ising(2) + pauli_sum_of({"XY": 1j}), 1, {}, "not Hermitian"),
        (ising(2) + pauli_sum_of({"II": 1j}), 1, {}, "not Hermitian"),
        (ising(2), -1, {}, "beta"),
        (ising(2), math.inf, {}, "beta"),
        (ising(2), 1e12, {}, "too cold"),
        (ising(2), 1, {"qubits": [2]}, "qubits must be at most 1"),
        (ising(2), 1, {"qubits": [0, 0]}, "twice"),
        (ising(2), 1, {"steps": 0}, "steps"),
        (ising(2), 1, {"truncation": Truncation(max_frequency=3)}, "max_frequency"),
    ],
)
def test_bad_input_is_named(hamiltonian, beta, options, message):
    with pytest.raises(ValueError, match=message):
        thermal_state(hamiltonian, beta, **{"steps": 4, **options})
