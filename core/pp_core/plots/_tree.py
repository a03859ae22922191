"""The tree of paths that an operator takes through a small circuit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pp_core._analyses.paths import branch, on_all_wires
from pp_core._analyses.propagation import check_operands, one_set_of
from pp_core._circuit import Circuit
from pp_core._operators.display import spell
from pp_core._operators.keys import Floats, Ints, Words
from pp_core._operators.merging import Coefficients, group
from pp_core._operators.pauli_sum import PauliSum
from pp_core._operators.sparse_list import write_terms
from pp_core.gates import Gate, PauliRotation
from pp_core.plots._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATHS = 48
_MOST_LEVELS = 16


class _Level(NamedTuple):
    title: str
    parents: Ints  # Rows of the level before.
    keys: Words
    coeffs: Coefficients


def branching_tree(
    circuit: Circuit, op: PauliSum, values: Any = None, *, ax: Axes | None = None
) -> Axes:
    """Every path of `op` backwards through a small circuit, with nothing merged or dropped.

    There is a column for each gate that changes something, up to 16, and a row for each path,
    up to 48. Paths that end in the same string, and so would merge, end in the same colour.

    >>> from matplotlib.figure import Figure
    >>> circuit = Circuit(1, [PauliRotation("X", [0], 0.3)])
    >>> z = PauliSum.from_sparse_list([("Z", [0], 1.0)], num_qubits=1)
    >>> ax = branching_tree(circuit, z, ax=Figure().subplots())
    >>> [text.get_text().split() for text in ax.texts]
    [['Z0', '+1'], ['Z0', '+0.955'], ['Y0', '+0.296']]
    """
    check_operands(circuit, op)
    levels = _levels(circuit, op, one_set_of(circuit, values))
    heights = _heights(levels)
    rows = max(height.max(initial=0) for height in heights) + 1
    ax = axes_or_new(ax, (max(4.0, 1.2 * len(levels)), max(2.5, 0.42 * rows + 0.9)))
    for column, level in enumerate(levels):
        colours = _colours(level.keys) if level is levels[-1] else ["white"] * len(level.keys)
        terms = write_terms(level.keys, level.coeffs)
        for row, (paulis, qubits, coeff) in enumerate(terms):
            height = heights[column][row]
            if column:
                start = heights[column - 1][level.parents[row]]
                ax.plot([column - 1, column], [start, height], color="0.55", linewidth=1)
            box = {"boxstyle": "round,pad=0.25", "facecolor": colours[row], "edgecolor": "0.55"}
            text = f"{spell(paulis, qubits)}\n{coeff:+.3g}"
            ax.text(column, height, text, ha="center", va="center", fontsize=8, bbox=box)
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(rows - 0.4, -0.6), yticks=[], frame_on=False)
    titles = [level.title for level in levels[1:]]
    ax.set_xticks(np.arange(len(titles)) + 0.5, titles, fontsize=8)
    ax.set_xlabel("gates, from the last to the first")
    return ax


def _levels(circuit: Circuit, op: PauliSum, values: Floats) -> list[_Level]:
    _check_size(len(op), 0)
    keys = on_all_wires(circuit, op)
    order = np.lexsort(keys.T)
    levels = [_Level("", order[:0], keys[order], op._coeffs[order])]
    for gate in reversed(circuit.gates):
        last = levels[-1]
        parents, keys, factors = branch(circuit, gate, last.keys, values)
        if np.array_equal(keys, last.keys) and np.allclose(factors, 1, rtol=0, atol=1e-14):
            continue
        _check_size(len(keys), len(levels))
        # The branch that keeps its string comes first, so that it runs along the top.
        order = np.lexsort(((keys != last.keys[parents]).any(axis=1), parents))
        coeffs = last.coeffs[parents] * factors
        levels.append(_Level(_title(gate), parents[order], keys[order], coeffs[order]))
    return levels


def _check_size(paths: int, gates: int) -> None:
    if paths > _MOST_PATHS or gates > _MOST_LEVELS:
        raise ValueError(
            f"The tree is too large to draw: it has {paths:,} paths after {gates} gates that act, "
            f"and the limits are {_MOST_PATHS} paths and {_MOST_LEVELS} gates. Draw only the "
            "circuit's last gates, or use count_paths."
        )


def _heights(levels: list[_Level]) -> list[Floats]:
    """Each end of a path gets a row of its own, and each node sits amid the ends below it."""
    spans = [np.ones(len(levels[-1].keys))]
    for level, before in zip(levels[:0:-1], levels[-2::-1], strict=True):
        spans.insert(0, np.maximum(1.0, np.bincount(level.parents, spans[0], len(before.keys))))
    tops = [np.cumsum(spans[0]) - spans[0]]
    for level, span in zip(levels[1:], spans[1:], strict=True):
        above = np.cumsum(span) - span
        first_sibling = np.searchsorted(level.parents, level.parents)
        tops.append(tops[-1][level.parents] + above - above[first_sibling])
    return [top + (span - 1) / 2 for top, span in zip(tops, spans, strict=True)]


def _colours(keys: Words) -> list[Any]:
    from matplotlib.colors import hsv_to_rgb

    _, places = group(keys)
    shared = np.flatnonzero(np.bincount(places) > 1).tolist()
    hues = {place: index / len(shared) for index, place in enumerate(shared)}
    return [hsv_to_rgb((hues[p], 0.35, 1)) if p in hues else "white" for p in places.tolist()]


def _title(gate: Gate) -> str:
    name = f"R{gate.paulis}" if isinstance(gate, PauliRotation) else type(gate).__name__
    return f"{name}\n{', '.join(map(str, gate.qubits))}"
