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
        (ising(2), 1, {"steps": 0}, "steps"),
        (ising(2), 1, {"truncation": Truncation(max_frequency=3)}, "max_frequency"),
    ],
)
def test_bad_input_is_named(hamiltonian, beta, options, message):
    with pytest.raises(ValueError, match=message):
        thermal_state(hamiltonian, beta, **{"steps": 4, **options})
