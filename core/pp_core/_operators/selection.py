"""The two truncations that array code applies: the largest terms, and the user's own rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from pp_core._operators.keys import Ints, Words
from pp_core._operators.merging import Coefficients
from pp_core._operators.packing import Bits, unpack
from pp_core._options import KeepRule

Pieces = Iterable[tuple[Words, Coefficients]]

_MOST_RANKED = 1 << 19  # A copy of more magnitudes would count against the memory budget.
_HISTOGRAM_BITS = 15


def among_largest(
    pieces: Callable[[], Pieces], size: int, count: int
) -> Callable[[Words, Coefficients], Bits]:
    """A test for being among the `count` largest of a sum's `size` terms, which are more.

    Of equal magnitudes the smaller key wins, read as one number. `pieces` reads the sum anew.
    """
    bracket = None
    if size > _MOST_RANKED:
        bracket, size, count = _bracket(pieces, size, count)
    magnitudes, filled = np.empty(size), 0
    for _, coeffs in pieces():
        found = np.abs(coeffs) if bracket is None else _within(coeffs, *bracket).view(float)
        magnitudes[filled : filled + len(found)] = found
        filled += len(found)
    magnitudes.partition(size - count)
    least = float(magnitudes[size - count])
    if magnitudes[: size - count].max(initial=0.0) < least:
        return lambda keys, coeffs: np.abs(coeffs) >= least

    places = int(np.count_nonzero(magnitudes[size - count :] == least))
    del magnitudes
    tied = np.concatenate([_sortable(keys[np.abs(coeffs) == least]) for keys, coeffs in pieces()])
    tied.partition(places - 1)
    last_key = tied[places - 1]

    def is_kept(keys: Words, coeffs: Coefficients) -> Bits:
        kept, rows = np.abs(coeffs) > least, np.flatnonzero(np.abs(coeffs) == least)
        kept[rows] = _sortable(keys[rows]) <= last_key
        return kept

    return is_kept


def ask_rule(keep: KeepRule, keys: Words, coeffs: Coefficients, num_qubits: int) -> Bits:
    """Call the user's rule on copies of these terms, and check its answer."""
    answer = np.asarray(keep(*unpack(keys, num_qubits), coeffs.copy()))
    if answer.dtype != bool:
        raise TypeError(
            f"keep must return a boolean array, but it returned {answer.dtype} values. Return a "
            "comparison, such as (x | z).sum(axis=1) <= 4."
        )
    if answer.shape != coeffs.shape:
        raise ValueError(
            f"keep must return one boolean for each term, so shape {coeffs.shape}, but it "
            f"returned shape {answer.shape}. Reduce x and z over the qubits, with axis=1."
        )
    return answer


def _bracket(
    pieces: Callable[[], Pieces], size: int, count: int
) -> tuple[tuple[int, int], int, int]:
    """Narrow down on the `count`-th largest magnitude, whose bits rise with it, by histograms.

    Returns a range of bits, how many terms lie in it, and how many of those are among the largest.
    """
    low, free_bits = 0, 63
    while size > _MOST_RANKED and free_bits:
        shift = max(free_bits - _HISTOGRAM_BITS, 0)
        counts = np.zeros(1 << free_bits - shift, np.int64)
        for _, coeffs in pieces():
            bins = (_within(coeffs, low, free_bits) - low) >> shift
            counts += np.bincount(bins, minlength=len(counts))
        from_top = np.cumsum(counts[::-1])
        skipped = int(np.searchsorted(from_top, count))
        size = int(counts[-1 - skipped])
        count -= int(from_top[skipped]) - size
        low, free_bits = low + (len(counts) - 1 - skipped << shift), shift
    return (low, free_bits), size, count


def _within(coeffs: Coefficients, low: int, free_bits: int) -> Ints:
    """The bits of those magnitudes that differ from `low` only in their last bits."""
    bits = np.abs(coeffs).view(np.int64)
    return bits if free_bits == 63 else bits[bits >> free_bits == low >> free_bits]


def _sortable(keys: Words) -> np.ndarray:
    """Byte strings that compare as the keys do."""
    return np.ascontiguousarray(keys[:, ::-1], ">u8").view(f"S{8 * keys.shape[1]}")[:, 0]
