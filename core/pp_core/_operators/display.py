"""Shows a sum's largest terms, as text and as HTML."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pp_core._operators.keys import Words
from pp_core._operators.merging import Coefficients
from pp_core._operators.sparse_list import Term, write_terms

SHOWN_TERMS = 10
_SHOWN_LETTERS = 16


def largest_terms(slices: Iterable[tuple[Words, Coefficients]], count: int) -> Sequence[Term]:
    """The largest terms, largest first, with ties in the order of their keys."""
    best: tuple[Words, Coefficients] | None = None
    for keys, coeffs in slices:
        if len(coeffs) > count:
            sizes = np.abs(coeffs)
            rows = np.flatnonzero(sizes >= np.partition(sizes, -count)[-count])
            keys, coeffs = keys[rows], coeffs[rows]
        if best:
            keys, coeffs = np.concatenate([best[0], keys]), np.concatenate([best[1], coeffs])
        order = np.lexsort((*keys.T, -np.abs(coeffs)))[:count]
        best = keys[order], coeffs[order]
    return write_terms(*best) if best else []


def spell(paulis: str, qubits: Sequence[int]) -> str:
    """A string as physicists write it, such as "X0 Z3", cut short if it is very long."""
    factors = [f"{letter}{qubit}" for letter, qubit in zip(paulis, qubits, strict=True)]
    if len(factors) > _SHOWN_LETTERS:
        factors[_SHOWN_LETTERS - 1 :] = ["...", factors[-1], f"(weight {len(factors)})"]
    return " ".join(factors) or "I"


def counted(count: int, noun: str) -> str:
    """Such as "1 term" or "1,024 terms"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_text(shown: Sequence[Term], num_terms: int, num_qubits: int) -> str:
    """A heading, then a line for each term."""
    rows = _rows(shown, num_terms)
    width = max((len(coeff) for coeff, _ in rows), default=0)
    lines = [f"  {coeff:<{width}}  {string}" for coeff, string in rows]
    return "\n".join([_heading(num_terms, num_qubits), *lines])


def as_html(shown: Sequence[Term], num_terms: int, num_qubits: int) -> str:
    """The same as a table. It holds only digits and Pauli letters, so nothing needs escaping."""
    body = "".join(
        f'<tr><td>{coeff}</td><td style="text-align:left"><code>{string}</code></td></tr>'
        for coeff, string in _rows(shown, num_terms)
    )
    return (
        f"<table><caption>{_heading(num_terms, num_qubits)}</caption>"
        '<thead><tr><th>coefficient</th><th style="text-align:left">string</th></tr></thead>'
        f"<tbody>{body}</tbody></table>"
    )


def _heading(num_terms: int, num_qubits: int) -> str:
    return f"PauliSum of {counted(num_terms, 'term')} on {counted(num_qubits, 'qubit')}"


def _rows(shown: Sequence[Term], num_terms: int) -> list[tuple[str, str]]:
    rows = [(f"{coeff + 0:+.6g}", spell(paulis, qubits)) for paulis, qubits, coeff in shown]
    if num_terms > len(shown):
        rows.append(("...", f"and {num_terms - len(shown):,} more"))
    return rows
