"""Our own thread pool. Numba's is unsafe when several threads call it, as Qiskit's jobs do."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from pp_core._cancellation import cancel_on, check_cancelled

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(4096, thread_name_prefix="pp-plugins")  # It starts them on demand.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child has none of our threads.


def share_work(work: Callable[[int], None], workers: int) -> None:
    """Call `work(0)` here, and offer `work(1)` and up to other threads.

    Each call must take from one common queue until it is empty, since the others may never
    start. An error in any of them, or Ctrl-C, cancels the rest and is raised once they stop.
    """
    if workers <= 1:
        return work(0)
    failed = threading.Event()

    def guarded(worker: int) -> None:
        try:
            with cancel_on(failed):
                work(worker)
        except BaseException:
            failed.set()
            raise

    helpers: list[Future[None]] = []
    errors: list[BaseException | None] = []
    try:
        with contextlib.suppress(RuntimeError):  # No thread can start while Python shuts down.
            for worker in range(1, workers):
                helpers.append(_pool().submit(contextvars.copy_context().run, guarded, worker))
        guarded(0)
        wait([helper for helper in helpers if not helper.cancel()])
    except BaseException as error:
        failed.set()
        wait([helper for helper in helpers if not helper.cancel()])
        errors.append(error)
    errors += [helper.exception() for helper in helpers if not helper.cancelled()]
    if causes := [error for error in errors if error]:
        raise min(causes, key=lambda error: isinstance(error, CancelledError))


def map_in_threads(
    function: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> list[Outcome]:
    """Like `map`, on up to `workers` threads."""
    outcomes: dict[int, Outcome] = {}
    tickets = itertools.count()

    def work(_: int) -> None:
        while (index := next(tickets)) < len(items):
            check_cancelled()
            outcomes[index] = function(items[index])

    share_work(work, min(workers, len(items)))
    return [outcomes[index] for index in range(len(items))]
