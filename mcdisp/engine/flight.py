"""The program that flies a tile from start to end."""

import functools
import itertools
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.backends import Backend
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.layout import Layout
from mcdisp.engine.tile import Batch
from mcdisp.kernels.loop import Loop, LoopState, Streams
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.records import Snapshot

Metrics = dict[str, Array]


class Blocks(Module):
    """A run's steps in blocks, so that every loop has a fixed count and a GPU need not wait."""

    starts: np.ndarray  # the first step of each
    ends: np.ndarray  # the step after its last
    phase_ends: np.ndarray  # the last block of each phase
    length: int = static()  # of the longest

    @classmethod
    def of(cls, layout: Layout) -> "Blocks":
        """A block ends at each stop, and long gaps between stops have several."""
        stops = layout.marks.stops
        length = min(int(np.diff(stops).max()), math.ceil(2 * layout.steps / len(stops)))
        gaps = itertools.pairwise(stops)
        ends = np.unique(np.concatenate([stops, *(np.arange(*gap, length) for gap in gaps)]))
        starts, ends = np.append(0, ends[:-1]).astype(np.int32), ends.astype(np.int32)
        return cls(starts, ends, np.searchsorted(ends, stops[layout.marks.phase_ends]), length)


def start_of(loop: Loop, streams: Streams) -> LoopState:
    """The first state, with no weak type, for which `scan` would trace the step again."""
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), loop.init(streams))


def fly_run(loop: Loop, streams: Mapping[str, Tree], blocks: Blocks) -> tuple[Snapshot, Metrics]:
    """One run's snapshots at the ends of its blocks, and its metrics."""

    def fly_block(state: LoopState, span: Tree) -> tuple[LoopState, Snapshot]:
        def step(count: Array, state: LoopState) -> LoopState:
            index = span[0] + count
            fly = functools.partial(loop.step, state, index, streams)
            return jax.lax.cond(index < span[1], fly, lambda: state)

        state = jax.lax.fori_loop(np.int32(0), np.int32(blocks.length), step, state)
        return state, loop.snapshot(state)

    spans = (blocks.starts, blocks.ends)
    final, snapshots = jax.lax.scan(fly_block, start_of(loop, streams), spans)
    rows = {"mode": "clip", "wrap_negative_indices": False}
    phase_ends = jax.tree.map(lambda a: a.at[blocks.phase_ends].get(**rows), snapshots)
    return snapshots, loop.metrics(final, phase_ends)


def fly_tile(
    blueprint: Blueprint, nominal: Loop, batch: Batch, blocks: Blocks, runs: Array, backend: Backend
) -> tuple[tuple[Snapshot, Metrics], Backend]:
    """Fly the first `runs` of a batch: snapshots (blocks, ..., width) and metrics (width,)."""
    arguments = (batch.loop(blueprint, nominal, backend, runs), batch.streams(), blocks)
    return backend.apply(fly_run, arguments, batch.width, runs)
