"""The scan over a run's steps, for campaigns, gradients and linearisations alike."""

import functools
import itertools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine.layout import Layout
from mcdisp.engine.padding import capacity
from mcdisp.kernels.closed_loop import ClosedLoop, LoopState
from mcdisp.kernels.fleet.flight import Fleet
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.timeline import Streams

Metrics = dict[str, Array]

_LONGEST_STRETCH = 32  # steps; the vehicles' states at each must stay in the cache


class Blocks(Module):
    """A run's steps in blocks, so that every loop has a fixed count and a GPU need not wait."""

    starts: Tree  # (blocks,): the first step of each
    ends: Tree  # (blocks,): the step after its last
    length: int = static()  # of the longest
    is_ragged: bool = static(default=True)  # whether any is shorter
    # What reverse mode recomputes: nothing (0), each step (1), or each block as well (2).
    checkpoints: int = static(default=0)

    @classmethod
    def of(cls, layout: Layout) -> "Blocks":
        """A block ends at each stop, and long gaps between stops have several."""
        stops = layout.marks.stops
        usual = 1 << math.ceil(math.log2(2 * layout.steps / len(stops)))
        length = min(int(np.diff(stops).max()), usual)
        gaps = itertools.pairwise(stops)
        ends = np.unique(np.concatenate([stops, *(np.arange(*gap, length) for gap in gaps)]))
        return cls(np.append(0, ends[:-1]).astype(np.int32), ends.astype(np.int32), length)

    @classmethod
    def even(cls, steps: int, length: int, checkpoints: int = 0) -> "Blocks":
        """All of one length, but perhaps the last."""
        starts = np.arange(0, steps, length, dtype=np.int32)
        ends = np.minimum(starts + length, steps)
        return cls(starts, ends, length, bool(steps % length), checkpoints)

    def padded(self, layout: Layout) -> "Blocks":
        """With empty blocks at the end, so that flights of like lengths have as many."""
        step, count, times = layout.timeline.step, len(self.ends), layout.record_times
        per_node = min(step / (times[1] - times[0]), 1)
        extra, end = (0, capacity(count, per_node, layout.span, step) - count), self.ends[-1]
        starts, ends = (np.pad(x, extra, constant_values=end) for x in (self.starts, self.ends))
        length, stride = self.length, round(1 / per_node)
        if layout.timeline.has_burns and stride <= length <= stride + 2:
            length = stride + 2  # a burn takes a step, and may or may not fall between two records
        return self.replace(starts=starts, ends=ends, length=length)

    def rows(self, stops: np.ndarray) -> np.ndarray:
        """The blocks that end when these numbers of steps are done."""
        return np.searchsorted(self.ends, stops)


def rollout(
    step: Callable[[Tree, Array], Tree], start: Tree, blocks: Blocks, save: Callable[[Tree], Tree]
) -> tuple[Tree, Tree]:
    """The last state, and `save` of the state at the end of each block, stacked.

    `step` takes a state and the index of a step.
    """

    def fly_block(state: Tree, span: tuple[Array, Array]) -> tuple[Tree, Tree]:
        def advance(state: Tree, count: Array) -> Tree:
            fly = functools.partial(step, state, index := span[0] + count)
            return jax.lax.cond(index < span[1], fly, lambda: state) if blocks.is_ragged else fly()

        each = _checkpointed(advance) if blocks.checkpoints else advance
        first, last = np.int32(0), np.int32(blocks.length)
        state = jax.lax.fori_loop(first, last, lambda count, state: each(state, count), state)
        return state, save(state)

    block = _checkpointed(fly_block) if blocks.checkpoints > 1 else fly_block
    return jax.lax.scan(block, strongly_typed(start), (blocks.starts, blocks.ends))


def fly_run(
    loop: ClosedLoop,
    streams: Streams,
    blocks: Blocks,
    save: Callable[[ClosedLoop, LoopState], Tree] = lambda loop, state: loop.snapshot(state),
) -> tuple[Tree, Metrics]:
    """What is saved of one run at the ends of its blocks, and its metrics."""
    step = functools.partial(loop.step, streams=streams)
    start, saving = loop.init(streams), functools.partial(save, loop)
    if isinstance(loop, Fleet) and loop.flies_stretches and not blocks.checkpoints:
        final, saved = _in_stretches(
            functools.partial(loop.stretch, streams=streams), start, blocks, saving
        )
    else:
        final, saved = rollout(step, start, blocks, saving)
    return saved, loop.metrics(final)


def _in_stretches(
    steps: Callable[..., Tree], start: Tree, blocks: Blocks, save: Callable[[Tree], Tree]
) -> tuple[Tree, Tree]:
    """`rollout`, with `steps(state, first, count, most)` for several steps at once."""
    stretches = math.ceil(blocks.length / _LONGEST_STRETCH)
    most = math.ceil(blocks.length / stretches)

    def fly_block(state: Tree, span: tuple[Array, Array]) -> tuple[Tree, Tree]:
        def advance(k: Array, state: Tree) -> Tree:
            first = span[0] + k * most
            fly = functools.partial(steps, state, first, span[1] - first, most)
            return jax.lax.cond(first < span[1], fly, lambda: state)

        state = jax.lax.fori_loop(np.int32(0), np.int32(stretches), advance, state)
        return state, save(state)

    return jax.lax.scan(fly_block, strongly_typed(start), (blocks.starts, blocks.ends))


def strongly_typed(state: Tree) -> Tree:
    """The same first state without weak types, for which its step would be traced twice."""
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), state)


def _checkpointed(function: Callable[..., Tree]) -> Callable[..., Tree]:
    return jax.checkpoint(function, prevent_cse=False)
