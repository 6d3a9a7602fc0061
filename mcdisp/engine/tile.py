"""A tile: the runs that are flown together, by one compiled program."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.draws import Draws
from mcdisp.engine.lane_rules import Lanes, is_lanes
from mcdisp.engine.lanes import lanewise, lanewise_step, unwrap
from mcdisp.engine.layout import Marks
from mcdisp.kernels.loop import Loop
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.records import Snapshot


class Batch(NamedTuple):
    """A tile's randomness, with the runs on the last axis."""

    keys: Mapping[str, Lanes]
    gain: Lanes
    values: Mapping[str, Lanes]

    @classmethod
    def of(cls, draws: Draws) -> "Batch":
        """The part of some draws that the compiled program needs."""
        fields = (draws.keys, draws.gain, draws.values)
        return cls(*jax.tree.map(lambda array: Lanes(np.moveaxis(array, 0, -1)), fields))  # type: ignore[arg-type]


class Tile:
    """The loop of one run, applied to a batch. It exists only inside a trace."""

    def __init__(self, blueprint: Blueprint, nominal: Loop, batch: Batch) -> None:
        """`nominal` is the assembled blueprint: it supplies all that no dispersion reaches."""
        self.width, self.loop = batch.gain.array.shape[-1], nominal
        if batch.values:
            dispersed = lanewise(Blueprint.assemble, blueprint, batch.values)
            self.loop = jax.tree.map(
                lambda own, shared: own if is_lanes(own) else shared,
                dispersed,
                nominal,
                is_leaf=is_lanes,
            )
        self._streams = {
            source: Noise(key, batch.gain, jnp.uint32(0))  # type: ignore[arg-type]
            for source, key in batch.keys.items()
        }
        start = lanewise(Loop.init, self.loop, self._streams)
        self.start, self._step = lanewise_step(
            lambda state, index, loop, streams: loop.step(state, index, streams),
            self.width,
            start,
            jnp.int32(0),
            self.loop,
            self._streams,
        )

    def step(self, state: Tree, index: Array) -> Tree:
        """Fly one step, from `start` or from an earlier result."""
        return self._step(state, index, self.loop, self._streams)

    def snapshot(self, state: Tree) -> Snapshot:
        """The snapshots, as plain arrays with the runs last."""
        return unwrap(lanewise(Loop.snapshot, self.loop, state), self.width)

    def metrics(self, final: Tree, phase_ends: Snapshot) -> dict[str, Array]:
        """The per-run scalars, from the last state and the stacked snapshots at phase ends."""
        ends = jax.tree.map(Lanes, phase_ends)
        return unwrap(lanewise(Loop.metrics, self.loop, final, ends), self.width)


def fly_tile(
    blueprint: Blueprint, nominal: Loop, batch: Batch, marks: Marks
) -> tuple[Snapshot, dict[str, Array]]:
    """Fly a batch to the end: its snapshots (stops, ..., runs) and its metrics (runs,)."""
    tile = Tile(blueprint, nominal, batch)

    def fly(state: Tree, first: Array, last: Array) -> Tree:
        return jax.lax.fori_loop(first, last, lambda index, state: tile.step(state, index), state)

    def to_next_stop(state: Tree, span: tuple[Array, Array]) -> tuple[Tree, Snapshot]:
        state = fly(state, *span)
        return state, tile.snapshot(state)

    stops = jnp.asarray(marks.stops)
    spans = (jnp.concatenate([stops[:1], stops[:-1]]), stops)
    final, snapshots = jax.lax.scan(to_next_stop, tile.start, spans)
    return snapshots, tile.metrics(final, jax.tree.map(lambda a: a[marks.phase_ends], snapshots))
