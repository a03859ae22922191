"""Turning a circuit, its noise and a sweep into native circuits with batches of values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import cirq
import numpy as np
from numpy.typing import NDArray

from pp_plugins.cirq._circuits import Conversion, convert
from pp_plugins.cirq._errors import NeedsValuesError
from pp_plugins.cirq._qubits import Indices

Batch = tuple[Conversion, NDArray[np.float64]]

# The first results of an iterator come soon, and a long sweep still makes few calls.
_FIRST_BATCH = 8
_LARGEST_BATCH = 512

# These look at the type of a gate, and never at its angles.
_ANGLE_BLIND_MODELS = (
    type(cirq.NO_NOISE),
    cirq.ConstantQubitNoiseModel,
    cirq.devices.InsertionNoiseModel,
    cirq.devices.ThermalNoiseModel,
)


def batches(
    program: cirq.AbstractCircuit,
    noise: cirq.NoiseModel,
    resolvers: Iterable[cirq.ParamResolver],
    indices: Indices,
) -> Iterator[Batch]:
    """Yield circuits and their sets of values, a row for each resolver in turn.

    One circuit with symbols serves the whole sweep, if there is one. Otherwise each resolver
    gets a circuit of its own.
    """
    noisy, shared = _with_symbols(program, noise, indices)
    must_compare = not _is_angle_blind(noise) and cirq.is_parameterized(program)
    remaining, size = iter(resolvers), _FIRST_BATCH
    while chunk := list(islice(remaining, size)):
        size = min(4 * size, _LARGEST_BATCH)
        values = None if shared is None else _values(shared, chunk)
        if values is not None and must_compare:
            # A model that reads angles adds other noise to a number than to a symbol.
            pairs = ((cirq.resolve_parameters(noisy, r), _bound(program, noise, r)) for r in chunk)
            if any(late != early for late, early in pairs):
                shared = None
        if shared is not None and values is not None:
            yield shared, values
            continue
        for resolver in chunk:
            bound = _bound(program, noise, resolver)
            _check_resolved(cirq.parameter_names(bound))
            yield convert(bound, indices), np.empty((1, 0))


def _with_symbols(
    program: cirq.AbstractCircuit, noise: cirq.NoiseModel, indices: Indices
) -> tuple[cirq.AbstractCircuit, Conversion | None]:
    """The noisy circuit, and its conversion if that can keep the symbols."""
    try:
        noisy = _with_noise(program, noise)
    except Exception:
        # A model may fail on symbols in any way. If it fails on numbers too, that is raised later.
        if not cirq.is_parameterized(program):
            raise
        return program, None
    try:
        return noisy, convert(noisy, indices)
    except NeedsValuesError:
        return noisy, None


def _with_noise(program: cirq.AbstractCircuit, noise: cirq.NoiseModel) -> cirq.AbstractCircuit:
    return program if noise is cirq.NO_NOISE else program.unfreeze(copy=False).with_noise(noise)


def _bound(
    program: cirq.AbstractCircuit, noise: cirq.NoiseModel, resolver: cirq.ParamResolver
) -> cirq.AbstractCircuit:
    bound = cirq.resolve_parameters(program, resolver)
    _check_resolved(cirq.parameter_names(bound))
    return cirq.resolve_parameters(_with_noise(bound, noise), resolver)  # Noise may hold symbols.


def _is_angle_blind(noise: cirq.NoiseModel) -> bool:
    is_cirqs_own = type(noise).__module__.startswith(("cirq.", "cirq_google."))
    if is_cirqs_own and isinstance(noise, cirq.NoiseModelFromNoiseProperties):
        return all(map(_is_angle_blind, noise.noise_models))
    return type(noise) in _ANGLE_BLIND_MODELS


def _values(
    conversion: Conversion, resolvers: Sequence[cirq.ParamResolver]
) -> NDArray[np.float64] | None:
    """A row of values for each resolver. None if any is no real number, as a phase may be."""
    names = [parameter.name for parameter in conversion.circuit.parameters]
    rows = [[resolver.value_of(name) for name in names] for resolver in resolvers]
    others: list[Any] = [value for row in rows for value in row if not isinstance(value, float)]
    if any(cirq.parameter_names(value) or isinstance(value, str) for value in others):
        return None  # Resolving the circuit names what is left, unless that cancels out.
    values = np.array(rows, complex).reshape(len(resolvers), len(names))
    return None if values.imag.any() else conversion.circuit._check_values(values.real)


def _check_resolved(names: Iterable[str]) -> None:
    if names := sorted(names):
        listed = ", ".join(names[:6]) + (", ..." if len(names) > 6 else "")
        raise ValueError(
            f"Circuit contains ops whose symbols were not specified in the parameter sweep: "
            f"{listed}. Give each a value."
        )
