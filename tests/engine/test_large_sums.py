"""Sums of many blocks: no thread count or block size changes a term, and memory has a budget."""

import math

import numpy as np
import pytest

from oracles import assert_same_terms, dense, random_case
from pp_core import Circuit, MemoryBudgetError, PauliSum, Resources, Truncation, gates, propagate
from pp_core._engine import tuning


def z_string(qubits, width):
    return PauliSum.from_sparse_list([("Z" * len(qubits), qubits, 1.0)], num_qubits=width)


def kicked_chain(width, steps):
    kicks = [gates.PauliRotation("X", [q], 0.7) for q in range(width)]
    bonds = [gates.PauliRotation("ZZ", [q, (q + 1) % width], 0.9) for q in range(width)]
    tilts = [gates.PauliRotation("Y", [q], 0.4) for q in range(width)]
    return Circuit(width, (kicks + bonds + tilts) * steps)


def assert_identical(result, reference):
    assert len(result.operator) == len(reference.operator)
    assert len(result.operator - reference.operator) == 0
    assert result.error_bound == pytest.approx(reference.error_bound, rel=1e-9)
    assert result.discarded_norm == pytest.approx(reference.discarded_norm, rel=1e-9)


@pytest.mark.parametrize("limits", [{}, {"max_weight": 8, "max_sines": 12}], ids=str)
def test_threads_and_block_sizes_change_no_term(limits, monkeypatch):
    case = random_case(1, active=10, width=70, depth=90, parameters=3, terms=20)
    truncation = Truncation(min_abs_coeff=1e-4, **limits)

    def run(threads):
        return propagate(*case, truncation=truncation, resources=Resources(threads=threads))

    reference = run(1)
    assert reference.peak_terms > 20_000
    for threads in (2, 3, 8):
        assert_identical(run(threads), reference)
    for name, size in [("BLOCK_TERMS", 200), ("BLOCK_CAPACITY", 4096), ("MAX_BUCKETS", 32)]:
        monkeypatch.setattr(tuning, name, size)
    assert_identical(run(2), reference)


def test_a_sum_of_many_blocks_matches_dense():
    circuit, observable = kicked_chain(7, 4), z_string([3], 7)
    result = propagate(circuit, observable, truncation=Truncation(min_abs_coeff=1e-14))
    assert len(result.operator) > 16_000
    assert_same_terms(result.operator, dense.propagate(circuit, observable))


@pytest.mark.parametrize("threads", [1, 2])
def test_terms_that_all_differ_by_the_moves_of_one_layer(threads):
    """Z on 20 qubits under RX: no hash can split these 2^20 terms while the layer is whole."""
    angles = np.linspace(0.2, 0.5, 20)
    layer = [gates.PauliRotation("X", [q], angle) for q, angle in enumerate(angles)]
    result = propagate(
        Circuit(20, layer * 2),
        z_string(range(20), 20),
        truncation=Truncation(min_abs_coeff=0),
        resources=Resources(threads=threads),
    )
    assert len(result.operator) == 2**20
    assert result.operator.norm(2) == pytest.approx(1, abs=1e-12)
    assert result.operator.expectation() == pytest.approx(np.cos(2 * angles).prod(), rel=1e-12)
    half_turned = math.prod([*np.sin(2 * angles[:10]), *np.cos(2 * angles[10:])])
    assert result.operator.coefficient("Y" * 10 + "Z" * 10, range(20)) == pytest.approx(half_turned)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("circuit", "observable"),
    [
        (kicked_chain(40, 12), z_string([20], 40)),
        (kicked_chain(40, 1), z_string(range(40), 40)),
    ],
    ids=["spreading", "swelling"],
)
def test_a_run_past_its_budget_says_how_far_it_got_and_what_to_try(circuit, observable, threads):
    resources = Resources(threads=threads, max_memory=30e6)
    with pytest.raises(MemoryBudgetError, match=r"(?s)gate.*min_abs_coeff"):
        propagate(circuit, observable, resources=resources)

    coarse = Truncation(min_abs_coeff=1e-3)
    small = propagate(circuit, z_string([20], 40), truncation=coarse, resources=resources)
    assert_identical(small, propagate(circuit, z_string([20], 40), truncation=coarse))
