"""Expectation values inside Qiskit's transpiler.

These are plain passes and functions. A stage plugin would be given no observable, and Qiskit
would import it on every call of `transpile`.
"""

from pp_plugins.qiskit._passes.backpropagation import backpropagate
from pp_plugins.qiskit._passes.expectation import EstimateExpectation
from pp_plugins.qiskit._passes.ranking import rank_by_noise
from pp_plugins.qiskit._passes.unobserved import RemoveUnobservedGates

__all__ = ["EstimateExpectation", "RemoveUnobservedGates", "backpropagate", "rank_by_noise"]
