"""Parameter values for circuits from which the transpiler may have dropped some parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector

Floats = NDArray[np.float64]
Values = Floats | dict[str, Floats]


def coerce_values(values: Any) -> Values:
    """Copy values that are given in order, or by parameter, parameter vector or name."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        return np.atleast_1d(_floats(values))
    by_name: dict[str, Floats] = {}
    for key, value in values.items():
        if isinstance(key, ParameterVector | tuple):
            columns = np.moveaxis(np.atleast_1d(_floats(value)), -1, 0)
            if len(columns) != len(key):
                raise ValueError(f"{key} needs {len(key)} values, not {len(columns)}.")
            by_name.update(zip(map(_name, key), columns, strict=True))
        else:
            by_name[_name(key)] = _floats(value)
    return by_name


def values_for(circuit: QuantumCircuit, values: Values) -> Floats:
    """The values in the order of the circuit's parameters, along the last axis."""
    names = [parameter.name for parameter in circuit.parameters]
    if not isinstance(values, dict):
        if values.shape[-1] != len(names):
            raise ValueError(
                f"There are {values.shape[-1]} values for a circuit with {len(names)} parameters. "
                "Passes can remove parameters, so give the values as a dict, such as "
                "values=dict(zip(circuit.parameters, values))."
            )
        return values
    if missing := [name for name in names if name not in values]:
        raise ValueError(
            f"{len(missing)} of the circuit's parameters have no value, such as {missing[:5]}. "
            "Pass values={parameter: value}, or bind them first."
        )
    # Values that are no longer needed still shape the result, which then is alike at all stages.
    shape = np.broadcast_shapes(*{value.shape for value in values.values()})
    ordered = np.empty((*shape, len(names)))
    for column, name in enumerate(names):
        ordered[..., column] = values[name]
    return ordered


def _name(key: Any) -> str:
    if not isinstance(key, Parameter | str):
        raise TypeError(f"The keys of values must be parameters or their names, not {key!r}.")
    return key if isinstance(key, str) else key.name


def _floats(values: Any) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"Parameter values must be real numbers, not {values!r}.")
    if not np.isfinite(array).all():
        raise ValueError("Parameter values must be finite, but one is NaN or infinite.")
    return array.astype(float)
