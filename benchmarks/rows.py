"""A row of the results, and the timings that several rows share."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from timing import Timing, measure
from workloads import WORKLOADS

Value = TypeVar("Value")


@dataclass(frozen=True)
class Row:
    """A measured figure and its target, if it has one. `fault` says why a run does not count."""

    what: str
    measured: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    fault: str = ""

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f">= {self.at_least:g}{self.unit}"
        return "" if self.at_most is None else f"<= {self.at_most:g}{self.unit}"

    @property
    def verdict(self) -> str:
        if self.fault:
            return "INVALID"
        if self.at_least is not None:
            return "met" if self.measured >= self.at_least else "MISSED"
        if self.at_most is not None:
            return "met" if self.measured <= self.at_most else "MISSED"
        return ""

    def cells(self) -> list[str]:
        figure = f"{self.measured:,.0f}" if self.measured >= 100 else f"{self.measured:.3g}"
        detail = "; ".join(filter(None, [self.fault, self.detail]))
        return [self.what, figure + self.unit, self.target, self.verdict, detail]


@dataclass
class Bench:
    """The settings of one run of the benchmarks. It measures each timing once."""

    workloads: list[str] = field(default_factory=lambda: list(WORKLOADS))
    scale: float = 1.0
    repeats: int = 3
    timings: dict[tuple[str, str, float, int | None], Timing] = field(default_factory=dict)

    def timing(
        self, engine: str, workload: str, *, scale: float = 1.0, threads: int | None = None
    ) -> Timing:
        key = (engine, workload, scale * self.scale, threads)
        if key not in self.timings:
            # Peers and enlarged runs take seconds, which one run measures well enough.
            is_quick = engine == "operator" and scale == 1
            repeats = self.repeats if is_quick else 1
            self.timings[key] = measure(
                engine, workload, scale=scale * self.scale, repeats=repeats, threads=threads
            )
        return self.timings[key]


def timed(call: Callable[..., Value], *args: object) -> tuple[float, Value]:
    start = time.perf_counter()
    value = call(*args)
    return time.perf_counter() - start, value


def disagreement(ours: float, theirs: float, tolerance: float) -> str:
    """A fault, if two values that should agree do not."""
    return "" if abs(ours - theirs) <= tolerance else f"value {ours:.9f}, expected {theirs:.9f}"
