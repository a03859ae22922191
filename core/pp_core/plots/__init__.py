"""Pictures on Matplotlib axes. Each function draws on `ax`, or on a new figure, and returns it."""

from pp_core.plots._convergence import convergence
from pp_core.plots._distributions import coefficient_histogram, spreading, weight_histogram
from pp_core.plots._tree import branching_tree

__all__ = [
    "branching_tree",
    "coefficient_histogram",
    "convergence",
    "spreading",
    "weight_histogram",
]
