"""Which pairs of qubits interact, in the order in which their gates act. No pair comes twice."""

from __future__ import annotations

from pp_core._operators.keys import MAX_QUBITS
from pp_core._options import check_count

Pairs = list[tuple[int, int]]

_EAGLE_ROWS = [(0, 13), (18, 32), (37, 51), (56, 70), (75, 89), (94, 108), (113, 126)]
# Between two rows lie four bridges: the first of them, and the qubits above and below it.
_EAGLE_BRIDGES = [
    (14, 0, 18),
    (33, 20, 39),
    (52, 37, 56),
    (71, 58, 77),
    (90, 75, 94),
    (109, 96, 114),
]


def staircase(num_qubits: int, *, periodic: bool = False) -> Pairs:
    """A chain, one bond after the next.

    >>> staircase(4, periodic=True)
    [(0, 1), (1, 2), (2, 3), (3, 0)]
    """
    check_count("num_qubits", num_qubits, least=1, most=MAX_QUBITS)
    bonds = num_qubits if periodic and num_qubits > 2 else num_qubits - 1
    return [(qubit, (qubit + 1) % num_qubits) for qubit in range(bonds)]


def bricklayer(num_qubits: int, *, periodic: bool = False) -> Pairs:
    """A chain, the even bonds and then the odd ones.

    >>> bricklayer(4, periodic=True)
    [(0, 1), (2, 3), (1, 2), (3, 0)]
    """
    bonds = staircase(num_qubits, periodic=periodic)
    return bonds[::2] + bonds[1::2]


def rectangle(rows: int, columns: int, *, periodic: bool = False) -> Pairs:
    """A grid numbered row by row: a bricklayer along the rows, then one along the columns.

    >>> rectangle(2, 3)
    [(0, 1), (3, 4), (1, 2), (4, 5), (0, 3), (1, 4), (2, 5)]
    """
    check_count("rows", rows, least=1)
    check_count("columns", columns, least=1)
    check_count("The number of qubits", rows * columns, most=MAX_QUBITS)
    across, down = (bricklayer(length, periodic=periodic) for length in (columns, rows))
    return [
        *((row * columns + a, row * columns + b) for a, b in across for row in range(rows)),
        *((a * columns + col, b * columns + col) for a, b in down for col in range(columns)),
    ]


def heavy_hex() -> Pairs:
    """The 144 couplers of IBM's 127-qubit Eagle processor, in IBM's numbering.

    >>> heavy_hex()[:3]
    [(0, 1), (0, 14), (1, 2)]
    """
    pairs = [(q, q + 1) for first, last in _EAGLE_ROWS for q in range(first, last)]
    for bridge, above, below in _EAGLE_BRIDGES:
        for k in range(4):
            pairs += [(above + 4 * k, bridge + k), (bridge + k, below + 4 * k)]
    return sorted(pairs)
