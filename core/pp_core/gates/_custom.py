"""Gates that are a user's function: of parameters to a matrix, or of arrays of strings."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pp_core._expressions import Angle, Expression, as_angle, to_data
from pp_core.gates._differences import difference_quotient
from pp_core.gates._gate import Gate, checked_qubits
from pp_core.gates._matrices import Floats, check_dense_width, checked_array
from pp_core.gates._transfer_map import TransferMap


@dataclass(frozen=True, init=False, eq=False)
class FunctionGate(Gate):
    """A function, with the numbers or expressions that it is called with."""

    function: Callable[..., Any]
    arguments: tuple[Angle, ...]
    _token: str = field(repr=False)  # Nothing tells whether two functions do the same.

    def __init__(
        self, function: Callable[..., Any], qubits: Iterable[int], arguments: Iterable[Angle] = ()
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {type(function).__name__}.")
        if not isinstance(arguments, Iterable):
            raise TypeError(f"arguments must be a list, such as [{arguments!r}].")
        self.__dict__.update(
            qubits=checked_qubits(qubits),
            function=function,
            arguments=tuple(as_angle(argument, "An argument") for argument in arguments),
            _token=uuid.uuid4().hex,
        )

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The arguments that depend on parameters."""
        return tuple(argument for argument in self.arguments if isinstance(argument, Expression))

    @property
    def _name(self) -> str:
        name = getattr(self.function, "__name__", "a function")
        return f"The {type(self).__name__} of {name} on qubits {list(self.qubits[:6])}"

    def _content(self) -> list[Any]:
        return [type(self).__name__, self.qubits, self._token, list(map(to_data, self.arguments))]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FunctionGate):
            return NotImplemented
        return (self.qubits, self._token) == (other.qubits, other._token)

    def __hash__(self) -> int:
        return hash((self.qubits, self._token))


class ParametricMap(FunctionGate):
    """A channel on k <= 5 qubits whose transfer matrix is `function(*arguments)`.

    Args:
        function: Takes floats, and returns a `TransferMap` or the matrix of one.
        qubits: Where it acts. Those of a `TransferMap` that the function returns are ignored.
        arguments: Numbers, or expressions of `Parameter`s.
        derivative: Takes the same floats, and returns a matrix for each of them. Without it,
            gradients use extrapolated differences, which are good to about 1e-10.
        nonzero: A matrix that is true wherever the transfer matrix can be other than 0. A
            sparse one makes runs faster, and surrogates much smaller.

    >>> from pp_core import Parameter
    >>> def bit_flip(p):
    ...     return np.diag([1, 1, 1 - 2 * p, 1 - 2 * p])
    >>> ParametricMap(bit_flip, [0], [Parameter("p")], nonzero=np.eye(4)).expressions
    (Parameter('p'),)
    """

    derivative: Callable[..., Any] | None
    nonzero: np.ndarray

    def __init__(
        self,
        function: Callable[..., Any],
        qubits: Iterable[int],
        arguments: Iterable[Angle],
        *,
        derivative: Callable[..., Any] | None = None,
        nonzero: ArrayLike | None = None,
    ) -> None:
        super().__init__(function, qubits, arguments)
        check_dense_width(len(self.qubits))
        if derivative is not None and not callable(derivative):
            raise TypeError(f"derivative must be callable, not {type(derivative).__name__}.")
        size = 4 ** len(self.qubits)
        pattern = np.ones((size, size), bool)
        if nonzero is not None:
            pattern = checked_array("nonzero", nonzero, size) != 0
        pattern[0] = np.arange(size) == 0  # Every channel preserves the trace.
        self.__dict__.update(derivative=derivative, nonzero=pattern)

    def _matrix(self, point: tuple[float, ...]) -> Floats:
        """The transfer matrix at these values of the arguments, checked to be a channel."""
        matrix = self._call(point)
        try:
            matrix = TransferMap(matrix, self.qubits).matrix
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self._name} fails at {point}. {error}") from None
        if (stray := (matrix != 0) & ~self.nonzero).any():
            raise ValueError(
                f"{self._name} has an entry at {tuple(np.argwhere(stray)[0].tolist())} for "
                f"{point}, which its matrix `nonzero` rules out. Mark that entry too."
            )
        return matrix

    def _slopes(self, point: tuple[float, ...]) -> Floats:
        """The matrix's derivative by each argument, with zeros for the constant ones."""
        size = len(self.nonzero)
        if self.derivative is None:
            return np.array([self._difference(point, index) for index in range(len(point))])
        name = f"{self._name} has a derivative that"
        slopes = checked_array(name, self.derivative(*point), size, ndim=3)
        if len(slopes) != len(point) or slopes.imag.any():
            raise ValueError(f"{name} must return {len(point)} real matrices, one an argument.")
        if (np.abs(slopes.real[:, ~self.nonzero]) > 1e-12).any():
            raise ValueError(f"{name} is not 0 in the first row, or where `nonzero` is false.")
        return slopes.real * self.nonzero

    def _difference(self, point: tuple[float, ...], index: int) -> Floats:
        if not isinstance(self.arguments[index], Expression):
            return np.zeros(self.nonzero.shape)
        slope = difference_quotient(
            lambda value: self._call((*point[:index], value, *point[index + 1 :])), point[index]
        )
        if slope is None:
            raise ValueError(
                f"{self._name} cannot be differentiated by {self.arguments[index]} at "
                f"{point[index]}: it has a kink, a jump or an infinite slope there. Move the "
                "value off that point, or give the gate its derivative."
            )
        return slope * self.nonzero

    def _call(self, point: tuple[float, ...]) -> Any:
        result = self.function(*point)
        if isinstance(result, TransferMap):
            return result.matrix
        if isinstance(result, Gate):
            raise TypeError(
                f"{self._name} returns a {type(result).__name__} gate. Return a transfer matrix, "
                "or TransferMap.from_kraus(...) or TransferMap.from_unitary(...)."
            )
        return result


class TermScaling(FunctionGate):
    """Pauli noise of any width, which multiplies each string by `function(x, z, *arguments)`.

    `x` and `z` are boolean (strings, qubits) arrays with a column for each of the gate's qubits,
    in which Y sets both. The function returns a factor in [-1, 1] for each row, judged on its
    own. It never sees the identity. `error_bound` holds if the factors are those of a channel.

    >>> def depolarize(x, z, p):
    ...     return np.full(len(x), 1 - p)
    >>> len(TermScaling(depolarize, range(100), [0.01]).qubits)
    100
    """


class TermMap(FunctionGate):
    """A channel of any width, as `function(x, z, *arguments)` that acts on observables' strings.

    The function gets what that of `TermScaling` does, and returns `(sources, x, z, factors)`.
    Each of their rows says that input row `sources[i]` becomes, among others, the string
    `x[i], z[i]` times `factors[i]`. It works in the Heisenberg picture only. `error_bound`
    holds if the map is a channel.

    >>> def reverse_qubits(x, z):
    ...     return np.arange(len(x)), x[:, ::-1], z[:, ::-1], np.ones(len(x))
    >>> TermMap(reverse_qubits, range(100)).arguments
    ()
    """
