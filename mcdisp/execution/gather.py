"""Dividing runs into blocks, having an executor fly them, and merging the parts in a fixed order.

Blocks depend only on the runs and the tile. So neither the number of threads nor an interruption
changes the order of any sum.
"""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from mcdisp.compile.backends import Backend
from mcdisp.execution.checkpoints import Checkpoints
from mcdisp.execution.job import count_runs
from mcdisp.results.partial import Partial

Progress = Callable[[int, int], None]
Pieces = Generator[tuple[range, Partial], None, None]
Runs = TypeVar("Runs", range, np.ndarray)

_FEWEST_BLOCKS = 100  # so a crash loses at most 1 %, or one tile


class Executor(Protocol):
    """Whatever flies: this process's threads and devices, or a cluster."""

    tile: int
    device_kind: str

    @property
    def backend(self) -> Backend:
        """What flies the runs."""

    def fly(self, blocks: Sequence[range]) -> Pieces:
        """The runs of these blocks, in order, in pieces that each lie within one block."""


def cut(span: Runs, size: int) -> Iterator[Runs]:
    """Some runs in pieces of `size`; the last may be shorter."""
    return (span[first : first + size] for first in range(0, len(span), size))


def divide(span: range, tile: int, saved: Sequence[range] = ()) -> list[range]:
    """Blocks that cover a span in order: the saved ones, and whole tiles in the gaps between."""
    size = tile * max(len(span) // (_FEWEST_BLOCKS * tile), 1)
    blocks, reached = list[range](), span.start
    for block in saved:
        blocks += [*cut(range(reached, block.start), size), block]
        reached = block.stop
    return [*blocks, *cut(range(reached, span.stop), size)]


def gather(
    executor: Executor,
    span: range,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Partial:
    """The results of a span of runs. Only what `checkpoints` lacks is flown."""
    saved = [] if checkpoints is None else checkpoints.saved
    blocks = divide(span, executor.tile, saved)
    pieces = executor.fly([block for block in blocks if block not in saved])
    done, total = sum(map(count_runs, saved)), count_runs(span)

    def pieces_of(block: range) -> Iterator[Partial]:
        nonlocal done
        for piece, part in pieces:
            done += count_runs(piece)
            if progress is not None:
                progress(done, total)
            yield part
            if piece.stop == block.stop:
                return

    def result_of(block: range) -> Partial:
        if checkpoints is not None and block in saved:
            return checkpoints.load(block)
        part = Partial.merge(pieces_of(block))
        if checkpoints is not None:
            checkpoints.add(block, part)
        return part

    if saved and progress is not None:
        progress(done, total)
    with contextlib.closing(pieces):
        return Partial.merge(map(result_of, blocks))
