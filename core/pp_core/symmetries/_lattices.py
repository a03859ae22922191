"""The symmetries of chains and rectangles. A rectangle's qubits are numbered row by row."""

from __future__ import annotations

import numpy as np

from pp_core._operators.keys import MAX_QUBITS, Ints
from pp_core._options import check_count


def ring(num_qubits: int, *, shift: int = 1) -> list[list[int]]:
    """Translations of a ring by multiples of `shift`. A brickwork or a Néel state needs 2.

    >>> ring(4)
    [[1, 2, 3, 0]]
    """
    check_count("num_qubits", num_qubits, least=1, most=MAX_QUBITS)
    check_count("shift", shift, least=1)
    return [np.roll(np.arange(num_qubits), -shift).tolist()]


def torus(rows: int, columns: int, *, shift: int = 1) -> list[list[int]]:
    """Translations of a periodic rectangle, by multiples of `shift` in each direction.

    >>> torus(2, 3)
    [[3, 4, 5, 0, 1, 2], [1, 2, 0, 4, 5, 3]]
    """
    check_count("shift", shift, least=1)
    return [np.roll(_grid(rows, columns), -shift, axis).ravel().tolist() for axis in (0, 1)]


def reflection(rows: int, columns: int | None = None) -> list[list[int]]:
    """The mirror of a chain, or the mirrors of a rectangle, with the diagonal if it is square.

    >>> reflection(4)
    [[3, 2, 1, 0]]
    >>> reflection(2, 2)
    [[2, 3, 0, 1], [1, 0, 3, 2], [0, 2, 1, 3]]
    """
    grid = _grid(rows, 1 if columns is None else columns)
    mirrors = [grid[::-1]] if columns is None else [grid[::-1], grid[:, ::-1]]
    if rows == columns:
        mirrors.append(grid.T)
    return [mirror.ravel().tolist() for mirror in mirrors]


def _grid(rows: int, columns: int) -> Ints:
    check_count("rows", rows, least=1)
    check_count("columns", columns, least=1)
    check_count("The number of qubits", rows * columns, most=MAX_QUBITS)
    return np.arange(rows * columns, dtype=np.int64).reshape(rows, columns)
