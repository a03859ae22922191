"""Slow, plain references that the product is tested against, and random cases to feed them."""

from oracles import dense, twin
from oracles.random_cases import ALL_KINDS, CHANNEL_KINDS, UNITARY_KINDS, Case, cases, random_case
from oracles.terms import Terms, assert_same_terms, pauli_sum_of, terms_of

__all__ = [
    "ALL_KINDS",
    "CHANNEL_KINDS",
    "UNITARY_KINDS",
    "Case",
    "Terms",
    "assert_same_terms",
    "cases",
    "dense",
    "pauli_sum_of",
    "random_case",
    "terms_of",
    "twin",
]
