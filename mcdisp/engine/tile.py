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
from mcdisp.engine.lanes import Program, lanewise, lanewise_step, unwrap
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
        self.streams = {
            source: Noise(key, batch.gain, jnp.uint32(0))  # type: ignore[arg-type]
            for source, key in batch.keys.items()
        }
        self.init = Program(Loop.init, self.loop, self.streams)
        self.start, self._step, self.stepping = lanewise_step(
            lambda state, index, loop, streams: loop.step(state, index, streams),
            self.width,
            self.init(self.loop, self.streams),
            jnp.int32(0),
            self.loop,
            self.streams,
        )

    def step(self, state: Tree, index: Array) -> Tree:
        """Fly one step, from `start` or from an earlier result."""
        return self._step(state, index, self.loop, self.streams)

    def snapshot(self, state: Tree) -> Snapshot:
        """The snapshots, as plain arrays with the runs last."""
        return unwrap(lanewise(Loop.snapshot, self.loop, state), self.width)

    def record(self, state: Tree) -> Tree:
        """What a flight stores of a state."""
        return self.snapshot(state)

    def snapshots(self, records: Tree) -> Snapshot:
        """Stacked records as a Snapshot of (stops, ..., runs)."""
        return records

    def metrics(self, final: Tree, phase_ends: Snapshot) -> dict[str, Array]:
        """The per-run scalars, from the last state and the stacked snapshots at phase ends."""
        ends = jax.tree.map(Lanes, phase_ends)
        return unwrap(lanewise(Loop.metrics, self.loop, final, ends), self.width)
