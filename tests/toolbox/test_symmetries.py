import numpy as np
import pytest

from oracles import dense, pauli_sum_of, terms_of
from oracles.random_cases import random_terms
from pp_core import PauliSum, states, symmetries
from pp_core.symmetries import _group


def orbit_of(label, generators):
    orbit, seen = [label], {label}
    for member in orbit:
        images = {"".join(member[q] for q in generator) for generator in generators} - seen
        orbit += images
        seen |= images
    return frozenset(seen)


def totals_by_orbit(op, generators):
    totals, orbits = {}, {}
    for label, coeff in terms_of(op).items():
        if label not in orbits:
            orbit = orbit_of(label, generators)
            orbits |= dict.fromkeys(orbit, orbit)
        totals[orbits[label]] = totals.get(orbits[label], 0) + coeff
    return totals


def sample_sum(width):
    rng = np.random.default_rng(width)
    if width <= 6:
        return pauli_sum_of(dict(zip(dense.labels(width), rng.random(4**width), strict=True)))
    return pauli_sum_of(random_terms(rng, 60, [0, 1, width // 2, width - 1], width))


@pytest.mark.parametrize(
    "generators",
    [
        symmetries.ring(5),
        symmetries.ring(6, shift=2),
        symmetries.ring(40) + symmetries.reflection(40),
        symmetries.reflection(5),
        symmetries.torus(2, 3) + symmetries.reflection(2, 3),
        symmetries.torus(4, 4) + symmetries.reflection(4, 4),
        [*symmetries.ring(9), [1, 0, *range(2, 9)]],
        [[1, 0, 2, 3, 4, 5], [2, 3, 4, 5, 0, 1]],
        [[1, 2, 0, 3, 4], [1, 2, 3, 4, 0]],
        [[0, 1, 2]],
        *(np.random.default_rng(seed).permuted([range(6)] * 2, axis=1) for seed in range(4)),
    ],
)
def test_merging_leaves_one_string_with_the_total_of_each_orbit(generators):
    op = sample_sum(len(generators[0]))
    merged, expected = symmetries.merge(op, generators), totals_by_orbit(op, generators)
    assert totals_by_orbit(merged, generators) == pytest.approx(expected)
    assert len(merged) == len(expected)


def test_a_group_too_large_to_try_still_keeps_each_total(monkeypatch):
    monkeypatch.setattr(_group, "_MOST_STABILIZERS", 3)
    op, generators = sample_sum(5), [[1, 2, 0, 3, 4], [1, 2, 3, 4, 0]]
    merged, expected = symmetries.merge(op, generators), totals_by_orbit(op, generators)
    assert totals_by_orbit(merged, generators) == pytest.approx(expected)
    assert len(expected) < len(merged) < len(op)


def test_a_merged_sum_takes_only_symmetric_partners():
    op = sample_sum(4)
    merged = symmetries.merge(op, symmetries.ring(4, shift=2))
    neel = states.bit_string("0101")
    for state in (None, neel, neel.to_pauli_sum(4)):
        assert merged.expectation(state) == pytest.approx(op.expectation(state))
    z = PauliSum.from_sparse_list([("Z", [0], 1.0)], 4)
    for mistake in (
        lambda: merged.expectation(states.bit_string("0001")),
        lambda: merged.expectation(z),
        lambda: merged.inner(z),
        lambda: z.inner(merged),
        lambda: z.expectation(merged),
    ):
        with pytest.raises(ValueError, match="not symmetric"):
            mistake()
    with pytest.warns(UserWarning, match="nearly symmetric"):
        merged.expectation(neel.to_pauli_sum(4) + 1e-4 * z)


@pytest.mark.parametrize(
    ("symmetry", "error", "message"),
    [
        ([[0, 0, 1]], ValueError, "not a permutation"),
        ([[1, 2, 3]], ValueError, "not a permutation"),
        ([[1, 0]], ValueError, "2 entries"),
        ([1, 2, 0], TypeError, "list of permutations"),
        ([[1.0, 2.0, 0.0]], TypeError, "ints"),
        (3, TypeError, "list of permutations"),
    ],
)
def test_bad_symmetries_are_named(symmetry, error, message):
    with pytest.raises(error, match=message):
        symmetries.merge(sample_sum(3), symmetry)
