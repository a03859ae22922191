import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

from oracles import assert_same_terms, dense, pauli_sum_of, terms_of
from oracles.random_cases import qubits_near_word_ends, random_terms
from oracles.terms import letters_on
from pp_core import PauliSum, Truncation, TruncationWarning
from pp_core._operators import packing, products

WIDTHS = [1, 3, 32, 33, 63, 64, 65, 128, 129, 1000]


def sum_of(*terms, width=3):
    return PauliSum.from_sparse_list(terms, width)


def many_terms(count, width, seed=0):
    rng = np.random.default_rng(seed)
    return [
        ("".join(rng.choice([*"IXYZ"], 4)), rng.choice(width, 4, replace=False).tolist(), coeff)
        for coeff in rng.normal(size=count).tolist()
    ]


def as_dict(terms):
    merged = {}
    for letters, qubits, coeff in terms:
        key = frozenset((q, p) for q, p in zip(qubits, letters, strict=True) if p != "I")
        merged[key] = merged.get(key, 0) + coeff
    return merged


@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
@pytest.mark.parametrize("width", WIDTHS)
def test_algebra_matches_matrices(width, phase):
    rng = np.random.default_rng(width)
    qubits = qubits_near_word_ends(rng, min(3, width), width)
    a, b = (pauli_sum_of(random_terms(rng, 12, qubits, width)) for _ in range(2))
    a = phase * a

    def matrix(op):
        return dense.matrix_of({letters_on(k, qubits): c for k, c in terms_of(op).items()})

    left, right = matrix(a), matrix(b)
    for actual, expected in [
        (a + b, left + right),
        (a - b, left - right),
        (-a / 4, -left / 4),
        (np.float64(2) * a * 1j, 2j * left),
        (a @ b, left @ right),
        (a.commutator(b), left @ right - right @ left),
        (sum([a, b, b]), left + 2 * right),
    ]:
        np.testing.assert_allclose(matrix(actual), expected, atol=1e-12)
    assert a.inner(b) == pytest.approx(np.trace(left.conj().T @ right) / len(left))
    assert a.expectation(b) == pytest.approx(np.trace(left @ right) / len(left))
    assert a.expectation() == pytest.approx(left[0, 0])
    assert a.norm() == pytest.approx(np.linalg.norm(left) / math.sqrt(len(left)))


