"""The pass that estimates expectation values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin
from qiskit.transpiler import AnalysisPass

from pp_plugins.qiskit._estimator import PauliPropagationEstimator
from pp_plugins.qiskit._passes.base import ObservingPass
from pp_plugins.qiskit._passes.observables import Observables
from pp_plugins.qiskit._passes.values import Floats, coerce_values, values_for

_ROUNDING = 1e-8  # As a share of an observable's summed coefficients.


@dataclass(frozen=True, eq=False)
class ExpectationRecord:
    """What one `EstimateExpectation` found.

    Attributes:
        label: The pass's label, or else its place in the history.
        evs: The expectation values.
        stds: The estimator's guess at the size of their errors.
        error_bound: The rigorous bound, or None from an estimator that gives none.
        changed: Whether a value differs from the last record of the same observables and
            parameter values by more than three times the two `stds`, and more than rounding.
    """

    label: str
    evs: Floats
    stds: Floats
    error_bound: Floats | None
    changed: bool
    _question: tuple[Observables, Any] = field(repr=False)


class EstimateExpectation(ObservingPass, AnalysisPass):
    """Estimate expectation values at any point of a pass manager.

    It sets `property_set["expectation_values"]`, an array of the observables' shape, and adds a
    record to the list `property_set["expectation_history"]`, with the fields `label`, `evs`,
    `stds`, `error_bound` and `changed`.

    Args:
        observables: One or an array of them, on the qubits of the circuit given to the pass
            manager. The pass follows the layout and every permutation itself.
        estimator: Sets the noise and the truncation. The default is ideal and exact in practice.
        values: For unbound parameters: a dict by parameter or name, or an array in the order of
            `circuit.parameters`. Several sets broadcast against the observables, as in a pub.
        label: Names this point in the history.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
    >>> circuit = QuantumCircuit(3)
    >>> _ = circuit.x(0), circuit.cx(0, 2)
    >>> manager = generate_preset_pass_manager(1, coupling_map=CouplingMap.from_line(5))
    >>> manager.routing.append(EstimateExpectation(["ZII", "IZI"], label="routed"))
    >>> _ = manager.run(circuit)
    >>> manager.property_set["expectation_values"]
    array([-1.,  1.])
    """

    def __init__(
        self,
        observables: Any,
        estimator: BaseEstimatorV2 | None = None,
        *,
        values: Any = None,
        label: str | None = None,
    ) -> None:
        super().__init__(observables)
        if not isinstance(estimator, BaseEstimatorV2 | None):
            raise TypeError(
                f"estimator must be an Estimator, not {type(estimator).__name__}. For a device's "
                "noise, pass PauliPropagationEstimator.from_backend(backend)."
            )
        if not isinstance(label, str | None):
            raise TypeError(f"label must be a str, not {type(label).__name__} {label!r}.")
        self._estimator = PauliPropagationEstimator() if estimator is None else estimator
        self._values, self._label = coerce_values(values), label

    def run(self, dag: DAGCircuit) -> None:
        """Estimate the values of the circuit as it is now."""
        observables = self._observables_on(dag).for_estimator()
        circuit = dag_to_circuit(dag, copy_operations=False)
        pub = (circuit, observables, values_for(circuit, self._values))
        data = self._estimator.run([pub]).result()[0].data
        history = self.property_set["expectation_history"] or []
        record = ExpectationRecord(
            label=str(len(history)) if self._label is None else self._label,
            evs=data.evs,
            stds=data.stds,
            error_bound=getattr(data, "error_bound", None),
            changed=self._has_changed(history, data),
            _question=(self._observables, self._values),
        )
        self.property_set["expectation_values"] = data.evs
        self.property_set["expectation_history"] = [*history, record]

    def _has_changed(self, history: list[ExpectationRecord], data: DataBin) -> bool:
        for record in reversed(history):
            observables, values = record._question
            if observables == self._observables and _same(values, self._values):
                return observables.values_differ(data, record, _ROUNDING)
        return False


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)
    return np.array_equal(a, b)
