"""Work spread over this machine's cores. XLA's own threads gain nothing on arrays this small."""

import collections
import contextvars
import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from mcdisp.engine.devices import available_cores as available_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Runs = TypeVar("Runs", bound=Sized)


def map_in_order(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> Iterator[Outcome]:
    """`map` on a pool of threads, with few results waiting at any time."""
    threads = threads or available_cores()
    pool, waiting = ThreadPoolExecutor(threads), collections.deque[Future[Outcome]]()
    try:
        for item in items:
            waiting.append(pool.submit(contextvars.copy_context().run, work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that an interruption is met at once


def map_sharing(
    work: Callable[[Runs, int], Outcome], tiles: Sequence[Runs], threads: int | None = None
) -> Generator[Outcome, None, None]:
    """`map_in_order` of `work(tile, threads)`. No more than `threads` are ever at work in all."""
    free, is_over = threads or available_cores(), False
    changed, most = threading.Condition(), free

    def with_share(job: tuple[Runs, int]) -> Outcome:
        nonlocal free
        with changed:
            changed.wait_for(lambda: is_over or free >= job[1])
            if is_over:
                raise CancelledError
            free -= job[1]
        try:
            return work(*job)
        finally:
            with changed:
                free += job[1]
                changed.notify_all()

    try:
        jobs = zip(tiles, shares([len(tile) for tile in tiles], most), strict=True)
        yield from map_in_order(with_share, jobs, most)
    finally:
        with changed:
            is_over = True
            changed.notify_all()


def shares(sizes: Sequence[int], threads: int) -> list[int]:
    """The threads of each tile: one, but the last few divide all in proportion to their sizes."""
    if not sizes:
        return []
    alone = (len(sizes) - 1) // threads * threads
    reached = list(itertools.accumulate(sizes[alone:], initial=0))
    edges = [round(threads * runs / reached[-1]) for runs in reached]
    return [1] * alone + [max(last - first, 1) for first, last in itertools.pairwise(edges)]


def aside(work: Callable[[Item], Outcome], argument: Item) -> Outcome:
    """Call in a new thread, which no JAX trace of the caller's reaches."""
    (outcome,) = map_in_order(work, [argument], 1)
    return outcome
