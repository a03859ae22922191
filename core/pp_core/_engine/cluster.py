"""Spreads a sum over the workers of a Dask cluster.

An epoch is one task for each shard. It cuts its output into a *segment* for each shard of the next
epoch, and Dask moves those from worker to worker. The client sees only counts and tallies. Every
task can be run again from its inputs, which is how Dask recovers from the loss of a worker.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import operator
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_core._cancellation import check_cancelled
from pp_core._engine.arena import ArenaFull
from pp_core._engine.homes import (
    Home,
    ShardedSum,
    arena_room,
    deliver,
    gathered,
    run_shards,
    shard_partition,
)
from pp_core._engine.run import Run, Span
from pp_core._operators.keys import Ints, Words
from pp_core._options import Resources

MOST_LOCAL_TERMS = 200_000  # Up to here an epoch takes less time than scheduling it would.
_SEGMENT_BYTES = 4 << 20  # Of what the client sends.
_PIECE_WORDS = 1 << 16
_MOST_SHARDS_PER_WORKER = 256
_POLL_SECONDS = 0.1

Future = Any


class Worker(NamedTuple):
    address: str
    threads: int
    budget: float | None  # For all of its tasks together.


def workers_of(resources: Resources) -> list[Worker]:
    """The cluster as it is now. `threads` and `max_memory` limit each worker."""
    while not (found := resources.client.scheduler_info(n_workers=-1).get("workers")):
        check_cancelled()
        with contextlib.suppress(TimeoutError):  # A batch system may take a while to grant any.
            resources.client.wait_for_workers(1, timeout=1)
    return [
        Worker(
            address,
            min(info["nthreads"], resources.threads or info["nthreads"]),
            # The other half is for the segments that Dask holds.
            resources.max_memory or (info["memory_limit"] or 0) / 2 or None,
        )
        for address, info in sorted(found.items())
    ]


def submit(client: Any, worker: Worker | None, function: Callable[..., Any], *args: Any) -> Future:
    """Start a task, on this worker for as long as it lives."""
    place = {"workers": [worker.address], "allow_other_workers": True} if worker else {}
    return client.submit(function, *args, key=_new_key(function), **place)


def shared(client: Any, value: Any) -> Future:
    """Send a value once, pickled, as a task: unlike scattered data, that outlives its worker."""
    return submit(client, None, bytes, pickle.dumps(value, protocol=4))


def results_of(futures: Sequence[Future]) -> Iterator[Any]:
    """Wait for each task in turn, in a way that cancelling can stop."""
    for future in futures:
        while True:
            check_cancelled()
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
                break
        yield future.result()


class Cluster(Home):
    def __init__(self, client: Any) -> None:
        self._client = client
        self._job: Future = None

    def most_terms_in_arena(self, run: Run) -> int:
        return min(MOST_LOCAL_TERMS, arena_room(run))

    def take(self, run: Run, pieces: Iterable[Words]) -> ClusterSum:
        client, segments, size = self._client, [], 0
        self._job = self._job or shared(client, (run.program, run.limits, run.words))
        for terms in _regrouped(pieces, _SEGMENT_BYTES):
            size += len(terms)
            if size <= MOST_LOCAL_TERMS:
                segments.append(submit(client, None, np.asarray, terms))
            else:  # Too much for the scheduler to keep, so losing this before it has run is fatal.
                segments.append(client.scatter(terms, hash=False))
        return ClusterSum(client, self._job, [segments], np.array([size]), is_split=False)

    def close(self) -> None:
        self._job = None


class ClusterSum(ShardedSum):
    """Each shard is a list of segments, on whichever workers made them."""

    def __init__(
        self, client: Any, job: Future, shards: list[list[Future]], sizes: Ints, *, is_split: bool
    ) -> None:
        self._client, self._job, self._is_split = client, job, is_split
        self.shards, self.sizes = shards, sizes

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def pieces(self) -> Iterator[Words]:
        for segment in results_of(self._segments):
            yield from _slices(segment)

    def release(self) -> None:
        self.shards = []

    def total(self, of_piece: Callable[[Words], float]) -> float:
        function = shared(self._client, of_piece)
        tasks = [submit(self._client, None, _total, function, part) for part in self._segments]
        return math.fsum(results_of(tasks))

    def rewritten(self, change: Callable[[Words], Words]) -> ShardedSum:
        raise ValueError("A sum on a cluster cannot be changed by Python code. Leave client out.")

    def through_epoch(self, run: Run, span: Span, growth: float) -> ClusterSum:
        """Where a task runs out of memory, go again with more shards, or else with fewer steps."""
        try:
            terms = self if self._is_split else self._reshuffled(run, span, growth)
            for seed in itertools.count(1):
                following = run.epoch_from(span[1])
                if (after := terms._run(run, span, following, growth * growth, 0)) is not None:
                    return after
                finer = terms._reshuffled(run, span, growth, seed, 2 * len(terms.shards))
                if finer.sizes.max() > 0.75 * terms.sizes.max() or seed > 2:
                    break
                terms = finer
            if span[1] - span[0] == 1:
                raise ArenaFull
            middle = (span[0] + span[1]) // 2
            terms = terms.through_epoch(run, (span[0], middle), 2 * growth)
            return terms.through_epoch(run, (middle, span[1]), 2 * growth)
        finally:
            self.release()

    @property
    def _segments(self) -> list[Future]:
        return [segment for shard in self.shards for segment in shard]

    def _reshuffled(
        self, run: Run, span: Span, growth: float, seed: int = 0, least: int = 1
    ) -> ClusterSum:
        """The same terms, split for these steps."""
        # With no steps to run, any segment can go alone.
        apart = [[segment] for segment in self._segments]
        terms = ClusterSum(self._client, self._job, apart, self.sizes, is_split=False)
        if (after := terms._run(run, (0, 0), span, growth, seed, least)) is None:
            raise ArenaFull
        return after

    def _run(
        self, run: Run, span: Span, following: Span, growth: float, seed: int, least: int = 1
    ) -> ClusterSum | None:
        """A task for each shard. The result is split for `following`, or None if one overflowed."""
        client, workers = self._client, workers_of(run.resources)
        count = _shard_count(workers, 8 * run.width * len(self) * growth, least)
        split = following, count, (following[0] << 24) + seed
        per_worker = math.ceil(len(self.shards) / len(workers))
        segments, tallies = [], []
        for shard, worker in zip(self.shards, itertools.cycle(workers)):
            at_once = min(per_worker, worker.threads)
            # The arena gets half, and the segments that are copied out of it the rest.
            share = worker.threads // at_once, worker.budget and worker.budget / at_once / 2
            task = submit(client, worker, _run_shard, self._job, span, split, share, *shard)
            *parts, tally = client.map(
                operator.getitem,
                [task] * (count + 1),
                range(count + 1),
                key=[_new_key(operator.getitem) for _ in range(count + 1)],
                workers=[worker.address],
                allow_other_workers=True,
            )
            segments.append(parts)
            tallies.append(tally)
            del task  # Its segments can then be freed one by one.

        found = list(results_of(tallies))
        if any(tally is None for tally in found):
            return None
        dropped, dropped_squares, sizes = zip(*found, strict=True)
        run.dropped += math.fsum(dropped)
        run.dropped_squares += math.fsum(dropped_squares)
        shards = [list(column) for column in zip(*segments, strict=True)]
        return ClusterSum(client, self._job, shards, np.sum(sizes, axis=0), is_split=True)


def _shard_count(workers: list[Worker], size_bytes: float, least: int) -> int:
    """One for each worker, unless their memory asks for more: tasks go as the square of this."""
    per_worker = math.ceil(least / len(workers))
    for worker in workers:
        if worker.budget and (rounds := 4 * size_bytes / len(workers) / worker.budget) > 1:
            per_worker = max(per_worker, math.ceil(rounds) * worker.threads)
    return min(len(workers) * min(per_worker, _MOST_SHARDS_PER_WORKER), 1 << 15)


def _new_key(function: Callable[..., Any]) -> str:
    return f"pp{function.__name__.replace('_', '-')}-{uuid.uuid4().hex}"


def _regrouped(pieces: Iterable[Words], size_bytes: int) -> Iterator[Words]:
    held: list[Words] = []
    for piece in pieces:
        for part in _slices(piece):
            held.append(part.copy())
            if sum(terms.nbytes for terms in held) >= size_bytes:
                yield np.concatenate(held)
                held = []
    if held:
        yield np.concatenate(held)


def _slices(segment: Words) -> Iterator[Words]:
    """Kernels are compiled for aligned, writeable arrays, which received ones may not be."""
    rows = max(1, _PIECE_WORDS // segment.shape[1])
    for start in range(0, len(segment), rows):
        yield np.require(segment[start : start + rows], requirements=("C", "A", "W"))


def _total(function: bytes, segment: Words) -> float:
    return math.fsum(map(pickle.loads(function), _slices(segment)))


def _run_shard(
    job: bytes,
    span: Span,
    split: tuple[Span, int, int],
    share: tuple[int, float | None],
    *segments: Words,
) -> list[Any]:
    """On a worker. Returns the segments for the next shards, then the tallies and their sizes."""
    program, limits, words = pickle.loads(job)
    run = Run(program, limits, words, Resources(threads=share[0], max_memory=share[1]))
    following = shard_partition(run, *split)
    out = [np.empty((0, run.width), np.uint64)] * following.num_buckets

    def receive(index: int, size: int, pieces: Iterator[Words]) -> None:
        out[index] = gathered(pieces, size, run.width)

    try:
        sources = [_slices(segment) for segment in segments]
        deliver(run, run_shards(run, sources, sum(map(len, segments)), span, following), receive)
    except ArenaFull:
        return [*out, None]
    return [*out, (run.dropped, run.dropped_squares, [len(segment) for segment in out])]
