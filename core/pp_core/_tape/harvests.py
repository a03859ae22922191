"""Gathers what the workers take from their tapes."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from pp_core._engine.arena import ArenaFull
from pp_core._operators.keys import Floats
from pp_core._tape.tape import BANKS, Indices
from pp_core._tape.unwinding import PIECE_WORDS, Harvest

_MAX_NAMES = 2**32 - 2**30  # Leaves room for what the workers name before they are next asked.
_SLAB_WORDS = 1 << 23


class Keeping(NamedTuple):
    segment_words: int
    budget: int  # In bytes.


class Harvests:
    """One run's derivatives by the program's numbers or, given `keeping`, its segments."""

    def __init__(self, num_numbers: int, keeping: Keeping | None) -> None:
        self.keeps_edges = keeping is not None
        self.waves: list[list[Indices]] = []  # Last first.
        self._num_numbers, self._keeping = num_numbers, keeping
        self._num_names, self._bytes = np.ones(1, np.int64), 0
        self._harvests: dict[int, Harvest] = {}
        self._lock = threading.Lock()

    def __getitem__(self, worker: int) -> Harvest:
        if worker not in self._harvests:
            derivatives = np.zeros(0 if self.keeps_edges else BANKS * self._num_numbers)
            words, filled = np.empty(0, np.uint32), np.zeros(1, np.int64)
            harvest = Harvest(self.keeps_edges, derivatives, words, filled, self._num_names)
            self._harvests[worker] = harvest
        harvest = self._harvests[worker]
        if self._keeping and len(harvest.words) < (
            room := PIECE_WORDS + self._keeping.segment_words
        ):
            # Pieces stay where they were written, and only the pages that they fill take memory.
            words = np.empty(room + _SLAB_WORDS * (self._bytes > 0), np.uint32)
            self._harvests[worker] = harvest._replace(words=words)
        return self._harvests[worker]

    def continue_from(self, earlier: Harvests) -> None:
        """Before any worker runs: add to another run's segments, within the same budget."""
        self.waves, self._num_names, self._bytes = earlier.waves, earlier._num_names, earlier._bytes

    @property
    def num_names(self) -> int:
        return int(self._num_names[0])

    def claim_names(self, count: int) -> Floats:
        """Names for final terms, before any worker runs."""
        self._num_names[0] += count
        return np.arange(self.num_names - count, self.num_names, dtype=float)

    def start_wave(self) -> None:
        """The segments from now on lead to those so far."""
        if self.keeps_edges and (not self.waves or self.waves[-1]):
            self.waves.append([])

    def collect(self, worker: int) -> None:
        """Take the segments that a worker has written, as one piece."""
        harvest = self._harvests[worker]
        if self._keeping is None or not (count := int(harvest.filled[0])):
            return
        harvest.filled[0], piece = 0, harvest.words[:count]
        if self._bytes:
            self._harvests[worker] = harvest._replace(words=harvest.words[count:])
        else:
            piece = piece.copy()  # It may be the only one, and should not hold a large buffer.
        with self._lock:
            self.waves[-1].append(piece)
            self._bytes += piece.nbytes
        # Replaying takes a float for each name.
        if self._bytes + 8 * self.num_names > self._keeping.budget or self.num_names > _MAX_NAMES:
            raise ArenaFull

    def derivatives(self) -> Floats:
        parts = (harvest.derivatives for harvest in self._harvests.values())
        return sum(parts, np.zeros(BANKS * self._num_numbers)).reshape(-1, BANKS) @ np.ones(BANKS)
