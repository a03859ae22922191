"""The states that an expectation can be taken in. A `PauliSum` can stand for one too."""

from pp_core._operators.state import State
from pp_core.states._product import ProductState, bit_string, maximally_mixed, plus, product, zero
from pp_core.states._shadow import ShadowEstimate, ShadowState, shadows
from pp_core.states._table import MeasuredState, measured

__all__ = [
    "MeasuredState",
    "ProductState",
    "ShadowEstimate",
    "ShadowState",
    "State",
    "bit_string",
    "maximally_mixed",
    "measured",
    "plus",
    "product",
    "shadows",
    "zero",
]