@pytest.mark.parametrize(("count", "width"), [(20, 5), (100, 65), (3000, 6), (3000, 1000)])
def test_sparse_lists_merge_and_round_trip(count, width):
    terms = many_terms(count, width)
    op = PauliSum.from_sparse_list(terms, width)
    assert as_dict(op.to_sparse_list()) == pytest.approx(as_dict(terms))
    again = PauliSum.from_sparse_list(reversed(op.to_sparse_list()), width)
    assert again.to_sparse_list() == op.to_sparse_list()
    assert again == op == pickle.loads(pickle.dumps(op)) != 2 * op
    assert hash(again) == hash(op)
    for letters, qubits, coeff in op.to_sparse_list()[:: count // 10]:
        assert op.coefficient(letters[::-1], qubits[::-1]) == coeff
    assert op.coefficient("XXXXX", range(5)) == 0


@pytest.mark.parametrize("width", WIDTHS)
def test_packing_round_trips(width):
    x, z = np.random.default_rng(width).random((2, 9, width)) < 0.3
    keys = packing.pack(x, z)
    labels = ["".join(row) for row in np.array([*"IXZY"])[x + 2 * z]]
    assert terms_of(PauliSum._merged(keys, np.ones(9), width)).keys() == set(labels)
    np.testing.assert_array_equal(packing.unpack(keys, width), (x, z))
    np.testing.assert_array_equal(packing.pack_sparse(*packing.unpack_sparse(keys), width), keys)


def test_sums_are_real_whenever_they_can_be(monkeypatch):
    monkeypatch.setattr(products, "_PAIRS_AT_ONCE", 500)
    op = PauliSum.from_sparse_list(many_terms(200, 4), 4)
    assert_same_terms(op @ op, dense.decompose(dense.matrix_of(op) @ dense.matrix_of(op)))
    for real in (op @ op, 1j * (1j * op), op + 1j * op - 1j * op, sum_of(("X", [0], 1 + 0j))):
        assert isinstance(real.expectation(), float)
    assert len(op.commutator(op)) == len(op - op) == len(0 * op) == 0


def test_the_empty_sum_is_zero():
    empty, z = sum_of(), sum_of(("Z", [0], 2))
    assert empty + z == z
    assert empty @ z == z @ empty == empty.truncate(Truncation()) == empty
    assert empty.expectation() == empty.inner(z) == empty.norm() == 0
    assert repr(empty) == "PauliSum of 0 terms on 3 qubits"


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("p", [1, 2, 3.5, math.inf])
def test_norms_neither_overflow_nor_underflow(p, scale):
    op = scale * sum_of(("X", [0], 3), ("Y", [1], -4j))
    assert op.norm(p) / scale == pytest.approx(np.linalg.norm([3, 4], p))


def test_expectation_loses_nothing_to_the_order_of_terms():
    assert sum_of(("Z", [0], 1e17), ("Z", [1], 1.0), ("Z", [2], -1e17)).expectation() == 1


def test_reductions_cover_every_slice(monkeypatch):
    monkeypatch.setattr("pp_core._operators.pauli_sum._WORDS_PER_SLICE", 16)
    op = PauliSum.from_sparse_list(many_terms(300, 40), 40)
    coeffs = np.array([coeff for _, _, coeff in op.to_sparse_list()])
    assert op.inner(op) == pytest.approx(op.norm() ** 2) == coeffs @ coeffs
    shown = [float(line.split()[0]) for line in repr(op).splitlines()[1:11]]
    assert shown == pytest.approx(sorted(coeffs, key=abs, reverse=True)[:10], rel=1e-5)
    assert f"and {len(op) - 10} more" in repr(op)
    assert op._repr_html_().count("<tr>") == 12


def test_a_long_string_prints_short():
    op = sum_of(("X" * 1000, range(1000), 1), width=1000)
    assert repr(op).endswith("X14 ... X999 (weight 1000)")


@pytest.mark.parametrize(
    ("limits", "kept"),
    [
        ({"min_abs_coeff": 0.5}, ["X", "ZZ"]),
        ({"max_weight": 2}, ["X", "ZZ", "XY"]),
        ({"max_xy_weight": 1}, ["X", "ZZ", "ZZY"]),
        ({"max_sines": 0}, ["X", "ZZ", "XY", "ZZY"]),
    ],
)
def test_truncate(limits, kept):
    terms = [("X", [64], 1), ("ZZ", [0, 64], -0.5), ("XY", [1, 40], 0.1), ("ZZY", [0, 1, 2], 0.1)]
    expected = sum_of(*(term for term in terms if term[0] in kept), width=65)
    assert sum_of(*terms, width=65).truncate(Truncation(**limits)) == expected


def test_truncating_everything_warns():
    with pytest.warns(TruncationWarning, match="every term"):
        sum_of(("X", [0], 0.1)).truncate(Truncation(min_abs_coeff=1))


@pytest.mark.parametrize("padding", [0, 100])
@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        (("A", [0], 1), ValueError, "non-Pauli"),
        (("é", [0], 1), ValueError, "non-Pauli"),
        (("XX", [0], 1), ValueError, "2 letters"),
        (("XI", [1, 1], 1), ValueError, "twice"),
        (("X", [3], 1), ValueError, "out of range"),
        (("X", [-1], 1), ValueError, "out of range"),
        (("X", [2**70], 1), ValueError, "out of range"),
        (("X", [0], math.nan), ValueError, "finite"),
        (("X", [0], complex(0, math.inf)), ValueError, "finite"),
        (("X", [0.5], 1), TypeError, "ints"),
        (("X", 0, 1), TypeError, "ints"),
        (("X", [0], "1"), TypeError, "number"),
        ((["X"], [0], 1), TypeError, "str"),
        (("X", 1.0), TypeError, "letters, qubits, coefficient"),
    ],
)
def test_bad_terms_are_named(term, error, message, padding):
    with pytest.raises(error, match=message):
        sum_of(*[("Z", [0], 1.0)] * padding, term)


def test_any_kind_of_number_is_a_coefficient():
    op = sum_of(*[("Z", np.array([0]), Fraction(1, 4))] * 40, ("Z", (np.uint8(0),), np.int8(1)))
    assert op.to_sparse_list() == [("Z", [0], 11.0)]


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda z: z + sum_of(width=4), ValueError, "widths"),
        (lambda z: z @ sum_of(width=4), ValueError, "widths"),
        (lambda z: z.inner(sum_of(width=4)), ValueError, "widths"),
        (lambda z: z * z, TypeError, "@"),
        (lambda z: z + 1, TypeError, "unsupported"),
        (lambda z: z * math.inf, ValueError, "finite"),
        (lambda z: z * 1e200 * 1e200, ValueError, "overflowed"),
        (lambda z: (z * 1e200) @ (z * 1e200), ValueError, "overflowed"),
        (lambda z: z / 0, ZeroDivisionError, "zero"),
        (lambda z: z.norm(0), ValueError, "at least 1"),
        (lambda z: z.truncate(1e-3), TypeError, "Truncation"),
        (lambda z: PauliSum("ZZ"), TypeError, "from_sparse_list"),
    ],
)
def test_bad_algebra_is_named(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake(sum_of(("Z", [0], 1)))


@pytest.mark.parametrize("copies", [1, 50])
def test_letters_are_not_matched_with_an_unordered_set_of_qubits(copies):
    with pytest.raises(TypeError, match="list of ints"):
        PauliSum.from_sparse_list([("XZ", {8, 1}, 1.0)] * copies, 10)
