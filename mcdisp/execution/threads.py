"""Work spread over this machine's cores. XLA's own threads gain nothing on arrays this small."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_order(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> Iterator[Outcome]:
    """`map` on a pool of threads, with few results waiting at any time."""
    threads = threads or available_cores()
    pool, waiting = ThreadPoolExecutor(threads), collections.deque[Future[Outcome]]()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that an interruption is met at once


def aside(work: Callable[[Item], Outcome], argument: Item) -> Outcome:
    """Call in a new thread, which no JAX trace of the caller's reaches."""
    (outcome,) = map_in_order(work, [argument], 1)
    return outcome
