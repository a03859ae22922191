"""The states that an expectation can be taken in. A `PauliSum` can stand for one too."""

from pp_core._operators.state import State
from pp_core.states._product import (
    ProductState,
    bit_string,
    maximally_mixed,
    plus,
    product,
    zero,
)

__all__ = ["ProductState", "State", "bit_string", "maximally_mixed", "plus", "product", "zero"]
