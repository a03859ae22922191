"""Caching on values that cannot be hashed, or whose own `==` is slow or inexact."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Keyed:
    """An argument that `lru_cache` tells from others by its key alone."""

    key: Any
    value: Any = field(compare=False)
