"""Pictures of the diagnostics."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pp_core._analyses.propagation import PropagationResult
from pp_core._operators.pauli_sum import PauliSum
from pp_core._options import check_magnitude
from pp_core.diagnostics import Measure, coefficient_distribution, density, weight_distribution
from pp_core.plots._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {"norm": "share of the squared norm", "count": "strings"}


def spreading(
    operators: Iterable[PauliSum | PropagationResult],
    *,
    dt: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of `diagnostics.density` over qubits and time. Only one operator is held at a time.

    Args:
        operators: The sums or results after 1, 2, ... steps, such as a `trajectory`.
        dt: The length of a step, to label the axis by time.

    >>> from matplotlib.figure import Figure
    >>> ops = [PauliSum.from_sparse_list([("Z", [q], 1.0)], num_qubits=3) for q in range(3)]
    >>> spreading(ops, ax=Figure().subplots()).get_xlabel()
    'qubit'
    """
    if dt is not None:
        check_magnitude("dt", dt)
    rows = [density(op.operator if isinstance(op, PropagationResult) else op) for op in operators]
    if len({len(row) for row in rows}) != 1:
        raise ValueError("A picture of spreading needs one or more operators, all of one width.")
    ax, step = axes_or_new(ax), dt or 1
    extent = (-0.5, len(rows[0]) - 0.5, step / 2, step * (len(rows) + 0.5))
    image = ax.imshow(
        rows, "magma", vmin=0, origin="lower", extent=extent, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="operator density")
    ax.set(xlabel="qubit", ylabel="time" if dt else "step")
    ax.locator_params("x" if dt else "both", integer=True)
    return ax


def weight_histogram(
    op: PauliSum, *, by: Measure = "norm", label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Bars of `diagnostics.weight_distribution`. `label` names them in a legend.

    >>> from matplotlib.figure import Figure
    >>> op = PauliSum.from_sparse_list([("ZZ", [0, 1], 1.0)], num_qubits=3)
    >>> weight_histogram(op, ax=Figure().subplots()).get_xlabel()
    'weight'
    """
    heights = np.trim_zeros(weight_distribution(op, by=by), "b")
    ax = axes_or_new(ax)
    ax.bar(np.arange(len(heights)), heights, alpha=0.7, label=_as_text(label))
    ax.set(xlabel="weight", ylabel=_MEASURES[by])
    ax.locator_params("x", integer=True)
    if label:
        ax.legend()
    return ax


def coefficient_histogram(
    op: PauliSum,
    *,
    bins: int = 40,
    by: Measure = "count",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`diagnostics.coefficient_distribution` on logarithmic axes. `label` names it in a legend.

    >>> from matplotlib.figure import Figure
    >>> op = PauliSum.from_sparse_list([("X", [0], 1.0), ("Z", [0], 0.01)], num_qubits=1)
    >>> coefficient_histogram(op, ax=Figure().subplots()).get_xscale()
    'log'
    """
    heights, edges = coefficient_distribution(op, bins=bins, by=by)
    ax = axes_or_new(ax)
    ax.stairs(heights, edges, fill=True, alpha=0.7, label=_as_text(label))
    ax.set(xscale="log", yscale="log", xlabel="|coefficient|", ylabel=_MEASURES[by])
    if label:
        ax.legend()
    return ax


def _as_text(label: str | None) -> str | None:
    """Keep Matplotlib from reading a label as mathematics."""
    return None if label is None else str(label).replace("$", r"\$")
